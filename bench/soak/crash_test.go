package soak

import (
	"bufio"
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/results"
)

const childVariable = "V2GBENCH_TEST_SOAK"

// TestMain spares the tests the frequent collections of a soak, which are dear in simulated time.
func TestMain(m *testing.M) {
	if os.Getenv(childVariable) == "" {
		os.Setenv("GOGC", "100")
	}
	os.Exit(m.Run())
}

// child returns this binary as a process that resumes a soak until it has so many cycles.
func child(t testing.TB, dir string, cycles int, env ...string) (*exec.Cmd, *bufio.Scanner) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestChild$", "-test.timeout=0")
	cmd.Env, cmd.Stderr = append(os.Environ(), fmt.Sprintf("%s=%d %s", childVariable, cycles, dir)), os.Stderr
	cmd.Env = append(cmd.Env, env...)
	out, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	return cmd, bufio.NewScanner(out)
}

// TestChild is the process that the crash test kills and the benchmark measures. Every 50th cycle fails.
func TestChild(t *testing.T) {
	count, dir, ok := strings.Cut(os.Getenv(childVariable), " ")
	if !ok {
		t.Skip("only other tests run it")
	}
	runtime.MemProfileRate = 0 // a test binary keeps a profile, which grows
	cycles, _ := strconv.Atoi(count)
	config := short(cycles)
	config.Resume, config.Spec.Plan, config.Spec.Seed, config.Limits.KeepPasses = true, "testdata/long.toml", new(uint64(1)), new(4)
	var failures []int
	for n := 7; n < max(cycles, 1000); n += 50 {
		failures = append(failures, n)
	}
	fmt.Println("ready")
	soakIn(t, dir, config, failing(failures...), func(_ *Soak, hooks *Hooks) {
		hooks.Cycle = func(c *Cycle) {
			if !c.Interrupted {
				synctest.Wait()
				files, _ := os.ReadDir("/proc/self/fd")
				fmt.Println("cycle", c.Number, c.Take, runtime.NumGoroutine(), len(files), kilobytes("VmRSS"))
			}
		}
	})
	fmt.Println("peak", kilobytes("VmHWM"))
}

func kilobytes(key string) (n int) {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), key+":")
	_, _ = fmt.Sscan(rest, &n)
	return n
}

func TestKilledAtAHundredRandomMoments(t *testing.T) {
	dir, seed := t.TempDir(), rand.Uint64()
	t.Log("seed", seed)
	chance := rand.New(rand.NewPCG(seed, 0))
	announced := map[int]int{} // the take of each cycle that a process said was finished
	lap := 50 * time.Millisecond
	for kill := range 100 {
		cmd, lines := child(t, dir, 0)
		lines.Scan()
		began := time.Now()
		hear := func() bool {
			var number, take int
			if !lines.Scan() {
				return false
			} else if _, err := fmt.Sscanf(lines.Text(), "cycle %d %d", &number, &take); err != nil || announced[number] != 0 {
				t.Errorf("kill %d: unexpected or repeated: %s", kill, lines.Text())
			}
			announced[number] = take
			return true
		}
		// The moments cover a start and a cycle however slow the machine is. Some follow a cycle closely, when records are sorted.
		window := lap * 5 / 4
		if kill%5 == 0 {
			hear()
			lap, window = (lap+time.Since(began))/2, lap/8
		}
		time.Sleep(time.Duration(chance.Int64N(int64(window))))
		check(t, cmd.Process.Kill())
		for hear() {
		}
		if _ = cmd.Wait(); cmd.ProcessState.Exited() {
			t.Fatalf("kill %d: the soak ended by itself", kill)
		}
	}
	total := len(announced) + 10
	n := soakIn(t, dir, resumed(total))
	next, interrupted := 1, 0
	for _, e := range ledgerOf(t, dir) {
		switch c := e.Cycle; {
		case c == nil:
		case c.Number != next:
			t.Fatalf("cycle %d stands where %d should", c.Number, next)
		case c.Interrupted:
			interrupted++
			mustOpen(t, filepath.Join(dir, c.Folder()), false)
		default:
			if next++; announced[c.Number] != 0 && announced[c.Number] != c.Take {
				t.Errorf("cycle %d finished as take %d, and again as %d", c.Number, announced[c.Number], c.Take)
			}
			if !c.Passed() {
				mustOpen(t, filepath.Join(dir, c.Folder()), true)
			}
		}
	}
	t.Logf("%v, and %d interrupted", n.Counts, interrupted)
	if next != total+1 || n.Cycles != total || n.Interrupted != interrupted || interrupted < 20 || n.Failed == 0 || n.Passed+n.Failed != total {
		t.Errorf("%d in the ledger, %v, %d interrupted", next-1, n.Counts, interrupted)
	}
	if kept := len(folders(t, dir)); kept > interrupted+2*n.Failed+n.Warned+5 {
		t.Errorf("%d records are left", kept)
	}
}

func mustOpen(t *testing.T, dir string, whole bool) {
	t.Helper()
	_, err := os.Stat(dir)
	check(t, err)
	// A cycle that was killed before its first line has nothing to open.
	if _, err := os.Stat(filepath.Join(dir, results.ManifestFile)); err != nil && !whole {
		return
	}
	summary, err := results.Analyze(dir, results.Options{})
	if check(t, err); whole && summary.Cause == nil {
		t.Errorf("%s has lost its failure", dir)
	}
	_, err = os.Stat(filepath.Join(dir, results.ReportFile))
	check(t, err)
}

func TestAPowerCutTearsTheLedgerAnywhere(t *testing.T) {
	whole := t.TempDir()
	soakIn(t, whole, short(2))
	text, err := os.ReadFile(filepath.Join(whole, LedgerFile))
	check(t, err)
	for size := 0; size < len(text); size += 13 {
		want := bytes.LastIndexByte(text[:size], '\n') + 1
		lineEnd := size + bytes.IndexByte(text[size:], '\n') + 1
		for _, torn := range [][]byte{
			text[:size], slices.Concat(text[:size], make([]byte, lineEnd-size)),
			slices.Concat(text[:want], make([]byte, size+1-want), text[size+1:lineEnd]),
		} {
			if got, err := readLedger(bytes.NewReader(torn), func(*entry) {}); err != nil || got != int64(want) {
				t.Fatalf("torn at %d: %d whole bytes, want %d; %v", size, got, want, err)
			}
		}
	}

	// The second cycle's line is torn, and its record is whole: it is counted, and not run again.
	lines := bytes.SplitAfter(text, []byte("\n"))
	check(t, os.WriteFile(filepath.Join(whole, LedgerFile), slices.Concat(lines[0], lines[1], lines[2][:100]), 0o600))
	n := soakIn(t, whole, resumed(2), func(s *Soak, _ *Hooks) { s.play = nil })
	if n.must(t, "pass", Done, "pass"); n.Cycles != 2 || n.Interrupted != 0 || len(ledgerOf(t, whole)) != 5 {
		t.Errorf("%+v", n.Summary)
	}
}

const firstLine = `{"format":1,"start":{"spec":{"seed":1}}}` + "\n"

func TestAForeignLedgerIsRefusedAndLeftAlone(t *testing.T) {
	for text, want := range map[string]string{
		"my own notes":                    "line 1: this is not",
		`{"format":2,"start":7}` + "\n":   "format 2",
		firstLine + "oops\n{}\n":          "line 2: it is damaged",
		firstLine + `{"cycle":{}}` + "\n": "line 2: its cycle has no number",
		strings.Repeat("x", maxLine+1):    "longer than 1 MiB",
	} {
		path := writeFile(t, LedgerFile, text)
		if _, err := Open(filepath.Dir(path), resumed(1)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %q", text, err, want)
		}
		if left, _ := os.ReadFile(path); string(left) != text {
			t.Errorf("%.40q was changed", text)
		}
	}
}

func FuzzLedger(f *testing.F) {
	f.Add(firstLine + `{"cycle":{"number":1,"take":1,"verdict":"fail","cause":{"rule":"x"},"attempt":true,"timings":[{"name":"a","ms":1}]}}` + "\n")
	f.Add(firstLine + `{"start":{"limits":{"keep_passes":0}}}` + "\n" + `{"stop":{"reason":"safety_trip"}}` + "\n" + `{"recovery":{}}`)
	folder := &store{dir: f.TempDir()}
	f.Fuzz(func(t *testing.T, text string) {
		tally := newTally()
		if _, err := readLedger(strings.NewReader(text), func(e *entry) { tally.add(e) }); err == nil && tally.spec != nil {
			check(t, writeReport(new(bytes.Buffer), tally.summary(), tally, folder))
		}
	})
}

// A usage is what the child held after a cycle.
type usage struct{ goroutines, files, kilobytes int }

// measure soaks in a process of its own, and fails if that comes to hold more goroutines or files than after its first cycle.
func measure(t testing.TB, cycles int) (after []usage, peak int) {
	cmd, lines := child(t, t.TempDir(), cycles, "GOGC=")
	for lines.Scan() {
		var u usage
		if _, err := fmt.Sscanf(lines.Text(), "cycle %d %d %d %d %d", new(0), new(0), &u.goroutines, &u.files, &u.kilobytes); err == nil {
			after = append(after, u)
		} else if _, err := fmt.Sscanf(lines.Text(), "peak %d", &peak); err != nil && lines.Text() != "ready" && lines.Text() != "PASS" {
			t.Log(lines.Text())
		}
	}
	if check(t, cmd.Wait()); len(after) != cycles {
		t.Fatalf("%d cycles of %d", len(after), cycles)
	}
	for i, u := range after {
		if u.goroutines > after[0].goroutines || u.files > after[0].files {
			t.Fatalf("after cycle %d: %+v; after the first: %+v", i+1, u, after[0])
		}
	}
	return after, peak
}

func TestGoroutinesAndFilesStayFlat(t *testing.T) { measure(t, 10) }

// BenchmarkSoak is what `make bench-soak` runs for 10,000 cycles.
func BenchmarkSoak(b *testing.B) {
	after, peak := measure(b, b.N)
	for i := range 5 {
		part := after[b.N*i/5 : max(b.N*(i+1)/5, b.N*i/5+1)]
		most := slices.MaxFunc(part, func(a, b usage) int { return a.kilobytes - b.kilobytes })
		if b.N > 1 {
			b.Logf("up to cycle %5d: %d goroutines, %d files, at most %.1f MB resident", b.N*(i+1)/5, most.goroutines, most.files, float64(most.kilobytes)*1024/megabyte)
		}
	}
	if b.ReportMetric(float64(peak)*1024/megabyte, "peak-MB"); peak*1024 >= 50*megabyte {
		b.Errorf("the peak of resident memory is %d kB, and the target is under 50 MB", peak)
	}
}
