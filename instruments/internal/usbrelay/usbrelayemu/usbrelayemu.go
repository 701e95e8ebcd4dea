// Package usbrelayemu emulates the LCUS and Numato relay boards. Each calls a function, which must not block, when a
// relay changes. Close each port when done.
package usbrelayemu

import (
	"bytes"
	"strings"
	"time"

	"v2gbench/instruments/emulator"
)

type bank struct {
	on       []bool
	switched func(channel int, on bool)
}

func (b bank) has(i int) bool { return i >= 0 && i < len(b.on) }

func (b bank) set(i int, on bool) {
	if b.has(i) && b.on[i] != on {
		b.on[i] = on
		b.switched(i+1, on)
	}
}

// LCUS starts a board that never replies, and misses a frame that follows another too soon.
func LCUS(channels int, switched func(channel int, on bool)) *emulator.Port {
	b := bank{make([]bool, channels), switched}
	return emulator.New(emulator.Protocol{
		Gap: 50 * time.Millisecond,
		Split: func(data []byte, _ bool) (int, []byte, error) {
			for i := 0; i+4 <= len(data); i++ {
				if f := data[i : i+4]; f[0] == 0xA0 && f[3] == f[0]+f[1]+f[2] {
					return i + 4, f, nil
				}
			}
			return max(0, len(data)-3), nil, nil
		},
		Answer: func(frame []byte) []byte {
			if frame[2] <= 1 {
				b.set(int(frame[1])-1, frame[2] == 1)
			}
			return nil
		},
	})
}

// Numato starts a board that echoes every line, and says nothing of those that it does not understand.
func Numato(channels int, switched func(channel int, on bool)) *emulator.Port {
	b := bank{make([]bool, channels), switched}
	return emulator.New(emulator.Protocol{
		Split: func(data []byte, _ bool) (int, []byte, error) {
			if end := bytes.IndexByte(data, '\r'); end >= 0 {
				return end + 1, data[:end], nil
			}
			return 0, nil, nil
		},
		Answer: func(line []byte) []byte {
			reply := string(line) + "\n\r"
			if result := b.numato(string(line)); result != "" {
				reply += result + "\n\r"
			}
			return []byte(reply + ">")
		},
	})
}

func (b bank) numato(line string) string {
	switch line {
	case "":
		return ""
	case "ver":
		return "00000008"
	case "id get":
		return "EMULATED"
	}
	i := strings.IndexByte("0123456789ABCDEFGHIJKLMNOPQRSTUV", line[len(line)-1])
	switch verb := line[:len(line)-1]; {
	case verb == "relay on ", verb == "relay off ":
		b.set(i, verb == "relay on ")
	case verb != "relay read " || !b.has(i):
	case b.on[i]:
		return "on"
	default:
		return "off"
	}
	return ""
}
