package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"v2gbench/bench/soak"
	"v2gbench/results"
	"v2gbench/results/rules"
)

const (
	maxDepth       = 3 // of folders that only hold other folders
	maxDescription = 16 << 20
	maxRemembered  = 20000
	maxPage        = 1000
)

// An archive is the runs folder. A run's id is its path there.
type archive struct {
	dir, only string

	mu    sync.Mutex
	known map[string]storedRun // so that a listing reads only what has changed
}

// unfinished is the status of a folder with no verdict: its run was killed, or belongs to another process.
const unfinished jobStatus = "unfinished"

type storedRun struct {
	ID        string        `json:"id"`
	Kind      Kind          `json:"kind"`
	Name      string        `json:"name"`
	DUTName   string        `json:"dut_name"`
	Began     time.Time     `json:"began"`
	Duration  float64       `json:"duration_s"`
	Status    jobStatus     `json:"status"`
	Verdict   rules.Verdict `json:"verdict,omitempty"`
	Simulated bool          `json:"simulated"`
	Cause     string        `json:"cause,omitempty"`
	Files     []string      `json:"files"`

	changed time.Time
}

// claim makes the folder of a new job.
func (a *archive) claim(w *work) error {
	name := strings.Map(func(r rune) rune {
		if r == '-' || r == '.' || r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' {
			return r
		}
		return '_'
	}, w.Name)
	stem := filepath.Join(a.dir, time.Now().Format("20060102-150405")+"-"+name[:min(len(name), 100)])
	err := os.MkdirAll(a.dir, 0o777)
	for n := 1; err == nil; n++ {
		if w.Dir = stem; n > 1 {
			w.Dir = fmt.Sprintf("%s-%d", stem, n)
		}
		if err = os.Mkdir(w.Dir, 0o777); err == nil {
			return nil
		} else if errors.Is(err, fs.ErrExist) {
			err = nil
		}
	}
	return refuse(http.StatusInternalServerError, "the run's folder cannot be made: %v", err)
}

// idOf returns the id of a folder, or nothing if it is not in the archive.
func (a *archive) idOf(dir string) string {
	base, _ := filepath.Abs(a.dir)
	full, _ := filepath.Abs(dir)
	if id, err := filepath.Rel(base, full); dir != "" && err == nil && filepath.IsLocal(id) {
		return filepath.ToSlash(id)
	}
	return ""
}

func isRun(folder *os.Root) bool {
	return slices.ContainsFunc([]string{results.ManifestFile, results.SummaryFile, soak.LedgerFile}, func(name string) bool {
		_, err := folder.Lstat(name)
		return err == nil
	})
}

// find lists the runs below a folder, but not those inside them.
func (a *archive) find(folder *os.Root, id string, depth int) (found []storedRun) {
	entries, _ := fs.ReadDir(folder.FS(), ".") // what cannot be read is not listed
	for _, entry := range entries {
		child := path.Join(id, entry.Name())
		if !entry.IsDir() || hidden(entry.Name()) || id == "" && a.only != "" && child != a.only {
			continue
		}
		info, err := entry.Info()
		if err != nil {
			continue
		}
		if run, ok := a.known[child]; ok && run.changed.Equal(info.ModTime()) {
			found = append(found, run)
			continue
		}
		inner, err := folder.OpenRoot(entry.Name())
		if err != nil {
			continue
		}
		if isRun(inner) {
			found = append(found, a.remember(describe(inner, child)))
		} else if depth < maxDepth {
			found = append(found, a.find(inner, child, depth+1)...)
		}
		inner.Close()
	}
	return found
}

// remember relies on a folder's time changing with each file that is added or replaced. Some file systems count that
// time in steps of two seconds.
func (a *archive) remember(run storedRun) storedRun {
	if len(a.known) >= maxRemembered || a.known == nil {
		a.known = map[string]storedRun{}
	}
	if time.Since(run.changed) > 2*time.Second {
		a.known[run.ID] = run
	}
	return run
}

// describe takes what it can from a folder, which may be damaged.
func describe(folder *os.Root, id string) storedRun {
	run := storedRun{ID: id, Kind: Suite, Status: done, Files: []string{}}
	if info, err := folder.Stat("."); err == nil {
		run.changed = info.ModTime()
	}
	entries, _ := fs.ReadDir(folder.FS(), ".")
	for _, entry := range entries {
		if entry.Type().IsRegular() && !hidden(entry.Name()) {
			run.Files = append(run.Files, entry.Name())
		}
	}
	// The manifest and the three kinds of summary agree on these keys.
	var said struct {
		Name      string          `json:"name"`
		DUTName   string          `json:"dut_name"`
		Wall      time.Time       `json:"wall"`
		Started   time.Time       `json:"started"`
		Duration  float64         `json:"duration_s"`
		Verdict   rules.Verdict   `json:"verdict"`
		Simulated bool            `json:"simulated"`
		Stop      json.RawMessage `json:"stop"`
		Causes    []soak.Group    `json:"causes"`
		Cause     struct {
			Text string `json:"text"`
		} `json:"cause"`
	}
	for _, name := range []string{results.ManifestFile, results.SummaryFile} {
		if file, _, err := openFile(folder, name); err == nil {
			_ = json.NewDecoder(io.LimitReader(file, maxDescription)).Decode(&said)
			file.Close()
		}
	}
	switch {
	case slices.Contains(run.Files, soak.LedgerFile):
		run.Kind = Soak
	case slices.Contains(run.Files, results.ManifestFile):
		run.Kind = Run
	}
	run.Name, run.DUTName, run.Simulated = cmp.Or(said.Name, path.Base(id)), said.DUTName, said.Simulated
	run.Began, run.Duration, run.Cause = cmp.Or(said.Wall, said.Started, run.changed).UTC(), said.Duration, said.Cause.Text
	var stop soak.Stop
	if json.Unmarshal(said.Stop, &stop) == nil && stop.Early() {
		run.Cause = stop.Text
	} else if len(said.Causes) > 0 {
		run.Cause = said.Causes[0].Example.Text
	}
	if run.Verdict = said.Verdict; !slices.Contains(verdicts, run.Verdict) || string(said.Stop) == "null" {
		run.Status, run.Verdict = unfinished, ""
	}
	return run
}

// list returns the runs in the archive, or those inside one of them, the newest first.
func (a *archive) list(inside string) ([]storedRun, error) {
	folder, err := os.OpenRoot(a.dir)
	if errors.Is(err, fs.ErrNotExist) && inside == "" {
		return nil, nil
	} else if err == nil && inside != "" {
		folder.Close()
		folder, err = a.open(inside)
	}
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	a.mu.Lock()
	defer a.mu.Unlock()
	runs := a.find(folder, inside, 1)
	slices.SortFunc(runs, func(a, b storedRun) int { return cmp.Or(b.Began.Compare(a.Began), cmp.Compare(b.ID, a.ID)) })
	return runs, nil
}

// current marks the run that is being recorded, whose folder may hold a verdict so far.
func (s *Server) current(run *storedRun) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if job := s.running(); job != nil && (run.ID == job.state.Run || run.Status == unfinished && s.session != nil && run.ID == s.session.state.Run) {
		run.Status, run.Verdict = running, ""
	}
}

type runFilter struct {
	dut           string
	verdicts      []string
	offset, limit int
}

func parseFilter(query url.Values) (f runFilter, err error) {
	f.dut = strings.TrimSpace(query.Get("dut_name"))
	f.verdicts = strings.FieldsFunc(strings.ToLower(query.Get("verdict")), func(r rune) bool { return r == ',' })
	for _, name := range f.verdicts {
		if !slices.Contains(verdicts, rules.Verdict(name)) && name != string(unfinished) {
			return f, badRequest("verdict: there is no %q; take any of %v, or %s", name, verdicts, unfinished)
		}
	}
	if f.offset, err = strconv.Atoi(cmp.Or(query.Get("offset"), "0")); err != nil || f.offset < 0 {
		return f, badRequest("offset: give a number from 0 up")
	}
	if f.limit, err = strconv.Atoi(cmp.Or(query.Get("limit"), "100")); err != nil || f.limit < 1 || f.limit > maxPage {
		return f, badRequest("limit: give a number from 1 to %d", maxPage)
	}
	for key := range query {
		if !slices.Contains([]string{"dut_name", "verdict", "in", "offset", "limit"}, key) {
			return f, badRequest("there is no filter %q; take dut_name, verdict, in, offset or limit", key)
		}
	}
	return f, nil
}

func (f runFilter) admits(run storedRun) bool {
	return (f.dut == "" || strings.EqualFold(f.dut, run.DUTName)) &&
		(len(f.verdicts) == 0 || slices.Contains(f.verdicts, cmp.Or(string(run.Verdict), string(run.Status))))
}

func (s *Server) getRuns(w http.ResponseWriter, r *http.Request) error {
	filter, err := parseFilter(r.URL.Query())
	if err != nil {
		return err
	}
	all, err := s.archive.list(r.URL.Query().Get("in"))
	if err != nil {
		return err
	}
	runs, names := []storedRun{}, []string{}
	for _, run := range all {
		if s.current(&run); filter.admits(run) {
			runs = append(runs, run)
		}
		if run.DUTName != "" {
			names = append(names, run.DUTName)
		}
	}
	slices.Sort(names)
	page := runs[min(filter.offset, len(runs)):]
	return reply(w, http.StatusOK, struct {
		Total    int         `json:"total"`
		Runs     []storedRun `json:"runs"`
		DUTNames []string    `json:"dut_names"`
	}{len(runs), page[:min(filter.limit, len(page))], slices.Compact(names)})
}

func (s *Server) getRun(w http.ResponseWriter, r *http.Request) error {
	folder, err := s.archive.open(r.PathValue("run"))
	if err != nil {
		return err
	}
	defer folder.Close()
	run := describe(folder, r.PathValue("run"))
	s.current(&run)
	return reply(w, http.StatusOK, run)
}
