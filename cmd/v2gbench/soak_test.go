package main

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"v2gbench/bench/soak"
	"v2gbench/results"
)

func readJSONFile[T any](t *testing.T, path ...string) (into T) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil || json.Unmarshal(text, &into) != nil {
		t.Fatalf("%v: %v\n%s", path, err, text)
	}
	return into
}

func TestThePrintedCommandRepeatsTheFailedCycle(t *testing.T) {
	t.Parallel()
	const plan = `profiles = ["it's mine.toml"]
protocols = ["iso2"]
soc = {from = "10 %", to = "90 %"}
charge_time = {from = "1s", to = "9s"}
pause = {share = "100 %", from = "1s", to = "9s"}
[[vary]]
key = "dut.field"
values = ["[{message = 'ServiceDiscoveryRes', path = 'ResponseCode', value = 'FAILED'}]"]
`
	for name, args := range map[string][]string{
		"plan": {"--plan", "plan.toml", patient},
		"case": {"--plan", "plan.toml", "--case", "own.toml"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, elsewhere := t.TempDir(), t.TempDir()
			for file, text := range map[string]string{
				"plan.toml": plan, "it's mine.toml": `ramp = "7 A/s"`, "own.toml": "[[step]]\nexpect = 'CurrentDemandRes'\nwithin = '8s'",
			} {
				if err := os.WriteFile(filepath.Join(home, file), []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			night := exec.CommandContext(t.Context(), "v2gbench", append([]string{"soak", "--cycles=1", "--out=night"}, args...)...)
			night.Dir = home
			shown, _ := night.CombinedOutput()
			command := regexp.MustCompile(`Repeat: (.*)`).FindSubmatch(shown)
			if night.ProcessState.ExitCode() != int(exitFail) || command == nil {
				t.Fatalf("%v\n%s", night.ProcessState, shown)
			}
			again := exec.CommandContext(t.Context(), "sh", "-c", string(command[1])+" --out again")
			again.Dir = elsewhere
			if out, _ := again.CombinedOutput(); again.ProcessState.ExitCode() != int(exitFail) {
				t.Fatalf("%s: %v\n%s", command[1], again.ProcessState, out)
			}
			first, second := filepath.Join(home, "night/cycles/000001"), filepath.Join(elsewhere, "again")
			a, b := readJSONFile[results.Manifest](t, first, "run.json"), readJSONFile[results.Manifest](t, second, "run.json")
			b.Wall, b.Instruments = a.Wall, a.Instruments
			if diff := cmp.Diff(a, b); diff != "" {
				t.Errorf("the rig, profiles or case differ:\n%s", diff)
			}
			x, y := readJSONFile[results.Summary](t, first, "summary.json"), readJSONFile[results.Summary](t, second, "summary.json")
			if x.Cause.Rule != y.Cause.Rule || x.Cause.Text != y.Cause.Text {
				t.Errorf("%+v, and then %+v", x.Cause, y.Cause)
			}
		})
	}
}

func TestInterruptEndsTheSoakAndResumeFindsIt(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	night := exec.CommandContext(t.Context(), "v2gbench", "soak", "--profile=basic-ac", "--charge-time=1s", "--rest=1h", "--cycles=2")
	night.Dir = home
	pipe, err := night.StdoutPipe()
	if err != nil || night.Start() != nil {
		t.Fatal(err)
	}
	var shown strings.Builder
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		if shown.WriteString(lines.Text() + "\n"); strings.HasPrefix(lines.Text(), "Cycle 1") {
			_ = night.Process.Signal(os.Interrupt)
		}
	}
	_ = night.Wait() // a busy machine may spoil the verdict
	for _, want := range []string{"virtual soak", "1 cycle: ", "The operator ended it.", "--resume goes on", "report.html"} {
		if !strings.Contains(shown.String(), want) {
			t.Errorf("no %q in\n%s", want, &shown)
		}
	}
	morning := exec.CommandContext(t.Context(), "v2gbench", "soak", "--resume", "--json")
	morning.Dir = home
	out, _ := morning.Output()
	var summary soak.Summary
	if err := json.Unmarshal(out, &summary); err != nil || summary.Cycles != 2 || summary.Stop.Reason != soak.Done || summary.Variants[0].Name != "basic-ac" {
		t.Errorf("%v\n%s", err, out)
	}
}
