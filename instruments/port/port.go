// Package port opens a device's address as users write it: a serial port, a TCP socket or a USBTMC device.
// All three get working deadlines, and errors that say how to mend them.
package port

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"go.bug.st/serial"

	"v2gbench/instruments"
)

const connectTimeout = 2 * time.Second

// Address is where a device is. Make one with Parse.
type Address struct {
	tcp  string // host:port
	path string
	line string // such as "9600 8N1"
	mode serial.Mode
}

var linePattern = regexp.MustCompile(`^(\d{2,7})(?:[ ,/-]+([5-8])-?([NEO])-?([12]))?$`)

// Parse reads an address: "tcp://host:port", "/dev/usbtmc0", or a serial port's path. A serial port runs at line,
// such as "19200 8E1" or "115200" (8N1), unless the address has its own after a space: "/dev/ttyUSB0 9600 8N1".
func Parse(address, line string) (Address, error) {
	address = strings.TrimSpace(address)
	if scheme, rest, ok := strings.Cut(address, "://"); ok && strings.EqualFold(scheme, "tcp") {
		rest = strings.TrimSuffix(rest, "/")
		host, number, err := net.SplitHostPort(rest)
		if n, bad := strconv.ParseUint(number, 10, 16); err != nil || bad != nil || n == 0 || host == "" {
			return Address{}, fmt.Errorf("address %q needs a host and a port, as in tcp://192.168.0.2:5025", address)
		}
		return Address{tcp: rest}, nil
	}
	if !filepath.IsAbs(address) {
		return Address{}, fmt.Errorf("address %q is none of /dev/ttyUSB0, /dev/usbtmc0 or tcp://host:port", address)
	}
	path, own, hasOwn := strings.Cut(address, " ")
	if hasOwn {
		line = own
	}
	if isUSBTMC(path) {
		return Address{path: path}, nil
	}
	m := linePattern.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(line)))
	if m == nil {
		return Address{}, fmt.Errorf("%q: serial settings %q should be a baud rate and framing, as in \"9600 8N1\"", path, line)
	}
	if m[2] == "" {
		m[2], m[3], m[4] = "8", "N", "1"
	}
	a := Address{path: path, line: m[1] + " " + m[2] + m[3] + m[4]}
	a.mode.BaudRate, _ = strconv.Atoi(m[1])
	if a.mode.BaudRate < 50 {
		return Address{}, fmt.Errorf("%q: %s is no baud rate; a common one is 9600", path, m[1])
	}
	a.mode.DataBits = int(m[2][0] - '0')
	a.mode.Parity = map[string]serial.Parity{"N": serial.NoParity, "E": serial.EvenParity, "O": serial.OddParity}[m[3]]
	if m[4] == "2" {
		a.mode.StopBits = serial.TwoStopBits
	}
	return a, nil
}

// isUSBTMC follows links, since a udev rule may have given the device another name.
func isUSBTMC(path string) bool {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return strings.HasPrefix(filepath.Base(path), "usbtmc")
}

// String returns the address in a form that Parse reads.
func (a Address) String() string {
	if a.tcp != "" {
		return "tcp://" + a.tcp
	}
	return strings.TrimSpace(a.path + " " + a.line)
}

// Device names what is at the address, the same however it was written: without serial settings, and past any links.
func (a Address) Device() string {
	if host, number, err := net.SplitHostPort(strings.ToLower(a.tcp)); err == nil {
		if host == "localhost" {
			host = "127.0.0.1"
		}
		return "tcp://" + net.JoinHostPort(host, strings.TrimLeft(number, "0"))
	}
	if target, err := filepath.EvalSymlinks(a.path); err == nil {
		return target
	}
	return filepath.Clean(a.path)
}

// Baud returns a serial port's speed, and 0 for the other kinds.
func (a Address) Baud() int { return a.mode.BaudRate }

// Dial opens the address. As a method value it is an instruments.Dial.
func (a Address) Dial(ctx context.Context) (instruments.Conn, error) {
	var conn instruments.Conn
	var err error
	switch {
	case a.tcp != "":
		conn, err = (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", a.tcp)
	case isUSBTMC(a.path):
		conn, err = openUSBTMC(a.path)
	default:
		conn, err = openSerial(a.path, a.mode)
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w; %s", a, err, a.advice(err))
	}
	return conn, nil
}

func (a Address) advice(err error) string {
	var unknownHost *net.DNSError
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return "check the port number, and that no other program is connected to the device"
	case errors.As(err, &unknownHost):
		return "check the host name, or give the device's IP address"
	case a.tcp != "":
		return "check the network cable, and the IP address set on the device"
	case errors.Is(err, fs.ErrNotExist):
		return "check that the device is plugged in and powered; " + present()
	case errors.Is(err, fs.ErrPermission) && isUSBTMC(a.path):
		return `add a udev rule such as KERNEL=="usbtmc*", GROUP="dialout", MODE="0660", and join that group`
	case errors.Is(err, fs.ErrPermission):
		return "join the group dialout (sudo usermod -aG dialout $USER) and log in again"
	case errors.Is(err, syscall.EBUSY):
		return "another device of the rig has it open, or a program such as ModemManager; fuser -v " + a.path + " names it"
	}
	return "check that it is a serial port and has these settings; " + present()
}

// present lists the ports that the user may have meant.
func present() string {
	var found []string
	for _, pattern := range []string{"/dev/ttyUSB*", "/dev/ttyACM*", "/dev/ttyAMA*", "/dev/usbtmc*"} {
		paths, _ := filepath.Glob(pattern)
		found = append(found, paths...)
	}
	if len(found) == 0 {
		return "this machine shows no USB serial or USBTMC device"
	}
	return "this machine has " + strings.Join(found, ", ")
}
