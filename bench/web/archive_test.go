package web

import (
	"archive/zip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func pastRuns(t testing.TB) string {
	return write(filepath.Join(t.TempDir(), "runs"),
		"a/run.json", `{"name": "evcc-dc", "dut_name": "Unit 1", "wall": "2026-03-01T10:00:00Z", "simulated": true}`,
		"a/summary.json", `{"verdict": "pass", "simulated": true, "duration_s": 12}`,
		"a/report.html", "<p>fine",
		"acme/b #2/run.json", `{"name": "secc-ac", "dut_name": "<img src=x> Unit 12", "wall": "2026-03-02T10:00:00Z"}`,
		"acme/b #2/summary.json", `{"verdict": "fail", "cause": {"text": "It was late."}}`,
		"killed/run.json", `{"name": "evcc-dc", "dut_name": "unit 1", "wall": "2026-03-03T10:00:00Z"}`,
		"suite/summary.json", `{"name": "smoke", "verdict": "fail", "dut_name": "Unit 1", "started": "2026-03-04T10:00:00Z"}`,
		"suite/cases/one/run.json", `{"name": "one"}`,
		"soak/ledger.jsonl", "", "soak/summary.json", `{"verdict": "pass", "stop": null, "started": "2026-03-05T10:00:00Z"}`,
		"torn/run.json", `{"name": "evc`, "torn/summary.json", `{"verdict": 7}`,
		"notes/todo.txt", "secret", "loose.txt", "secret", "../beside/run.json", "secret",
	)
}

func (c client) listed(query string) (ids []string) {
	c.Helper()
	for _, run := range parse[struct{ Runs []storedRun }](c.want(200, "GET /api/runs?"+query, "")).Runs {
		ids = append(ids, run.ID)
	}
	return ids
}

func TestListing(t *testing.T) {
	c := serve(t, Config{Runs: pastRuns(t)})
	for query, want := range map[string][]string{
		"":                             {"torn", "soak", "suite", "killed", "acme/b #2", "a"},
		"dut_name=UNIT+1":              {"suite", "killed", "a"},
		"verdict=fail,error":           {"suite", "acme/b #2"},
		"verdict=unfinished":           {"torn", "soak", "killed"},
		"verdict=fail&dut_name=Unit+1": {"suite"},
		"offset=1&limit=2":             {"soak", "suite"},
		"offset=99":                    nil,
		"in=suite":                     {"suite/cases/one"},
	} {
		if got := c.listed(query); !slices.Equal(got, want) {
			t.Errorf("%s: %q, want %q", query, got, want)
		}
	}
	for _, query := range []string{"verdict=good", "limit=0", "limit=1001", "offset=-1", "dut=x"} {
		c.want(400, "GET /api/runs?"+query, "")
	}
	has(t, c.want(200, "GET /api/runs/acme/b%20%232", ""), `"cause":"It was late."`, `"kind":"run"`, `"files":["run.json","summary.json"]`)
	has(t, c.want(200, "GET /api/runs/soak", ""), `"kind":"soak"`)
	for stop, want := range map[string]string{"done": "It failed.", "rig_lost": "It stopped."} {
		write(c.config.Runs, "soak/summary.json", `{"stop": {"reason": "`+stop+`", "text": "It stopped."}, "causes": [{"example": {"text": "It failed."}}]}`)
		has(t, c.want(200, "GET /api/runs/soak", ""), `"cause":"`+want)
	}
	has(t, serve(t, Config{}).want(200, "GET /api/runs", ""), `"runs":[]`)
}

func TestAListingSeesARunEnd(t *testing.T) {
	c := serve(t, Config{Runs: pastRuns(t)})
	must(0, os.Chtimes(filepath.Join(c.config.Runs, "killed"), time.Time{}, time.Now().Add(-time.Hour)))
	before := c.listed("verdict=error")
	write(c.config.Runs, "killed/summary.json", `{"verdict": "error"}`)
	if after := c.listed("verdict=error"); len(before) != 0 || len(after) != 1 {
		t.Errorf("%q, then %q", before, after)
	}
}

func TestNothingOutsideARunIsServed(t *testing.T) {
	runs := pastRuns(t)
	beside := filepath.Join(runs, "../beside")
	for link, target := range map[string]string{
		"out": beside, "up": "../beside", "a/abs.txt": beside + "/run.json", "a/rel.txt": "../../beside/run.json", "a/near.txt": "../loose.txt",
		"a/dir": "../../beside", "a/loop": "loop", "linked/run.json": "../../beside/run.json",
	} {
		must(0, os.MkdirAll(filepath.Dir(filepath.Join(runs, link)), 0o777))
		must(0, os.Symlink(target, filepath.Join(runs, link)))
	}
	must(0, syscall.Mkfifo(filepath.Join(runs, "a/pipe"), 0o666))
	write(runs, "a/.token", "secret", "a/.git/run.json", "secret")
	c := serve(t, Config{Runs: runs})
	for _, path := range []string{
		"out/run.json", "up/run.json", "a/abs.txt", "a/rel.txt", "a/near.txt", "a/dir/run.json", "a/loop", "linked/run.json", "a/pipe", "a/pipe/x",
		"a/.token", "a/.git/run.json", "notes/todo.txt", "loose.txt", "a/", "a", "", "../beside/run.json", "%2e%2e/beside/run.json",
		"a%2f..%2f..%2fbeside%2frun.json", "%2f" + beside[1:] + "/run.json", "a/run.json%00", `a\..\..\beside\run.json`,
	} {
		c.want(404, "GET /runs/"+path, "")
	}
	for _, id := range []string{"out", "up", "a/dir", "%2e%2e/beside", "notes", "%2e", "a/.git"} {
		for _, route := range []string{"GET /zip/", "GET /api/runs/", "GET /api/runs?in="} {
			c.want(404, route+id, "")
		}
	}
	packed := c.want(200, "GET /zip/a", "")
	var names []string
	for _, file := range must(zip.NewReader(strings.NewReader(packed), int64(len(packed)))).File {
		names = append(names, file.Name)
	}
	if !slices.Equal(names, []string{"a/report.html", "a/run.json", "a/summary.json"}) {
		t.Errorf("the archive holds %q", names)
	}

	only := serve(t, Config{Runs: runs, Only: "a", Attached: true})
	only.want(404, "GET /runs/killed/run.json", "")
	if ids := only.listed(""); !slices.Equal(ids, []string{"a"}) {
		t.Errorf("beside --out it lists %q", ids)
	}
}

func TestStoredFilesAreInert(t *testing.T) {
	c := serve(t, Config{Runs: write(pastRuns(t), "a/picture.svg", "<svg/>", "a/page", "<html>")})
	for name, kind := range map[string]string{
		"report.html": "text/html; charset=utf-8", "run.json": "application/json", "picture.svg": "application/octet-stream", "page": "application/octet-stream",
	} {
		h := c.send("GET /runs/a/"+name, "").Header
		if policy := h.Get("Content-Security-Policy"); h.Get("Content-Type") != kind || !strings.HasPrefix(policy, "sandbox") || strings.Contains(policy, "same-origin") {
			t.Errorf("%s: %v", name, h)
		}
	}
	has(t, c.want(206, "GET /runs/a/report.html", "", "Range: bytes=3-"), "fine")
}
