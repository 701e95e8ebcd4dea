package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"v2gbench/results/timeline"
)

// The file formats are read here and not by pcapgo, which keeps embedded secrets to itself and allocates whatever a
// damaged length asks for.

const (
	maxPacket = 1 << 18 // as in libpcap
	maxBlock  = 1 << 24

	blockSection   = 0x0A0D0D0A
	blockInterface = 1
	blockOldPacket = 2
	blockSimple    = 3
	blockPacket    = 6
	blockSecrets   = 10
	secretsTLS     = 0x544c534b
	maxInterfaces  = 1024
)

// ErrFormat says that a file is no capture.
var ErrFormat = errors.New("it is neither pcap nor pcapng")

// A record is a packet, or else the lines of a key log.
type record struct {
	data    []byte // good until the next is read
	secrets bool
	time    time.Time // zero if the packet has none
	tick    time.Duration
	link    uint16
	snapped bool
}

type fileInterface struct {
	link      uint16
	perSecond uint64
	offset    int64
}

// A file reads the records of pcap or pcapng.
type file struct {
	in         *bufio.Reader
	order      binary.ByteOrder
	interfaces []fileInterface
	pcapHeader int // the size of a record's header; 0 for pcapng
	offset     int64
	buf        []byte

	rebuilt, simulated, redacted bool
}

// Recognize reports whether a file that begins with these bytes is meant to be a capture.
func Recognize(start []byte) bool {
	f, _ := openFile(bytes.NewReader(start))
	return f != nil
}

// openFile returns a file even with an error, if it is a capture whose header is damaged.
func openFile(r io.Reader) (*file, error) {
	const bufferSize = 64 << 10
	f := &file{in: bufio.NewReaderSize(r, bufferSize), order: binary.LittleEndian}
	if magic, _ := f.in.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(f.in)
		if err != nil {
			return nil, fmt.Errorf("gzip header: %w", err)
		}
		f.in = bufio.NewReaderSize(unzipped, bufferSize)
	}
	magic, err := f.in.Peek(4)
	if err != nil {
		if errors.Is(err, io.EOF) {
			return nil, ErrFormat
		}
		return nil, err
	}
	if f.order.Uint32(magic) == blockSection {
		_, _, err = f.block()
	} else {
		err = f.openPcap(magic)
	}
	switch {
	case errors.Is(err, ErrFormat):
		return nil, err
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the capture ends inside its header")
	case err != nil:
		err = fmt.Errorf("the capture's header %w", describe(err))
	}
	return f, err
}

func (f *file) openPcap(magic []byte) error {
	if magic[0] == 0xa1 {
		f.order = binary.BigEndian
	}
	iface := fileInterface{perSecond: 1e6}
	f.pcapHeader = 16
	switch f.order.Uint32(magic) {
	case 0xa1b2c3d4:
	case 0xa1b23c4d:
		iface.perSecond = 1e9
	case 0xa1b2cd34: // the modified format of some routers
		f.pcapHeader = 24
	default:
		return ErrFormat
	}
	header, err := f.read(24)
	if err != nil {
		return err
	}
	iface.link = uint16(f.order.Uint32(header[20:]))
	f.interfaces = append(f.interfaces, iface)
	return nil
}

// read returns the next n bytes, which are good until the next call.
func (f *file) read(n int) ([]byte, error) {
	if n > cap(f.buf) {
		f.buf = make([]byte, n)
	}
	_, err := io.ReadFull(f.in, f.buf[:n])
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	f.offset += int64(n)
	return f.buf[:n], err
}

// next returns io.EOF at a clean end, and wraps io.ErrUnexpectedEOF at a cut.
func (f *file) next() (rec record, err error) {
	for ok := false; !ok && err == nil; {
		if _, err := f.in.Peek(1); err != nil {
			return rec, err
		}
		at := f.offset
		if f.pcapHeader > 0 {
			rec, err = f.pcapRecord()
			ok = true
		} else {
			rec, ok, err = f.block()
		}
		if err != nil {
			err = fmt.Errorf("the record at byte %d %w", at, describe(err))
		}
	}
	return rec, err
}

// A flaw completes the sentence "the record at byte N ...".
type flaw string

func (f flaw) Error() string { return string(f) }

func describe(err error) error {
	if errors.As(err, new(flaw)) {
		return err
	}
	return fmt.Errorf("cannot be read: %w", err)
}

func (f *file) pcapRecord() (record, error) {
	header, err := f.read(f.pcapHeader)
	if err != nil {
		return record{}, err
	}
	seconds, fraction := f.order.Uint32(header), f.order.Uint32(header[4:])
	captured, length := f.order.Uint32(header[8:]), f.order.Uint32(header[12:])
	if captured > maxPacket {
		return record{}, flaw(fmt.Sprintf("claims a length of %d bytes", captured))
	}
	if seconds|fraction|captured|length == 0 { // what a power cut leaves at the end of a file
		return record{}, flaw("is all zeros")
	}
	data, err := f.read(int(captured))
	iface := f.interfaces[0]
	return iface.record(uint64(seconds)*iface.perSecond+uint64(fraction), data, length), err
}

func (i fileInterface) record(ticks uint64, data []byte, length uint32) record {
	high, low := bits.Mul64(ticks%i.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, i.perSecond)
	seconds := max(0, min(int64(min(ticks/i.perSecond, math.MaxUint32))+i.offset, math.MaxUint32))
	return record{
		data: data, link: i.link, snapped: uint32(len(data)) < length,
		time: time.Unix(seconds, int64(nanoseconds)),
		tick: max(time.Duration(1e9/i.perSecond), time.Microsecond),
	}
}

// block reads a pcapng block, and reports whether it was a record.
func (f *file) block() (record, bool, error) {
	const framing = 12
	header, err := f.in.Peek(framing)
	if err != nil {
		_, err = f.read(framing)
		return record{}, false, err
	}
	kind := f.order.Uint32(header)
	if kind == blockSection {
		if f.order = binary.ByteOrder(binary.LittleEndian); header[8] == 0x1a {
			f.order = binary.BigEndian
		}
	}
	size := f.order.Uint32(header[4:])
	if size < framing || size > maxBlock || size%4 != 0 {
		return record{}, false, flaw(fmt.Sprintf("claims a length of %d bytes", size))
	}
	block, err := f.read(int(size))
	if err != nil {
		return record{}, false, err
	}
	if f.order.Uint32(block[size-4:]) != size {
		return record{}, false, flaw("has two lengths that differ")
	}
	return f.parse(kind, block[8:size-4])
}

func (f *file) parse(kind uint32, body []byte) (record, bool, error) {
	switch {
	case kind == blockSection && len(body) >= 16:
		f.interfaces = f.interfaces[:0]
		f.options(body[16:], f.sectionOption)
	case kind == blockInterface && len(body) >= 8 && len(f.interfaces) < maxInterfaces:
		f.interfaces = append(f.interfaces, fileInterface{link: f.order.Uint16(body), perSecond: 1e6})
		f.options(body[8:], f.interfaceOption)
	case kind == blockPacket || kind == blockOldPacket:
		rec, err := f.packet(kind, body)
		return rec, err == nil, err
	case kind == blockSimple && len(body) >= 4 && len(f.interfaces) > 0:
		length := f.order.Uint32(body)
		rec := f.interfaces[0].record(0, body[4:][:min(uint32(len(body)-4), length)], length)
		rec.time, rec.tick = time.Time{}, time.Hour // it has no time, so no interval may be judged by it
		return rec, true, nil
	case kind == blockSecrets && len(body) >= 8 && f.order.Uint32(body) == secretsTLS:
		return record{secrets: true, data: body[8:][:min(uint32(len(body)-8), f.order.Uint32(body[4:]))]}, true, nil
	}
	return record{}, false, nil
}

func (f *file) packet(kind uint32, body []byte) (record, error) {
	const headerLen = 20
	if len(body) < headerLen || f.order.Uint32(body[12:]) > uint32(min(len(body)-headerLen, maxPacket)) {
		return record{}, flaw("is shorter than the packet that it claims to hold")
	}
	id := f.order.Uint32(body)
	if kind == blockOldPacket {
		id = uint32(f.order.Uint16(body))
	}
	if id >= uint32(len(f.interfaces)) {
		return record{}, flaw(fmt.Sprintf("is from interface %d, which the file does not describe", id))
	}
	ticks := uint64(f.order.Uint32(body[4:]))<<32 | uint64(f.order.Uint32(body[8:]))
	return f.interfaces[id].record(ticks, body[headerLen:][:f.order.Uint32(body[12:])], f.order.Uint32(body[16:])), nil
}

func (f *file) options(b []byte, take func(code uint16, value []byte)) {
	for len(b) >= 4 {
		code, n := f.order.Uint16(b), int(f.order.Uint16(b[2:]))
		if b = b[4:]; code == 0 || n > len(b) {
			return
		}
		take(code, b[:n])
		b = b[min((n+3)&^3, len(b)):]
	}
}

func (f *file) sectionOption(code uint16, value []byte) {
	const comment = 1
	if code == comment {
		f.rebuilt = f.rebuilt || strings.Contains(string(value), rebuiltComment)
		f.simulated = f.simulated || strings.Contains(string(value), simulatedComment)
		f.redacted = f.redacted || strings.Contains(string(value), timeline.RedactedNote)
	}
}

func (f *file) interfaceOption(code uint16, value []byte) {
	const resolution, offset = 9, 14
	iface := &f.interfaces[len(f.interfaces)-1]
	switch {
	case code == resolution && len(value) == 1 && value[0] >= 0x80:
		iface.perSecond = 1 << min(value[0]&0x7f, 63)
	case code == resolution && len(value) == 1:
		iface.perSecond = uint64(math.Pow10(int(min(value[0], 18))))
	case code == offset && len(value) == 8:
		iface.offset = int64(f.order.Uint64(value))
	}
}
