package capture

import (
	"bufio"
	"encoding/binary"
	"io"
	"time"
)

// A pcapngWriter writes one section with one Ethernet interface. It stands in for gopacket's, which links in every
// protocol that gopacket knows, and with them megabytes of a small board's memory.
type pcapngWriter struct {
	*bufio.Writer
	body []byte
}

var little = binary.LittleEndian

func newPcapngWriter(to io.Writer, comment, iface string) (*pcapngWriter, error) {
	const (
		optionComment, optionApplication = 1, 4
		optionName, optionResolution     = 2, 9
	)
	w := &pcapngWriter{Writer: bufio.NewWriter(to)}
	w.words(0x1a2b3c4d, 1, 0xffffffff, 0xffffffff) // byte order, version 1.0, length not known
	w.option(optionApplication, "v2gbench")
	w.option(optionComment, comment)
	w.words(0)
	if err := w.block(blockSection); err != nil {
		return nil, err
	}
	w.words(1, 0) // Ethernet, with no limit on a frame's length
	w.option(optionName, iface)
	w.option(optionResolution, "\x09") // nanoseconds
	w.words(0)
	return w, w.block(blockInterface)
}

func (w *pcapngWriter) packet(at time.Time, data []byte) error {
	t := uint64(at.UnixNano())
	w.words(0, uint32(t>>32), uint32(t), uint32(len(data)), uint32(len(data)))
	w.body = append(w.body, data...)
	return w.block(blockPacket)
}

func (w *pcapngWriter) secrets(lines []byte) error {
	w.words(secretsTLS, uint32(len(lines)))
	w.body = append(w.body, lines...)
	return w.block(blockSecrets)
}

func (w *pcapngWriter) words(values ...uint32) {
	for _, v := range values {
		w.body = little.AppendUint32(w.body, v)
	}
}

func (w *pcapngWriter) option(code uint32, value string) {
	if value != "" {
		w.words(code | uint32(len(value))<<16)
		w.body = append(w.body, value...)
		w.pad()
	}
}

func (w *pcapngWriter) pad() { w.body = append(w.body, make([]byte, -len(w.body)&3)...) }

// block frames what has been gathered. A failed write is sticky, so only the last need be checked.
func (w *pcapngWriter) block(kind uint32) error {
	w.pad()
	length := uint32(len(w.body) + 12)
	w.words(length)
	_, _ = w.Write(little.AppendUint32(little.AppendUint32(w.AvailableBuffer(), kind), length))
	_, err := w.Write(w.body)
	w.body = w.body[:0]
	return err
}
