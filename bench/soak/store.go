package soak

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/klauspost/compress/gzip"

	"v2gbench/results"
	"v2gbench/results/export"
)

const megabyte = 1e6

// A sieve decides which records stay. Every one stays that is not a plain pass, and of the passes: the latest, the one
// before each failure, the first with each kind of warning, and a sample spread evenly over the whole soak.
type sieve struct {
	passes int
	stride int // every so many passes one joins the sample
	sample []pass
	latest *pass // whose fate the next cycle decides
}

type pass struct {
	folder  string
	ordinal int
	pinned  bool
}

// A sorting is the records whose fate has just been decided.
type sorting struct{ keep, discard []string }

func (s *sieve) add(c *Cycle, example bool, most int) (sorted sorting) {
	plain := c.Passed() && c.Trip == ""
	if p := s.latest; p != nil {
		switch s.stride = max(s.stride, 1); {
		case p.pinned || !plain && !c.Interrupted:
			sorted.keep = append(sorted.keep, p.folder)
		case most > 0 && p.ordinal%s.stride == 0:
			s.sample, sorted.keep = append(s.sample, *p), append(sorted.keep, p.folder)
		default:
			sorted.discard = append(sorted.discard, p.folder)
		}
	}
	for len(s.sample) > most {
		s.stride *= 2
		s.sample = slices.DeleteFunc(s.sample, func(p pass) bool {
			out := most == 0 || p.ordinal%s.stride != 0
			if out {
				sorted.discard = append(sorted.discard, p.folder)
			}
			return out
		})
	}
	if s.latest = nil; plain {
		s.latest = &pass{folder: c.Folder(), ordinal: s.passes, pinned: example}
		s.passes++
	} else {
		sorted.keep = append(sorted.keep, c.Folder())
	}
	return sorted
}

// A store is the soak's folder. Each of its steps can be cut short at any point, and done again.
type store struct {
	dir string
	// free returns the bytes left on the file system.
	free     func(dir string) (int64, error)
	used     int64 // by the cycles
	largest  int64 // of one cycle, before it is compressed
	zipper   *gzip.Writer
	copyRoom []byte
}

func freeBytes(dir string) (int64, error) {
	var stat syscall.Statfs_t
	err := syscall.Statfs(dir, &stat)
	return int64(stat.Bavail) * int64(stat.Bsize), err //nolint:unconvert // Bsize has 32 bits on a 32-bit Pi
}

func (s *store) path(folder string) string { return filepath.Join(s.dir, filepath.FromSlash(folder)) }

func (s *store) has(folder string) bool {
	_, err := os.Lstat(s.path(folder))
	return err == nil
}

// size counts whole blocks, as the disk does.
func (s *store) size(folder string) (bytes int64) {
	const block = 4096
	_ = filepath.WalkDir(s.path(folder), func(_ string, file fs.DirEntry, err error) error {
		if err == nil {
			if info, err := file.Info(); err == nil {
				bytes += (info.Size() + block - 1) / block * block
			}
		}
		return nil
	})
	return bytes
}

// admit counts a new record, and puts its folder beyond the reach of a power cut before the ledger names it.
func (s *store) admit(folder string) {
	size := s.size(folder)
	s.used, s.largest = s.used+size, max(s.largest, size)
	syncDir(s.path(folder))
	syncDir(s.path(cyclesDir))
}

func (s *store) sort(sorted sorting) (err error) {
	for _, folder := range sorted.discard {
		s.used -= s.size(folder)
		err = cmp.Or(err, os.RemoveAll(s.path(folder)))
	}
	for _, folder := range sorted.keep {
		s.used -= s.size(folder)
		if !s.has(path.Join(folder, results.ReportFile)) {
			_ = results.WriteReport(s.path(folder)) // a crash may have left nothing to report
		}
		for _, name := range []string{results.TimelineFile, results.CaptureFile} {
			err = cmp.Or(err, s.compress(filepath.Join(s.path(folder), name)))
		}
		s.used += s.size(folder)
	}
	return err
}

// compress removes a file only once its compressed twin is safely stored.
func (s *store) compress(path string) error {
	in, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer in.Close()
	if s.zipper == nil {
		s.zipper, s.copyRoom = gzip.NewWriter(nil), make([]byte, 32<<10)
	}
	err = export.File(path+".gz", func(w io.Writer) error {
		s.zipper.Reset(w)
		_, err := io.CopyBuffer(s.zipper, struct{ io.Reader }{in}, s.copyRoom)
		return cmp.Or(err, s.zipper.Close())
	})
	if err != nil {
		return err
	}
	syncDir(filepath.Dir(path))
	return os.Remove(path)
}

// short says why there is no room for more, or nothing. It may be called while a cycle runs.
func (s *store) short(l Limits, more int64) string {
	// The report and the ledger's last lines must still fit, whatever the limit.
	const reserve = 2 * megabyte
	if free, err := s.free(s.dir); err == nil && float64(free-more) < max(float64(*l.MinFreeMB)*megabyte, reserve) {
		return fmt.Sprintf("The disk has %.0f MB free, and %d MB must stay free (--min-free-mb).", float64(free)/megabyte, *l.MinFreeMB)
	}
	if *l.MaxDiskMB > 0 && float64(s.used+s.size(LedgerFile)+more) > float64(*l.MaxDiskMB)*megabyte {
		return fmt.Sprintf("The soak's folder is about to outgrow its %d MB (--max-disk-mb).", *l.MaxDiskMB)
	}
	return ""
}

// syncDir stores a folder's names. Some file systems cannot, and nothing more can be done on those.
func syncDir(dir string) {
	if file, err := os.Open(dir); err == nil {
		_ = file.Sync()
		file.Close()
	}
}

// kept returns the folder of the last take of each cycle that has one.
func (s *store) kept() map[int]string {
	folders, _ := os.ReadDir(s.path(cyclesDir))
	takes, found := map[int]int{}, map[int]string{}
	for _, folder := range folders {
		number, take := 0, 1
		_, _ = fmt.Sscanf(folder.Name(), "%d-%d", &number, &take) // a first take has no second number
		if take > takes[number] {
			takes[number], found[number] = take, folderOf(number, take)
		}
	}
	return found
}
