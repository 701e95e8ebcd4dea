package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"v2gbench/.ci/need"
)

func TestDebianToolsReadThePackages(t *testing.T) {
	dpkg, tar := need.Tool(t, "dpkg-deb", "dpkg"), need.Tool(t, "tar", "tar")
	dir := t.TempDir()
	r := release{version: "v1.2.0", arch: "arm", goarm: "6", date: time.Unix(1.8e9, 0), binary: []byte("program"), source: os.DirFS(need.Root(t))}
	if err := r.write(dir); err != nil {
		t.Fatal(err)
	}
	deb := filepath.Join(dir, "v2gbench_1.2.0_armhf.deb")
	for _, c := range []struct{ command, want []string }{
		{[]string{dpkg, "--info", deb}, []string{"Version: 1.2.0\n", "Architecture: armhf\n", "*  postinst", "conffiles"}},
		{[]string{dpkg, "--contents", deb}, []string{"-rwxr-xr-x root/root         7 ", "./usr/bin/\n", "./lib/systemd/system/v2gbench.service\n", "/docs/safety.md\n"}},
		{[]string{tar, "-xzOf", filepath.Join(dir, "v2gbench-1.2.0-linux-arm.tar.gz")}, []string{"program[Unit]", "ExecStopPost=/usr/bin/v2gbench safe"}},
	} {
		out, err := exec.CommandContext(t.Context(), c.command[0], c.command[1:]...).CombinedOutput()
		for _, want := range c.want {
			if err != nil || !strings.Contains(string(out), want) {
				t.Errorf("%v: %v, and no %q in\n%.2000s", c.command, err, want, out)
			}
		}
	}
	if r.version = "latest"; r.write(dir) == nil {
		t.Error("a version that dpkg refuses was taken")
	}
}
