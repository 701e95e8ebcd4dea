package gpio

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/warthog618/go-gpiocdev"
	"periph.io/x/conn/v3/driver/driverreg"
	periph "periph.io/x/conn/v3/gpio"
	"periph.io/x/host/v3/gpioioctl"
)

// Host is this machine's GPIO, through periph.io's character-device driver. It never calls host.Init, which would
// swap in memory-mapped pins that are wrong on a Pi 5.
//
// Two things that periph.io cannot do safely go through gpiocdev: an output that must start high, since periph.io
// drives a new output low first and so pulses an active-low relay; and inputs, since it reports a failed read as low.
type Host struct{}

const (
	consumer   = "v2gbench"
	claimError = "%w; another program or an overlay may hold the pin, which gpioinfo shows"
)

// Output implements Board.
func (Host) Output(name string, initial periph.Level) (OutputPin, error) {
	chip, line, err := findLine(name)
	if err != nil {
		return nil, err
	}
	if initial == periph.High {
		return request(chip, line, gpiocdev.AsOutput(1))
	}
	if err := line.Out(periph.Low); err != nil {
		line.Close()
		return nil, fmt.Errorf(claimError, err)
	}
	return periphLine{line}, nil
}

// Input implements Board.
func (Host) Input(name string, pull periph.Pull) (InputPin, error) {
	chip, line, err := findLine(name)
	if err != nil {
		return nil, err
	}
	bias := gpiocdev.WithPullDown
	if pull == periph.PullUp {
		bias = gpiocdev.WithPullUp
	}
	return request(chip, line, gpiocdev.AsInput, bias)
}

// findLine goes by name, since chip numbers change between kernels. A bare number stands for "GPIO" and the number.
func findLine(name string) (*gpioioctl.GPIOChip, *gpioioctl.GPIOLine, error) {
	paths, _ := filepath.Glob("/dev/gpiochip*")
	if len(paths) == 0 {
		return nil, nil, errors.New("this machine has no /dev/gpiochip device; use a USB or Modbus relay board")
	}
	f, err := os.Open(paths[0])
	if err != nil {
		return nil, nil, fmt.Errorf("%w; join the group gpio (sudo usermod -aG gpio $USER) and log in again", err)
	}
	f.Close()
	if _, err := driverreg.Init(); err != nil {
		return nil, nil, err
	}
	for _, chip := range gpioioctl.Chips {
		for _, line := range chip.Lines() {
			if name != "" && (strings.EqualFold(line.Name(), name) || line.Name() == "GPIO"+name) {
				return chip, line, nil
			}
		}
	}
	return nil, nil, errors.New("no such pin; gpioinfo lists the names, such as GPIO17")
}

type periphLine struct{ line *gpioioctl.GPIOLine }

func (p periphLine) Out(l periph.Level) error { return p.line.Out(l) }

func (p periphLine) Close() error {
	p.line.Close()
	return nil
}

type kernelLine struct{ *gpiocdev.Line }

func request(chip *gpioioctl.GPIOChip, line *gpioioctl.GPIOLine, options ...gpiocdev.LineReqOption) (kernelLine, error) {
	l, err := gpiocdev.RequestLine(chip.Path(), line.Number(), append(options, gpiocdev.WithConsumer(consumer))...)
	if err != nil {
		return kernelLine{}, fmt.Errorf(claimError, err)
	}
	return kernelLine{l}, nil
}

func (k kernelLine) Out(l periph.Level) error {
	if l == periph.High {
		return k.SetValue(1)
	}
	return k.SetValue(0)
}

func (k kernelLine) Read() (periph.Level, error) {
	v, err := k.Value()
	return v != 0, err
}
