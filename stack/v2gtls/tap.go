package v2gtls

import (
	"net"
	"sync"

	"v2gbench/stack/v2gtls/tlswire"
)

// A tap lies beneath the engine and shows each record to a decoder. It hands the engine one record at a time, so
// that the secrets that follow from a record are logged before the next is decoded.
type tap struct {
	net.Conn
	isClient bool
	bytes    func(sent bool, data []byte)
	item     func(sent bool, item tlswire.Item)

	buffer   [4096]byte
	unread   []byte
	header   []byte // of the record being read, while incomplete
	inRecord int    // bytes still to come of that record

	mu      sync.Mutex
	decoder *tlswire.Decoder
}

func (t *tap) Read(p []byte) (int, error) {
	if len(t.unread) == 0 {
		n, err := t.Conn.Read(t.buffer[:])
		if n == 0 {
			return 0, err
		}
		t.unread = t.buffer[:n]
		if t.bytes != nil {
			t.bytes(false, t.unread)
		}
	}
	n := min(len(p), len(t.unread))
	if t.inRecord > 0 {
		n = min(n, t.inRecord)
		t.inRecord -= n
	} else {
		n = min(n, tlswire.HeaderSize-len(t.header))
		if t.header = append(t.header, t.unread[:n]...); len(t.header) == tlswire.HeaderSize {
			t.inRecord, t.header = max(0, tlswire.RecordSize(t.header)-tlswire.HeaderSize), t.header[:0]
		}
	}
	copy(p, t.unread[:n])
	t.unread = t.unread[n:]
	t.decode(false, p[:n])
	return n, nil
}

func (t *tap) Write(p []byte) (int, error) {
	n, err := t.Conn.Write(p)
	if t.bytes != nil && n > 0 {
		t.bytes(true, p[:n])
	}
	t.decode(true, p[:n])
	return n, err
}

func (t *tap) decode(sent bool, data []byte) {
	t.mu.Lock()
	items := t.decoder.Feed(sent == t.isClient, data)
	t.mu.Unlock()
	for _, item := range items {
		if item.Kind != tlswire.Data {
			t.item(sent, item)
		}
	}
}
