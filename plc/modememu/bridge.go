package modememu

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
)

// Bridge attaches the modem to an interface, such as one end of a veth pair whose other end is the host's. Once two
// bridged modems have joined, IPv6 passes between them too. Close returns any error that ended the bridge early.
func (m *Modem) Bridge(iface string) (io.Closer, error) {
	tap, err := plc.OpenTap(iface)
	if err != nil {
		return nil, err
	}
	b := &bridge{tap: tap, port: m.attach(homeplug.MAC{}, true)}
	b.pumps.Go(func() { b.err = b.fromHost() })
	b.pumps.Go(b.toHost)
	return b, nil
}

type bridge struct {
	tap   *plc.Tap
	port  *port
	pumps sync.WaitGroup
	err   error
}

func (b *bridge) Close() error {
	err := errors.Join(b.tap.Close(), b.port.Close())
	b.pumps.Wait()
	if errors.Is(b.err, net.ErrClosed) {
		return err
	}
	return errors.Join(b.err, err)
}

func (b *bridge) fromHost() error {
	for {
		f, sent, err := b.tap.ReadFrame()
		if err != nil {
			return err
		}
		if sent {
			continue
		}
		for _, data := range finishOffload(f.Data) {
			if _, err := b.port.WriteFrame(data); err != nil {
				return err
			}
		}
	}
}

func (b *bridge) toHost() {
	for {
		f, err := b.port.ReadFrame()
		if err != nil {
			return
		}
		// A frame that the interface will not take is lost, as on a wire.
		_ = b.tap.Inject(f.Data)
	}
}

// Offsets in an Ethernet frame that holds IPv6.
const (
	lengthAt    = ethernetHeader + 4
	protocolAt  = ethernetHeader + 6
	addressesAt = ethernetHeader + 8
	transportAt = ethernetHeader + 40
	maxFrame    = ethernetHeader + 1500
)

// finishOffload does what a veth leaves to hardware that is not there: TCP segmentation and checksums.
func finishOffload(frame []byte) [][]byte {
	const ipv6, tcp, udp, tcpHeader, udpHeader, finAndPush = 0x86DD, 6, 17, 20, 8, 0x09
	be := binary.BigEndian
	if len(frame) < transportAt+udpHeader || be.Uint16(frame[ethernetHeader-2:]) != ipv6 {
		return [][]byte{frame}
	}
	if frame[protocolAt] == udp {
		return [][]byte{withChecksum(frame, transportAt+6)}
	}
	if frame[protocolAt] != tcp || len(frame) < transportAt+tcpHeader {
		return [][]byte{frame}
	}
	headers := min(transportAt+max(int(frame[transportAt+12]>>4)*4, tcpHeader), len(frame))
	var segments [][]byte
	for at := headers; at < len(frame) || segments == nil; at += maxFrame - headers {
		end := min(at+maxFrame-headers, len(frame))
		segment := append(bytes.Clone(frame[:headers]), frame[at:end]...)
		be.PutUint16(segment[lengthAt:], uint16(len(segment)-transportAt))
		be.PutUint32(segment[transportAt+4:], be.Uint32(frame[transportAt+4:])+uint32(at-headers))
		if end < len(frame) {
			segment[transportAt+13] &^= finAndPush
		}
		segments = append(segments, withChecksum(segment, transportAt+16))
	}
	return segments
}

func withChecksum(frame []byte, at int) []byte {
	frame[at], frame[at+1] = 0, 0
	sum := uint64(frame[protocolAt]) + uint64(len(frame)-transportAt)
	for i, b := range frame[addressesAt:] {
		sum += uint64(b) << (8 * (1 - i%2))
	}
	// In one's complement 0xFFFF is zero too, and UDP takes a real zero for no checksum.
	binary.BigEndian.PutUint16(frame[at:], uint16(0xFFFF-sum%0xFFFF))
	return frame
}
