package port_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"v2gbench/instruments"
	"v2gbench/instruments/port"
)

var addresses = map[string]string{
	" TCP://10.0.0.2:5025/ ":    "tcp://10.0.0.2:5025",
	"tcp://[fe80::1%eth0]:8462": "tcp://[fe80::1%eth0]:8462",
	"/dev/ttyUSB0":              "/dev/ttyUSB0 19200 8E1",
	"/dev/ttyUSB0 115200":       "/dev/ttyUSB0 115200 8N1",
	"/dev/ttyUSB0  9600,7-o-2":  "/dev/ttyUSB0 9600 7O2",
	"/dev/usbtmc0":              "/dev/usbtmc0",
	"tcp://10.0.0.2":            "",
	"tcp://:5025":               "",
	"tcp://load:70000":          "",
	"COM3":                      "",
	"":                          "",
	"/dev/ttyUSB0 fast":         "",
	"/dev/ttyUSB0 00":           "",
}

func TestParse(t *testing.T) {
	for text, want := range addresses {
		if a, err := port.Parse(text, "19200 8E1"); a.String() != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %q, %v", text, a, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range addresses {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := port.Parse(text, "9600"); err == nil {
			if again, err := port.Parse(a.String(), "1200"); err != nil || again.Baud() != a.Baud() {
				t.Errorf("%q gives %q, then %q, %v", text, a, again, err)
			}
		}
	})
}

func dial(t *testing.T, path string) (instruments.Conn, error) {
	t.Helper()
	a, err := port.Parse(path, "9600")
	if err != nil {
		t.Fatal(err)
	}
	return a.Dial(t.Context())
}

func TestAdvice(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "file"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"absent": "plugged in", "usbtmc0": "plugged in", "file": "is a serial port"} {
		path := filepath.Join(dir, name)
		if _, err := dial(t, path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestSerial(t *testing.T) {
	master, slave, err := pty.Open()
	if err != nil {
		t.Skipf("no pseudo-terminal: %v", err)
	}
	defer master.Close()
	defer slave.Close()
	conn, err := dial(t, slave.Name())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	got := make([]byte, 256)
	_ = conn.SetDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := conn.Read(got); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("reading a quiet line gives %v", err)
	}
	if _, err := conn.Write(got); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("writing too late gives %v", err)
	}

	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	for _, ends := range [][2]io.ReadWriter{{conn, master}, {master, conn}} {
		_, sendErr := ends[0].Write(all)
		if _, err := io.ReadFull(ends[1], got); sendErr != nil || err != nil || string(got) != string(all) {
			t.Fatalf("got % X: %v, %v", got, sendErr, err)
		}
	}

	master.Close()
	if _, err := conn.Read(got); err == nil || !strings.Contains(err.Error(), "unplugged") {
		t.Errorf("reading an unplugged port gives %v", err)
	}
}

func ExampleParse() {
	fmt.Println(port.Parse("/dev/ttyUSB0", "19200 8E1"))
	// Output: /dev/ttyUSB0 19200 8E1 <nil>
}
