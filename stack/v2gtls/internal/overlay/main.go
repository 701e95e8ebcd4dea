// Command overlay extends the toolchain's own crypto/tls with the hooks that package v2gtls needs. It writes edited
// copies of a few files into a build folder, and prints the flags that make go build and go test use them.
package main

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"flag"
	"fmt"
	"go/version"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed hooks.go
var hooks []byte

func main() {
	dir := flag.String("dir", ".build/overlay", "the `folder` for the edited files")
	optional := flag.Bool("optional", false, "if the edits do not fit, say so and print no flags, which gives the stock build")
	flag.Parse()

	goEnv, err := ask()
	if err == nil {
		err = write(goEnv, *dir)
	}
	switch {
	case err == nil:
		fmt.Printf("-overlay=%s -tags=v2gtls_overlay\n", filepath.Join(*dir, index))
	case *optional:
		fmt.Fprintf(os.Stderr, "Using Go's stock TLS, which lacks parts of ISO 15118 (docs/tls.md): %v\n", err)
	default:
		fmt.Fprintln(os.Stderr, "The full TLS profile cannot be built:", err)
		os.Exit(1)
	}
}

const index = "overlay.json"

// A toolchain is what go env says.
type toolchain struct{ GOROOT, GOVERSION, GOMODCACHE string }

// ask finds the go that runs us first on the path.
func ask() (t toolchain, err error) {
	out, err := exec.Command("go", "env", "-json", "GOROOT", "GOVERSION", "GOMODCACHE").Output()
	if err != nil {
		return t, fmt.Errorf("go env: %w", err)
	}
	return t, json.Unmarshal(out, &t)
}

func write(t toolchain, dir string) error {
	if name, _, _ := strings.Cut(t.GOVERSION, " "); version.Lang(name) != release {
		return fmt.Errorf("the edits to crypto/tls are for %s, and this is %s", release, t.GOVERSION)
	}
	if rel, err := filepath.Rel(t.GOMODCACHE, t.GOROOT); err == nil && filepath.IsLocal(rel) {
		return fmt.Errorf("a toolchain in the module cache cannot be overlaid; install %s itself", release)
	}
	source := filepath.Join(t.GOROOT, "src", "crypto", "tls")
	files := map[string][]byte{"v2g_hooks.go": bytes.TrimPrefix(hooks, []byte("//go:build ignore"))}
	for name, list := range edits {
		text, err := os.ReadFile(filepath.Join(source, name))
		if err != nil {
			return err
		}
		if files[name], err = apply(string(text), list); err != nil {
			return fmt.Errorf("crypto/tls/%s of %s: %w", name, t.GOVERSION, err)
		}
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	replace := map[string]string{}
	for name, text := range files {
		// The suffix keeps tools from taking the folder for a package of ours.
		path := filepath.Join(dir, name+".edited")
		replace[filepath.Join(source, name)] = path
		if err := os.WriteFile(path, text, 0o644); err != nil {
			return err
		}
	}
	list, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, index), list, 0o644)
}

// apply adds no line, so that stack traces still match Go's own files.
func apply(text string, list []edit) ([]byte, error) {
	for _, e := range list {
		if n := strings.Count(text, e.within); n != 1 {
			return nil, fmt.Errorf("%q occurs %d times, not once", e.within, n)
		}
		start := strings.Index(text, e.within)
		declaration, _, _ := strings.Cut(text[start:], "\n}\n")
		if n := strings.Count(declaration, e.anchor); n != 1 {
			return nil, fmt.Errorf("%q occurs %d times after %q, not once", e.anchor, n, e.within)
		}
		text = text[:start] + strings.Replace(text[start:], e.anchor, strings.ReplaceAll(e.with, "$", e.anchor), 1)
	}
	return []byte(text), nil
}
