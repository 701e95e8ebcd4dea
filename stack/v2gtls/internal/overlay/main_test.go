package main

import (
	"go/parser"
	"go/token"
	"go/version"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/.ci/need"
)

func TestTheEditsFitThisToolchain(t *testing.T) {
	tools, err := ask()
	if err != nil {
		t.Fatal(err)
	}
	if version.Lang(tools.GOVERSION) != release {
		need.Missing(t, "%s, not %s", release, tools.GOVERSION)
	}
	tools.GOMODCACHE = "" // here the files are only read
	dir := t.TempDir()
	if err := write(tools, dir); err != nil {
		t.Fatal(err)
	}
	for name := range edits {
		edited, _ := os.ReadFile(filepath.Join(dir, name+".edited"))
		original, _ := os.ReadFile(filepath.Join(tools.GOROOT, "src/crypto/tls", name))
		if _, err := parser.ParseFile(token.NewFileSet(), name, edited, 0); err != nil {
			t.Error(err)
		}
		if len(edited) <= len(original) || strings.Count(string(edited), "\n") != strings.Count(string(original), "\n") {
			t.Errorf("%s is unchanged, or its lines have moved", name)
		}
	}
}

func TestOtherToolchainsAreRefused(t *testing.T) {
	for want, tools := range map[string]toolchain{
		"this is go1.99.0": {GOVERSION: "go1.99.0"},
		"module cache":     {GOVERSION: release + ".1", GOROOT: "/home/go/pkg/mod/golang.org/toolchain", GOMODCACHE: "/home/go/pkg/mod"},
	} {
		if err := write(tools, t.TempDir()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnAnchorMustBeUnique(t *testing.T) {
	const source = "func a() {\n\tx(); y(); y()\n}\n\nfunc b() {\n\tx()\n}\n"
	got, err := apply(source, []edit{{"func b(", "x()", "z($)"}})
	if want := strings.Replace(source, "\tx()\n", "\tz(x())\n", 1); string(got) != want {
		t.Errorf("got %q, %v", got, err)
	}
	for _, e := range []edit{{"func a(", "y()", ""}, {"func b(", "y()", ""}, {"func ", "x()", ""}, {"func c(", "x()", ""}} {
		if _, err := apply(source, []edit{e}); err == nil {
			t.Errorf("%v was applied", e)
		}
	}
}
