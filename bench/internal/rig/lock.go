package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/sys/unix"
)

// A device is owned through a POSIX lock on an empty file. The kernel drops such a lock when its process dies, and
// names its holder even while that is frozen. It is the whole process's, so this table does the rest.
var owned = struct {
	sync.Mutex
	locks map[string]*lock
}{locks: map[string]*lock{}}

type lock struct {
	file   *os.File
	claims int
	open   bool // by a session, and not only reserved
}

// A BusyError is a device that is owned already.
type BusyError struct {
	Device string
	PID    int // 0 if the holder is in another PID namespace
}

func (e *BusyError) Error() string {
	return fmt.Sprintf("%s is in use by %s; wait for it, or end it with v2gbench safe", e.Device, e.holder())
}

func (e *BusyError) holder() string {
	switch e.PID {
	case 0:
		return "a process in another container"
	case os.Getpid():
		return "another session of this process"
	}
	command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", e.PID))
	words := strings.FieldsFunc(string(command), func(r rune) bool { return !unicode.IsPrint(r) })
	return fmt.Sprintf("process %d (%.200s)", e.PID, strings.Join(words, " "))
}

// A claim is the things that one caller owns.
type claim struct {
	things []string
	open   bool
}

// things lists what an end takes for itself. An interface can serve one process in each role.
func (c Config) things() (things []string) {
	if c.Emulation != nil || c.Rig.Emulated {
		return nil
	}
	wired, key := c.Wired()
	for _, u := range uses(wired) {
		things = append(things, u.thing)
	}
	if name := c.Interface(); name != "" {
		things = append(things, fmt.Sprintf("interface %s, as the %s's,", name, key))
	}
	return things
}

// Reserve keeps other processes off an end's devices, also while they are not open.
func Reserve(c Config) (release func(), err error) {
	held, err := take(c.things(), false)
	if err != nil {
		return nil, err
	}
	return func() { _ = held.Close() }, nil
}

// take claims all of the things, or none.
func take(things []string, open bool) (*claim, error) {
	c := &claim{open: open}
	for _, thing := range slices.Compact(slices.Sorted(slices.Values(things))) {
		if err := c.add(thing); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	return c, nil
}

func (c *claim) add(thing string) error {
	owned.Lock()
	defer owned.Unlock()
	l := owned.locks[thing]
	if l == nil {
		file, err := lockFile(thing)
		if err != nil {
			return err
		}
		l = &lock{file: file}
		owned.locks[thing] = l
	} else if l.open && c.open {
		return &BusyError{thing, os.Getpid()}
	}
	l.claims, l.open, c.things = l.claims+1, l.open || c.open, append(c.things, thing)
	return nil
}

func (c *claim) Close() error {
	owned.Lock()
	defer owned.Unlock()
	for _, thing := range c.things {
		l := owned.locks[thing]
		if l.claims, l.open = l.claims-1, l.open && !c.open; l.claims == 0 {
			_ = os.Remove(l.file.Name()) // another user's file stays, and does no harm
			l.file.Close()
			delete(owned.locks, thing)
		}
	}
	c.things = nil
	return nil
}

// lockPath is the same for every user of the machine.
func lockPath(thing string) string {
	dir := "/run/lock"
	if info, err := os.Stat(dir); err != nil || info.Mode()&0o002 == 0 {
		dir = "/tmp"
	}
	if strings.HasPrefix(thing, "interface ") || strings.HasPrefix(thing, "tcp://127.") || strings.HasPrefix(thing, "tcp://[::1]") {
		namespace, _ := os.Readlink("/proc/self/ns/net")
		thing += namespace
	}
	return filepath.Join(dir, fmt.Sprintf("v2gbench-%.200s.lock", url.QueryEscape(thing)))
}

func lockFile(thing string) (*os.File, error) {
	for path := lockPath(thing); ; {
		file, err := openShared(path)
		if err != nil {
			return nil, fmt.Errorf("locking %s: %w", thing, err)
		}
		whole := unix.Flock_t{Type: unix.F_WRLCK}
		err = unix.FcntlFlock(file.Fd(), unix.F_SETLK, &whole)
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
			if err = unix.FcntlFlock(file.Fd(), unix.F_GETLK, &whole); err == nil && whole.Type != unix.F_UNLCK {
				err = &BusyError{thing, max(int(whole.Pid), 0)}
			}
		} else if err == nil && isAt(file, path) {
			return file, nil
		}
		// With no error, the holder let go just now.
		if file.Close(); err != nil {
			return nil, err
		}
	}
}

// openShared creates only what is not there: in a folder that all may write to, Linux refuses O_CREAT on another's file.
func openShared(path string) (*os.File, error) {
	for {
		file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOFOLLOW, 0)
		if !errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
		if file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666); err == nil {
			_ = file.Chmod(0o666) // whatever the umask; without it only other users are refused
		}
		if !errors.Is(err, fs.ErrExist) {
			return file, err
		}
	}
}

func isAt(file *os.File, path string) bool {
	ours, _ := file.Stat()
	there, err := os.Lstat(path)
	return err == nil && os.SameFile(ours, there)
}
