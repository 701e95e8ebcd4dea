// Package tlswire reads TLS from the side: it splits the two byte streams of a connection into records and handshake
// messages, and decrypts them with a key log. It takes no part in a handshake, and serves live runs and captures alike.
package tlswire

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
)

// A Kind says what an [Item] is.
type Kind int

// The kinds.
const (
	Handshake   Kind = iota + 1 // Name, and Data from the type byte on
	Alert                       // Name, Code, Fatal
	Data                        // application bytes in Data
	Encrypted                   // a record that no key opens: Size, IsAlert
	Established                 // both ends have sent Finished: Version, Suite
	Broken                      // not TLS, as Name explains; nothing more comes of this direction
)

// An Item is one thing found in a stream. Its Data is the caller's to keep.
type Item struct {
	Kind           Kind
	Name           string
	Data           []byte
	Code           uint8
	Fatal, IsAlert bool
	Size           int
	Version, Suite uint16
}

// Record types, and limits.
const (
	recordChangeCipher = 20
	recordAlert        = 21
	recordHandshake    = 22
	recordData         = 23

	HeaderSize     = 5
	maxRecordSize  = 1<<14 + 2048
	maxMessageSize = 1 << 18
)

// RecordSize returns the whole length of the record that begins with header, or 0 if that is no record's header.
func RecordSize(header []byte) int {
	if len(header) < HeaderSize || header[0] < recordChangeCipher || header[0] > recordData || header[1] != 3 {
		return 0
	}
	if n := int(binary.BigEndian.Uint16(header[3:])); n <= maxRecordSize {
		return HeaderSize + n
	}
	return 0
}

// A Decoder follows one connection. It is not safe for concurrent use.
type Decoder struct {
	keys                       *Keys
	clientRandom, serverRandom []byte
	version, suite             uint16
	encryptThenMAC             bool
	established                bool
	client, server             direction
}

type direction struct {
	fromClient       bool
	records, message []byte // incomplete ones
	broken, finished bool
	protected        bool // records are encrypted from here on
	opener           opener
	sequence         uint64
	missed           uint64 // TLS 1.3 records that were not opened
	secret           []byte // the TLS 1.3 traffic secret behind opener
	largest          int
}

// NewDecoder returns a decoder that looks secrets up as it needs them, so keys may still grow. It may be nil.
func NewDecoder(keys *Keys) *Decoder {
	return &Decoder{keys: keys, client: direction{fromClient: true}}
}

func (d *Decoder) direction(fromClient bool) *direction {
	if fromClient {
		return &d.client
	}
	return &d.server
}

// LargestFragment returns the size of the largest plaintext that one end has put into a record.
func (d *Decoder) LargestFragment(fromClient bool) int { return d.direction(fromClient).largest }

// Feed takes the next bytes of one direction, and returns what they complete.
func (d *Decoder) Feed(fromClient bool, data []byte) []Item {
	dir := d.direction(fromClient)
	if dir.broken {
		return nil
	}
	var items []Item
	rest := append(dir.records, data...)
	for len(rest) >= HeaderSize && !dir.broken {
		size := RecordSize(rest)
		if size == 0 {
			return append(items, dir.fail("% x is not the header of a TLS record", rest[:HeaderSize]))
		}
		if len(rest) < size {
			break
		}
		items = d.record(items, dir, rest[:size])
		rest = rest[size:]
	}
	dir.records = append(dir.records[:0], rest...)
	return items
}

func (dir *direction) fail(format string, args ...any) Item {
	dir.broken = true
	return Item{Kind: Broken, Name: fmt.Sprintf(format, args...)}
}

func (d *Decoder) record(items []Item, dir *direction, record []byte) []Item {
	kind, body := record[0], record[HeaderSize:]
	if kind == recordChangeCipher {
		if d.version != tls.VersionTLS13 {
			dir.protected, dir.opener, dir.sequence = true, nil, 0
		}
		return items
	}
	// A capture may begin in mid-session, when all is encrypted already.
	if dir.protected || kind == recordData || kind == recordAlert && len(body) > 2 {
		var ok bool
		if kind, body, ok = d.open(dir, record); !ok {
			items = append(items, Item{Kind: Encrypted, Size: len(record), IsAlert: record[0] == recordAlert})
			if record[0] == recordHandshake { // in TLS 1.2 this can only be Finished
				items = d.finish(items, dir)
			}
			return items
		}
	}
	dir.largest = max(dir.largest, len(body))
	switch {
	case kind == recordHandshake:
		return d.messages(items, dir, body)
	case kind == recordAlert && len(body) == 2:
		// TLS 1.3 ignores the level: all but two alerts are fatal.
		fatal := body[0] == 2 || d.version == tls.VersionTLS13 && body[1] != alertCloseNotify && body[1] != alertUserCanceled
		return append(items, Item{Kind: Alert, Name: AlertName(body[1]), Code: body[1], Fatal: fatal})
	case kind != recordData:
		return append(items, dir.fail("a record of type %d with %d bytes", kind, len(body)))
	case len(body) == 0:
		return items
	}
	return append(items, Item{Kind: Data, Data: body})
}

func (d *Decoder) messages(items []Item, dir *direction, body []byte) []Item {
	dir.message = append(dir.message, body...)
	for len(dir.message) >= 4 {
		size := 4 + int(binary.BigEndian.Uint32(dir.message)&0xffffff)
		if size > maxMessageSize {
			return append(items, dir.fail("a handshake message of %d bytes; the limit is %d", size, maxMessageSize))
		}
		if len(dir.message) < size {
			break
		}
		message := bytes.Clone(dir.message[:size])
		dir.message = dir.message[size:]
		items = append(items, Item{Kind: Handshake, Name: MessageName(message), Data: message})
		switch message[0] {
		case TypeClientHello, TypeServerHello:
			d.hello(message)
		case TypeFinished:
			items = d.finish(items, dir)
		case typeKeyUpdate:
			d.updateKey(dir)
		}
	}
	return items
}

func (d *Decoder) hello(message []byte) {
	hello, err := ParseHello(message)
	switch {
	case err != nil:
	case message[0] == TypeClientHello:
		d.clientRandom = hello.Random
	default:
		d.serverRandom, d.version, d.suite = hello.Random, hello.Versions[0], hello.Suites[0]
		d.encryptThenMAC = hello.Extensions.Has(extEncryptThenMAC)
	}
}

func (d *Decoder) finish(items []Item, dir *direction) []Item {
	if d.version == tls.VersionTLS13 && !dir.finished {
		dir.opener, dir.sequence, dir.missed = nil, 0, 0
	}
	dir.finished = true
	if d.established || d.version == 0 || !d.client.finished || !d.server.finished {
		return items
	}
	d.established = true
	return append(items, Item{Kind: Established, Version: d.version, Suite: d.suite})
}
