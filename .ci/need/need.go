// Package need gives tests what lies outside the repository: reference data, Debian tools and a private network.
// Where one is absent the test skips with a message, and fails instead in CI.
// It also holds the check that the tests of stored formats share.
package need

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test for want of something, or fails it in CI.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("CI needs "+format, args...)
	}
	t.Skipf("needs "+format, args...)
}

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("no go.mod above %s", startDir)
	return ""
}

// Tests may change directory; the package's own is where they begin.
var startDir, _ = os.Getwd()

// Shared returns the path of a file or folder in ../shared, such as "reference/captures".
func Shared(t testing.TB, path string) string {
	t.Helper()
	full := filepath.Join(Root(t), "..", "shared", path)
	if _, err := os.Stat(full); err != nil {
		Missing(t, "../shared/%s beside the repository", path)
	}
	return full
}

// Tool returns the path of a program that the named Debian package installs.
func Tool(t testing.TB, program, debianPackage string) string {
	t.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program, "/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "%s (Debian package %s)", program, debianPackage)
	return ""
}
