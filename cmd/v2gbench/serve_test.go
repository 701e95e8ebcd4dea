package main

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const benchToken = "a-token-for-the-tests"

// A listening command is a process that serves the page on a free port of loopback.
type listening struct {
	*testing.T
	*exec.Cmd
	url    string
	output chan string
}

func startListening(t *testing.T, dir string, args ...string) *listening {
	l := &listening{T: t, Cmd: exec.CommandContext(t.Context(), "v2gbench", append(args, "--listen=127.0.0.1:0")...), output: make(chan string, 1)}
	l.Dir, l.Env = dir, append(os.Environ(), tokenVariable+"="+benchToken)
	pipe, err := l.StdoutPipe()
	if l.Stderr = l.Stdout; err != nil || l.Start() != nil {
		t.Fatal(err)
	}
	lines := bufio.NewReader(pipe)
	first, _ := lines.ReadString('\n')
	var found bool
	if l.url, found = strings.CutPrefix(strings.TrimSpace(first), "The live page is at "); !found {
		t.Fatal(first)
	}
	go func() {
		rest, _ := io.ReadAll(lines)
		l.output <- first + string(rest)
	}()
	return l
}

func (l *listening) call(method, path, body string) string {
	l.Helper()
	request, _ := http.NewRequestWithContext(l.Context(), method, l.url+path, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+benchToken)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		l.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	if response.StatusCode >= 300 {
		l.Fatalf("%s: %s", path, text)
	}
	return string(text)
}

func (l *listening) untilCharging() {
	l.Helper()
	for deadline := time.Now().Add(time.Minute); !strings.Contains(l.call("GET", "api/state", ""), `"phase":"charging"`); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			l.Fatal(l.call("GET", "api/state", ""))
		}
	}
}

// ends waits for the process, and checks how the one session that fits the pattern ended.
func (l *listening) ends(pattern, ending string) {
	l.Helper()
	output := <-l.output
	_ = l.Wait() // the exit code is a verdict
	summaries, _ := filepath.Glob(filepath.Join(l.Dir, pattern, "summary.json"))
	if len(summaries) != 1 || strings.Contains(output, benchToken) {
		l.Fatalf("%q\n%s", summaries, output)
	}
	if text, _ := os.ReadFile(summaries[0]); !strings.Contains(string(text), `"ending": "`+ending+`"`) {
		l.Errorf("%s\n%s", text, output)
	}
}

func TestServeEndsItsJobInGoodOrderOnASignal(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	utf16 := "\xff\xfe" + strings.Join(strings.Split(benchToken+"\r\n", ""), "\x00") + "\x00"
	if err := os.WriteFile(filepath.Join(dir, "token"), []byte(utf16), 0o600); err != nil {
		t.Fatal(err)
	}
	l := startListening(t, dir, "serve", "--token-file=token")
	l.call("POST", "api/jobs", `{"profile": "basic-ac", "charge_time": "1h"}`)
	l.untilCharging()
	if err := l.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if l.ends("runs/*", "stopped"); l.ProcessState.ExitCode() != 0 {
		t.Error(l.ProcessState)
	}
}

func TestListenSteersEachCommand(t *testing.T) {
	t.Parallel()
	const endless = "role = 'evcc'\n[[step]]\nat = '1h'\nexpect = 'pilot = C'\nwithin = '1s'\n"
	for _, c := range []struct{ command, request, sessions, ending string }{
		{"run", "safe", "out", "tripped"},
		{"suite endless.toml", "stop", "out/cases/*", "stopped"},
		{"soak", "safe", "out/cycles/*", "tripped"},
	} {
		t.Run(c.command, func(t *testing.T) {
			dir := t.TempDir()
			if err := os.WriteFile(filepath.Join(dir, "endless.toml"), []byte(endless), 0o666); err != nil {
				t.Fatal(err)
			}
			l := startListening(t, dir, append(strings.Fields(c.command), "--profile=basic-ac", "--charge-time=1h", "--out=out")...)
			l.untilCharging()
			if runs := l.call("GET", "api/runs", ""); !strings.Contains(runs, `"id":"out"`) || !strings.Contains(runs, `"status":"running"`) {
				t.Error(runs)
			}
			l.call("POST", "api/"+c.request, "")
			l.ends(c.sessions, c.ending)
		})
	}
}
