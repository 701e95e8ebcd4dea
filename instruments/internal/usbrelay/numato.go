package usbrelay

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/link"
)

// OpenNumato identifies a Numato board. It uses no mask commands, which the small boards lack.
func OpenNumato(ctx context.Context, name string, dial instruments.Dial, channels int) (*Board, error) {
	b := &Board{}
	d := &b.dialog
	var version string
	d.Name, d.Dial, d.Timeout = name, dial, time.Second
	d.Split, d.Probe = splitPrompts, []byte("ver\r")
	d.IsProbe = func(reply []byte) bool {
		echo, result := parseNumato(reply)
		if echo == "ver" {
			version = result
		}
		return echo == "ver"
	}
	d.Silence = func(request, _ []byte) error {
		return fmt.Errorf("%w to %q in %v; check that this port is the Numato board, and that ModemManager leaves it alone",
			instruments.ErrNoReply, link.Printable(request), d.Timeout)
	}
	b.command = func(channel int, on bool) error {
		command := "relay " + onOff(on) + " " + numatoChannel(channel)
		if !on {
			return d.Force([]byte(command + "\r"))
		}
		_, err := askNumato(d, command)
		return err
	}
	b.confirm = func(channel int, on bool) error {
		got, err := readNumato(d, channel)
		if err == nil && got != on {
			err = fmt.Errorf("%w to switch %s relay %d; unplug the board and plug it in again", instruments.ErrRefused, onOff(on), channel)
		}
		return err
	}
	return b.open(ctx, channels, 32, func() error {
		// This ends whatever another program left half typed.
		if err := d.Force([]byte("\r")); err != nil {
			return err
		}
		id, err := askNumato(d, "id get")
		if err != nil {
			return err
		}
		b.identity = instruments.Identity{Maker: "Numato", Model: "USB relay board", Serial: id, Firmware: version}
		_, err = readNumato(d, channels)
		return err
	})
}

func onOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

func numatoChannel(channel int) string {
	return strings.ToUpper(strconv.FormatInt(int64(channel-1), 32))
}

func splitPrompts(data []byte, _ bool) (int, []byte, error) {
	if end := bytes.IndexByte(data, '>'); end >= 0 {
		return end + 1, data[:end], nil
	}
	return 0, nil, nil
}

func parseNumato(reply []byte) (echo, result string) {
	if end := bytes.IndexAny(reply, "\r\n"); end >= 0 {
		return link.Printable(reply[:end]), link.Printable(reply[end:])
	}
	return link.Printable(reply), ""
}

func askNumato(d *link.Dialog, command string) (string, error) {
	reply, err := d.Ask([]byte(command + "\r"))
	if err != nil {
		return "", err
	}
	echo, result := parseNumato(reply)
	if !strings.EqualFold(echo, command) {
		d.Distrust()
		return "", fmt.Errorf("%w %q and echoed %.40q; check that no other program uses the port", instruments.ErrRefused, command, echo)
	}
	return result, nil
}

func readNumato(d *link.Dialog, channel int) (bool, error) {
	state, err := askNumato(d, "relay read "+numatoChannel(channel))
	if err == nil && state != "on" && state != "off" {
		err = fmt.Errorf("%w to read relay %d, and said %.40q; check the number of channels", instruments.ErrRefused, channel, state)
	}
	return state == "on", err
}
