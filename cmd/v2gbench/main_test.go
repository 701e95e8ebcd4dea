package main

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"v2gbench/.ci/need"
)

// TestMain puts this program on PATH as v2gbench, for the scripts and for tests that start it as a process.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"v2gbench": main})
}

// TestScripts runs testdata/*.txtar. Those named shared-* get $SHARED, the folder of reference data.
func TestScripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txtar")
	if err != nil {
		t.Fatal(err)
	}
	var own, shared []string
	for _, file := range files {
		if ok, _ := filepath.Match("testdata/shared-*", file); ok {
			shared = append(shared, file)
		} else {
			own = append(own, file)
		}
	}
	t.Run("own", func(t *testing.T) { runScripts(t, own) })
	if len(shared) > 0 {
		t.Run("shared", func(t *testing.T) { runScripts(t, shared, "SHARED="+need.Shared(t, ".")) })
	}
}

func runScripts(t *testing.T, files []string, variables ...string) {
	testscript.Run(t, testscript.Params{
		Files: files,
		Cmds:  map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, variables...)
			return nil
		},
	})
}

// exits is the script command "exits CODE PROGRAM ARGS...".
func exits(ts *testscript.TestScript, _ bool, args []string) {
	want, err := strconv.Atoi(args[0])
	ts.Check(err)
	got := 0
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			ts.Fatalf("%v", err)
		}
		got = exit.ExitCode()
	}
	if got != want {
		ts.Fatalf("exit status %d, want %d", got, want)
	}
}
