// Command dist packs a built binary as a tarball and as a Debian package, with the service, the udev rules and the
// manual. The same input gives the same bytes, and it needs no Debian tool.
package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

//go:embed files
var embedded embed.FS

// A release is one binary for one platform.
type release struct {
	version, arch, goarm string
	date                 time.Time
	binary               []byte
	source               fs.FS // the checkout
}

func main() {
	r := release{source: os.DirFS(".")}
	flag.StringVar(&r.version, "version", "", "the release, such as 1.2.0")
	flag.StringVar(&r.arch, "arch", "", "the binary's GOARCH")
	flag.StringVar(&r.goarm, "goarm", "6", "its GOARM")
	date := flag.Int64("date", 0, "the files' time, in seconds since 1970")
	binary, out := flag.String("binary", "", "the program's `file`"), flag.String("out", "dist", "the `folder` to write to")
	flag.Parse()

	var err error
	r.date = time.Unix(*date, 0)
	if r.binary, err = os.ReadFile(*binary); err == nil {
		err = r.write(*out)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

var versionPattern = regexp.MustCompile(`^[0-9][0-9A-Za-z.+~-]*$`)

func (r release) debianArch() string {
	switch {
	case r.arch != "arm":
		return r.arch
	case r.goarm == "5":
		return "armel"
	}
	return "armhf"
}

func (r release) write(dir string) error {
	if r.version = strings.TrimPrefix(r.version, "v"); !versionPattern.MatchString(r.version) {
		return fmt.Errorf("the version %q does not suit Debian; give one such as VERSION=1.2.0", r.version)
	}
	manual, err := r.manual()
	if err != nil {
		return err
	}
	name := fmt.Sprintf("v2gbench-%s-linux-%s", r.version, r.arch)
	loose := append([]file{{"v2gbench", 0o755, r.binary}, ours("v2gbench.service"), ours("v2gbench.default"), ours("60-v2gbench.rules")}, manual...)
	tarball, err := r.tarball(name+"/", loose)
	if err != nil {
		return err
	}
	deb, err := r.deb(manual)
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(dir, 0o755),
		os.WriteFile(filepath.Join(dir, name+".tar.gz"), tarball, 0o644),
		os.WriteFile(filepath.Join(dir, fmt.Sprintf("v2gbench_%s_%s.deb", r.version, r.debianArch())), deb, 0o644))
}

type file struct {
	name string
	mode int64
	data []byte
}

func ours(name string) file {
	data, err := embedded.ReadFile("files/" + name)
	if err != nil {
		panic(err)
	}
	if bytes.HasPrefix(data, []byte("#!")) {
		return file{name, 0o755, data}
	}
	return file{name, 0o644, data}
}

func (f file) at(name string) file { return file{name, f.mode, f.data} }

func (r release) manual() (files []file, err error) {
	for _, root := range []string{"README.md", "docs"} {
		err = errors.Join(err, fs.WalkDir(r.source, root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := fs.ReadFile(r.source, name)
			files = append(files, file{name, 0o644, data})
			return err
		}))
	}
	return files, err
}

// tarball lists each folder before its files, as dpkg needs.
func (r release) tarball(root string, files []file) ([]byte, error) {
	var out bytes.Buffer
	zipped := gzip.NewWriter(&out)
	archive, listed := tar.NewWriter(zipped), map[string]bool{}
	var err error
	add := func(h tar.Header, data []byte) {
		h.Name, h.Size, h.ModTime, h.Uname, h.Gname, h.Format = root+h.Name, int64(len(data)), r.date, "root", "root", tar.FormatGNU
		bad := archive.WriteHeader(&h)
		if bad == nil {
			_, bad = archive.Write(data)
		}
		err = errors.Join(err, bad)
	}
	for _, f := range files {
		dir := ""
		for part := range strings.SplitAfterSeq(f.name, "/") {
			if !listed[dir] {
				listed[dir] = true
				add(tar.Header{Typeflag: tar.TypeDir, Name: dir, Mode: 0o755}, nil)
			}
			dir += part
		}
		add(tar.Header{Typeflag: tar.TypeReg, Name: f.name, Mode: f.mode}, f.data)
	}
	err = errors.Join(err, archive.Close(), zipped.Close())
	return out.Bytes(), err
}

// deb writes the ar archive of deb(5).
func (r release) deb(manual []file) ([]byte, error) {
	files := []file{
		{"usr/bin/v2gbench", 0o755, r.binary},
		ours("v2gbench.service").at("lib/systemd/system/v2gbench.service"),
		ours("60-v2gbench.rules").at("lib/udev/rules.d/60-v2gbench.rules"),
		ours("v2gbench.default").at("etc/default/v2gbench"),
	}
	for _, page := range manual {
		files = append(files, page.at(path.Join("usr/share/doc/v2gbench", page.name)))
	}
	kib := 0
	for _, f := range files {
		kib += (len(f.data) + 1023) / 1024
	}
	control := ours("control")
	control.data = fmt.Appendf(nil, string(control.data), r.version, r.debianArch(), kib)
	controls, err := r.tarball("./", []file{control, {"conffiles", 0o644, []byte("/etc/default/v2gbench\n")}, ours("postinst"), ours("prerm")})
	data, bad := r.tarball("./", files)

	out := []byte("!<arch>\n")
	for _, f := range []file{{"debian-binary", 0o644, []byte("2.0\n")}, {"control.tar.gz", 0o644, controls}, {"data.tar.gz", 0o644, data}} {
		out = fmt.Appendf(out, "%-16s%-12d%-6d%-6d%-8o%-10d`\n", f.name, r.date.Unix(), 0, 0, 0o100000|f.mode, len(f.data))
		if out = append(out, f.data...); len(out)%2 == 1 {
			out = append(out, '\n')
		}
	}
	return out, errors.Join(err, bad)
}
