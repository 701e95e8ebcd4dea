package scenario

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"v2gbench/results"
	"v2gbench/results/export"
	"v2gbench/results/rules"
)

// indexFormat is the version of a suite's summary.json.
const indexFormat = 1

const (
	indexFile    = "summary.json"
	maxIndexSize = 64 << 20
)

// An Index is a suite's summary.json.
type Index struct {
	Format  int           `json:"format"`
	Verdict rules.Verdict `json:"verdict"`
	// Simulated is true when any part of the rig was emulated or modelled in any case.
	Simulated bool      `json:"simulated"`
	Name      string    `json:"name"`
	Version   string    `json:"version"`
	DUTName   string    `json:"dut_name,omitempty"`
	Shard     string    `json:"shard,omitempty"` // such as 2/4
	Started   time.Time `json:"started"`
	Duration  float64   `json:"duration_s"`

	Counts map[rules.Verdict]int `json:"counts"`
	Notes  []string              `json:"notes,omitempty"`
	Cases  []*Result             `json:"cases"`

	incomplete bool
}

// Verdicts lists what a case can come to, the worst first.
func Verdicts() []rules.Verdict {
	return []rules.Verdict{rules.Error, rules.Fail, rules.Inconclusive, rules.Warn, rules.Pass, Skipped}
}

// tally gives the worst verdict. A suite that skipped every case has shown nothing.
func (x *Index) tally() {
	x.Verdict, x.Counts = rules.Pass, map[rules.Verdict]int{}
	for _, verdict := range Verdicts() {
		x.Counts[verdict] = 0
	}
	for _, r := range x.Cases {
		x.Counts[r.Verdict]++
		if x.Simulated = x.Simulated || r.Simulated; r.Verdict != Skipped {
			x.Verdict = rules.Worse(x.Verdict, r.Verdict)
		}
	}
	if x.incomplete || len(x.Cases) > 0 && x.Counts[Skipped] == len(x.Cases) {
		x.Verdict = rules.Worse(x.Verdict, rules.Inconclusive)
	}
}

// WriteJSON writes summary.json.
func (x *Index) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(x)
}

// ReadIndex reads the summary in a suite's folder.
func ReadIndex(dir string) (*Index, error) {
	path := filepath.Join(dir, indexFile)
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%s is no suite's folder: %w", dir, err)
	}
	defer file.Close()
	x := new(Index)
	switch err := json.NewDecoder(io.LimitReader(file, maxIndexSize)).Decode(x); {
	case err != nil:
		return nil, fmt.Errorf("%s is damaged, or larger than 64 MiB: %w", path, err)
	case x.Format > indexFormat:
		return nil, fmt.Errorf("%s has format %d, and this version of v2gbench reads %d; take a newer one", path, x.Format, indexFormat)
	case x.Cases == nil:
		return nil, fmt.Errorf("%s lists no cases; give the folder of a suite, not of one run", path)
	}
	for i, r := range x.Cases {
		if r == nil || r.ID == "" || !slices.Contains(Verdicts(), r.Verdict) || r.Dir != "" && !filepath.IsLocal(r.Dir) {
			return nil, fmt.Errorf("%s is damaged: case %d lacks an id or a verdict, or has its folder outside the suite's", path, i+1)
		}
	}
	return x, nil
}

func (x *Index) create(dir string) error {
	if dir == "" {
		return nil
	}
	for _, name := range []string{indexFile, "run.json", "cases"} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s: %w", dir, results.ErrOccupied)
		}
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	return x.save(dir)
}

//go:embed index.html
var pageText string

var page = template.Must(template.New("index").Funcs(template.FuncMap{
	"verdicts": Verdicts,
	"seconds":  func(s float64) time.Duration { return time.Duration(s * float64(time.Second)).Round(time.Second) },
}).Parse(pageText))

// save replaces each file whole, so that a power cut leaves the last state.
func (x *Index) save(dir string) (err error) {
	if x.tally(); dir == "" {
		return nil
	}
	var runs []*results.Summary
	for _, r := range x.Cases {
		run := &results.Summary{Name: r.ID, Verdict: r.Verdict, Duration: r.Duration, Simulated: r.Simulated, Findings: r.Findings}
		if r.Reason != "" {
			run.Notes = []string{r.Reason}
		}
		if r.Verdict == Skipped {
			run.Verdict = ""
		}
		runs = append(runs, run)
	}
	end := x.Started.Add(time.Duration(x.Duration * float64(time.Second)))
	for name, write := range map[string]func(io.Writer) error{
		indexFile:     x.WriteJSON,
		"report.html": func(w io.Writer) error { return page.Execute(w, x) },
		"junit.xml":   func(w io.Writer) error { return export.JUnit(w, x.Name, runs...) },
		"ctrf.json": func(w io.Writer) error {
			return export.CTRF(w, export.Suite{Name: x.Name, Version: x.Version, Start: x.Started, Stop: end}, runs...)
		},
	} {
		if failure := export.File(filepath.Join(dir, name), write); failure != nil {
			err = failure
		}
	}
	return err
}

// Merge joins the shards of a suite, or a run and its repeats, in a new folder with a copy of each case's own.
// Where several hold a case, the last that ran it counts. With a shard missing, the verdict is at best inconclusive.
func Merge(out string, dirs ...string) (*Index, error) {
	merged := &Index{Format: indexFormat, Cases: []*Result{}}
	var from []string
	place, shards := map[string]int{}, map[string]bool{}
	for n, dir := range dirs {
		x, err := ReadIndex(dir)
		if err != nil {
			return nil, err
		}
		if n == 0 {
			merged.Name, merged.Version, merged.DUTName, merged.Started = x.Name, x.Version, x.DUTName, x.Started
		} else if x.Name != merged.Name {
			return nil, fmt.Errorf("%s is a run of %s, and %s one of %s; merge the runs of one suite", dirs[0], merged.Name, dir, x.Name)
		}
		if x.Started.Before(merged.Started) {
			merged.Started = x.Started
		}
		merged.Duration, shards[x.Shard] = merged.Duration+x.Duration, true
		for _, r := range x.Cases {
			switch i, known := place[r.ID]; {
			case !known:
				place[r.ID], merged.Cases, from = len(from), append(merged.Cases, r), append(from, dir)
			case r.Dir != "" || merged.Cases[i].Dir == "":
				merged.Cases[i], from[i] = r, dir
			}
		}
	}
	merged.noteMissing(shards)
	if err := merged.create(out); err != nil {
		return nil, err
	}
	return merged, errors.Join(merged.copyCases(out, from), merged.save(out))
}

func (x *Index) noteMissing(shards map[string]bool) {
	const mostNamed = 1000
	most := 0
	for shard := range shards {
		var i, n int
		if _, err := fmt.Sscanf(shard, "%d/%d", &i, &n); err == nil {
			most = max(most, n)
		}
	}
	for i := 1; i <= min(most, mostNamed); i++ {
		if shard := fmt.Sprintf("%d/%d", i, most); !shards[shard] {
			x.Notes, x.incomplete = append(x.Notes, "Shard "+shard+" is missing, so the suite is not complete."), true
		}
	}
}

func (x *Index) copyCases(out string, from []string) error {
	var ids []string
	for _, r := range x.Cases {
		ids = append(ids, r.ID)
	}
	for i, dir := range folders(ids) {
		r := x.Cases[i]
		source := filepath.Join(from[i], r.Dir)
		// A CI system may have kept only the summaries.
		if _, err := os.Stat(source); r.Dir == "" || out == "" || errors.Is(err, fs.ErrNotExist) {
			r.Dir = ""
			continue
		}
		if err := os.CopyFS(filepath.Join(out, dir), os.DirFS(source)); err != nil {
			return fmt.Errorf("copying %s: %w", source, err)
		}
		r.Dir = dir
	}
	return nil
}
