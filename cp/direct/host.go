package direct

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/warthog618/go-gpiocdev"
	"periph.io/x/conn/v3/physic"
	"periph.io/x/conn/v3/spi"
	"periph.io/x/host/v3/sysfs"

	"v2gbench/cp"
)

// host is this machine's devices. It uses only what the kernel offers, so it is the same on a Pi 4 and a Pi 5 and
// needs no root. periph.io's own PWM does neither, and its GPIO throws the time of an edge away.
type host struct {
	pwmClass string // in place of /sys/class/pwm
}

const (
	consumer    = "v2gbench"
	overlayHint = "add dtoverlay=pwm-2chan,pin=12,func=4,pin2=13,func2=4 (for GPIO18 and 19, dtoverlay=pwm-2chan) to /boot/firmware/config.txt and reboot"
)

// pwmBlocks tells the PWM blocks that reach the header by their addresses, since chip numbers change between kernels
// and another block of the Pi 5 drives its fan.
var pwmBlocks = map[string]map[string]int{
	"1f00098000.pwm": {"GPIO12": 0, "GPIO13": 1, "GPIO18": 2, "GPIO19": 3}, // Pi 5
	"20c000.pwm":     {"GPIO12": 0, "GPIO13": 1, "GPIO18": 0, "GPIO19": 1}, // Pi 4 and earlier
}

// PWM implements Board.
func (h host) PWM(name string) (PWM, error) {
	chip, channel, err := findPWM(cmp.Or(h.pwmClass, "/sys/class/pwm"), name)
	if err != nil {
		return nil, err
	}
	dir := pwmDir(filepath.Join(chip, "pwm"+strconv.Itoa(channel)))
	if _, err := os.Stat(string(dir)); err != nil {
		if err := pwmDir(chip).Set("export", strconv.Itoa(channel)); err != nil {
			return nil, advise(err, "gpio", overlayHint)
		}
	}
	// udev hands the new files to the group a moment after they appear.
	for deadline := time.Now().Add(2 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		if err = dir.writable(); err == nil {
			return dir, nil
		} else if time.Now().After(deadline) {
			return nil, advise(err, "gpio", overlayHint)
		}
	}
}

func findPWM(class, name string) (chip string, channel int, err error) {
	if chip, number, ok := strings.Cut(name, ":"); ok {
		channel, err := strconv.Atoi(number)
		if err != nil || channel < 0 || !strings.HasPrefix(chip, "pwmchip") || filepath.Base(chip) != chip {
			return "", 0, errors.New("a chip and channel is written as pwmchip0:1")
		}
		return filepath.Join(class, chip), channel, nil
	}
	chips, _ := filepath.Glob(filepath.Join(class, "pwmchip*"))
	for _, chip := range chips {
		device, _ := os.Readlink(filepath.Join(chip, "device"))
		for address, channels := range pwmBlocks {
			if !strings.HasSuffix(device, address) {
				continue
			} else if channel, ok := channels[name]; ok {
				return chip, channel, nil
			}
			return "", 0, errors.New("only GPIO12, GPIO13, GPIO18 and GPIO19 have hardware PWM")
		}
	}
	return "", 0, fmt.Errorf("%s has no Raspberry Pi PWM block; %s, or on another board name the channel, as in pwmchip0:1", class, overlayHint)
}

type pwmDir string

func (d pwmDir) Get(file string) (string, error) {
	b, err := os.ReadFile(filepath.Join(string(d), file))
	return strings.TrimSpace(string(b)), err
}

func (d pwmDir) Set(file, value string) error {
	f, err := os.OpenFile(filepath.Join(string(d), file), os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(value)
	return errors.Join(err, f.Close())
}

func (d pwmDir) writable() error {
	for _, file := range []string{"period", "duty_cycle", "enable"} {
		if err := probe(filepath.Join(string(d), file), os.O_WRONLY); err != nil {
			return err
		}
	}
	return nil
}

func probe(path string, flag int) error {
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return err
	}
	return f.Close()
}

func advise(err error, group, otherwise string) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; join the group %s (sudo usermod -aG %[2]s $USER) and log in again", err, group)
	}
	return fmt.Errorf("%w; %s", err, otherwise)
}

// SPI implements Board.
func (host) SPI(device string, clock cp.Hertz) (SPI, error) {
	var bus, chipSelect int
	if _, err := fmt.Sscanf(device, "/dev/spidev%d.%d", &bus, &chipSelect); err != nil {
		return nil, fmt.Errorf("the SPI device %q should be written as /dev/spidev1.0", device)
	}
	// periph.io's error would hide the cause.
	if err := probe(device, os.O_RDWR); err != nil {
		return nil, advise(err, "spi", "add dtoverlay=spi1-1cs (for bus 0, dtparam=spi=on) to /boot/firmware/config.txt and reboot")
	}
	port, err := sysfs.NewSPI(bus, chipSelect)
	if err != nil {
		return nil, err
	}
	conn, err := port.Connect(physic.Frequency(clock)*physic.Hertz, spi.Mode0, 8)
	if err != nil {
		return nil, errors.Join(err, port.Close())
	}
	return struct {
		spi.Conn
		io.Closer
	}{conn, port}, nil
}

// Output implements Board.
func (host) Output(name string) (Pin, error) {
	line, err := request(name, gpiocdev.AsOutput(0))
	if err != nil {
		return nil, err
	}
	return line, nil
}

// Edges implements Board.
func (host) Edges(name string) (Edges, error) {
	e := &edgeLog{}
	line, err := request(name, gpiocdev.AsInput, gpiocdev.WithBothEdges, gpiocdev.WithEventBufferSize(256), gpiocdev.WithEventHandler(e.add))
	if err != nil {
		return nil, err
	}
	e.Closer = line
	return e, nil
}

func request(name string, options ...gpiocdev.LineReqOption) (*gpiocdev.Line, error) {
	chips, _ := filepath.Glob("/dev/gpiochip*")
	if len(chips) == 0 {
		return nil, errors.New("this machine has no /dev/gpiochip device")
	} else if err := probe(chips[0], os.O_RDONLY); err != nil {
		return nil, advise(err, "gpio", "check the device")
	}
	chip, offset, err := gpiocdev.FindLine(name)
	if err != nil {
		return nil, errors.New("no such pin; gpioinfo lists the names, such as GPIO17")
	}
	line, err := gpiocdev.RequestLine(chip, offset, append(options, gpiocdev.WithConsumer(consumer))...)
	if err != nil {
		return nil, fmt.Errorf("%w; another program or an overlay may hold the pin, which gpioinfo shows", err)
	}
	return line, nil
}

const keptEdges = 128

type edgeLog struct {
	io.Closer
	mu    sync.Mutex
	edges []Edge
}

func (e *edgeLog) add(event gpiocdev.LineEvent) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.edges) == keptEdges {
		e.edges = slices.Delete(e.edges, 0, keptEdges/2)
	}
	e.edges = append(e.edges, Edge{event.Timestamp, event.Type == gpiocdev.LineEventRisingEdge})
}

func (e *edgeLog) Drain(into []Edge) []Edge {
	e.mu.Lock()
	defer e.mu.Unlock()
	into, e.edges = append(into, e.edges...), e.edges[:0]
	return into
}
