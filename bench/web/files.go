package web

import (
	"archive/zip"
	"errors"
	"io"
	"io/fs"
	"mime"
	"net/http"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
)

// reportPolicy gives a stored page an origin of its own and no network, so that whatever it holds cannot use the API.
const reportPolicy = "sandbox allow-scripts allow-downloads allow-modals; default-src 'none'; script-src 'unsafe-inline'; " +
	"style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

var errNoRun = refuse(http.StatusNotFound, "there is no such run or file in the runs folder")

// open returns a run's folder as a root, which no path and no link can leave.
func (a *archive) open(id string) (*os.Root, error) {
	parts := strings.Split(id, "/")
	if !fs.ValidPath(id) || slices.ContainsFunc(parts, hidden) || a.only != "" && parts[0] != a.only {
		return nil, errNoRun
	}
	runs, err := os.OpenRoot(a.dir)
	if err != nil {
		return nil, errNoRun
	}
	defer runs.Close()
	if info, err := runs.Stat(id); err != nil || !info.IsDir() { // opening a pipe would wait
		return nil, errNoRun
	}
	folder, err := runs.OpenRoot(id)
	if err != nil {
		return nil, errNoRun
	}
	if !isRun(folder) {
		folder.Close()
		return nil, errNoRun
	}
	return folder, nil
}

func hidden(name string) bool { return strings.HasPrefix(name, ".") }

// openFile opens a regular file, and does not wait on a pipe or a device.
func openFile(folder *os.Root, name string) (*os.File, fs.FileInfo, error) {
	file, err := folder.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, errNoRun
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || hidden(path.Base(name)) {
		file.Close()
		return nil, nil, errNoRun
	}
	return file, info, nil
}

func (a *archive) getFile(w http.ResponseWriter, r *http.Request) error {
	id, name := path.Dir(r.PathValue("file")), path.Base(r.PathValue("file"))
	folder, err := a.open(id)
	if err != nil {
		return err
	}
	defer folder.Close()
	file, info, err := openFile(folder, name)
	if err != nil {
		return err
	}
	defer file.Close()
	w.Header().Set("Content-Security-Policy", reportPolicy)
	w.Header().Del("Cross-Origin-Opener-Policy") // browsers refuse it together with a sandbox
	switch path.Ext(name) {
	case ".html":
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
	case ".json":
		attach(w, "application/json", path.Base(id)+"-"+name)
	default:
		attach(w, "application/octet-stream", path.Base(id)+"-"+name)
	}
	http.ServeContent(w, r, "", info.ModTime(), file)
	return nil
}

func attach(w http.ResponseWriter, kind, name string) {
	w.Header().Set("Content-Type", kind)
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
}

func (a *archive) getZip(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("run")
	folder, err := a.open(id)
	if err != nil {
		return err
	}
	defer folder.Close()
	attach(w, "application/zip", path.Base(id)+".zip")
	out := zip.NewWriter(w)
	err = fs.WalkDir(folder.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist): // a soak thins out its cycles as it goes
			return nil
		case err != nil:
			return err
		case entry.IsDir() && name != "." && hidden(entry.Name()):
			return fs.SkipDir
		case !entry.Type().IsRegular():
			return nil
		}
		return pack(out, folder, name, path.Join(path.Base(id), name))
	})
	if err != nil || out.Close() != nil {
		panic(http.ErrAbortHandler) // so that the client does not take half an archive for a whole one
	}
	return nil
}

func pack(out *zip.Writer, folder *os.Root, name, as string) error {
	file, info, err := openFile(folder, name)
	if err != nil {
		return nil // hidden, or gone since it was listed
	}
	defer file.Close()
	// Stored as it is: compressing would take a small board's processor from the session.
	member, err := out.CreateHeader(&zip.FileHeader{Name: as, Modified: info.ModTime(), Method: zip.Store})
	if err == nil {
		_, err = io.Copy(member, io.LimitReader(file, info.Size()))
	}
	return err
}
