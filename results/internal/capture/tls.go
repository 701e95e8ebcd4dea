package capture

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"

	"v2gbench/results/timeline"
)

const (
	recordHeaderLen = 5
	maxRecord       = 1<<14 + 2048

	recordChangeCipher = 20
	recordAlert        = 21
	recordHandshake    = 22
	recordData         = 23

	// maxLostRecords is how many sequence numbers are tried after a gap.
	maxLostRecords = 64
	// alertLen13 is the size of an encrypted alert in TLS 1.3.
	alertLen13 = recordHeaderLen + 2 + 1 + 16
)

// A tlsConn follows the records of a connection, and decrypts them if it can.
type tlsConn struct {
	conn           *conn
	ends           [2]tlsEnd
	randoms        [2][randomLen]byte
	greeted        bool // the ClientHello was seen
	version        uint16
	suite          uint16
	encryptThenMAC bool
	secrets        map[string][]byte
	established    bool
	handshakeOnly  bool // application data is of no interest
}

type tlsEnd struct {
	buf       []byte // the beginning of a record
	handshake []byte // the beginning of a handshake message
	adrift    bool   // bytes are missing, so the next record's number is not known
	encrypted bool   // TLS 1.2: it has changed its cipher
	finished  bool
	open      opener // nil without its secret
	seq       uint64
	traffic   []byte // TLS 1.3: the application secret, once that is in use
}

func startsRecord(b []byte) bool {
	return len(b) >= recordHeaderLen && b[0] >= recordChangeCipher && b[0] <= recordData && b[1] == 3 && b[2] <= 4 &&
		binary.BigEndian.Uint16(b[3:]) <= maxRecord
}

func (t *tlsConn) lose(from int) {
	end := &t.ends[from]
	end.buf, end.handshake, end.adrift = nil, nil, true
}

func (t *tlsConn) feed(from int, p piece) {
	end := &t.ends[from]
	rest := append(end.buf, p.data...)
	for len(rest) >= recordHeaderLen {
		if !startsRecord(rest) {
			if !end.adrift && t.conn.syn {
				t.conn.garbage(from, nil, rest, "not a TLS record")
			}
			t.lose(from)
			return
		}
		n := recordHeaderLen + int(binary.BigEndian.Uint16(rest[3:]))
		if n > len(rest) {
			break
		}
		t.record(from, rest[:n], p)
		rest = rest[n:]
	}
	end.buf = rest
}

func (t *tlsConn) record(from int, record []byte, p piece) {
	end, kind, content := &t.ends[from], record[0], record[recordHeaderLen:]
	protected := kind == recordData || end.encrypted || kind == recordAlert && len(content) > 2
	if protected {
		var ok bool
		if kind, content, ok = t.decrypt(from, record); !ok {
			t.unreadable(from, record)
			return
		}
	}
	switch c := t.conn; {
	case kind == recordChangeCipher && t.version != tls.VersionTLS13:
		end.encrypted, end.open, end.seq = true, t.opener(from), 0
	case kind == recordAlert && len(content) >= 2:
		const fatal = 2
		c.r.emit(&timeline.TLSAlert{
			Stamp: c.r.now, Conn: c.id, Party: parties[from], Fatal: content[0] == fatal, Code: content[1], Name: alertName(content[1]),
		})
	case kind == recordHandshake:
		t.handshakeBytes(from, content)
	case kind == recordData && len(content) > 0:
		t.establish()
		if p.data = content; !t.handshakeOnly {
			c.frame(from, p)
		}
	}
}

func (t *tlsConn) decrypt(from int, record []byte) (kind uint8, content []byte, ok bool) {
	end := &t.ends[from]
	tries := uint64(1)
	if end.adrift {
		tries = maxLostRecords
	}
	try := func(open opener, first uint64) bool {
		for seq := first; open != nil && seq < first+tries; seq++ {
			if kind, content, ok = open(seq, record); ok {
				end.open, end.seq, end.adrift = open, seq+1, false
				return true
			}
		}
		return false
	}
	if try(end.open, end.seq) {
		return kind, content, true
	}
	if end.open == nil && t.secrets != nil && len(t.secrets) < len(t.wanted()) {
		if t.findSecrets(); try(t.opener(from), end.seq) { // a secret can come long after its ServerHello
			return kind, content, true
		}
	}
	// The end of the handshake may have been missed, or its secret be wanting.
	if secret := t.secrets[labelTraffic[from]]; end.traffic == nil && try(suites[t.suite].opener13(secret), 0) {
		end.traffic = secret
		return kind, content, true
	}
	end.seq++
	return 0, nil, false
}

func (t *tlsConn) unreadable(from int, record []byte) {
	c, end := t.conn, &t.ends[from]
	_, supported := suites[t.suite]
	switch {
	case !t.greeted || t.version == 0:
		c.r.note("TLS cannot be decrypted, because the capture lacks the start of the handshake. The messages in it are not counted or judged.")
	case !supported || t.version < tls.VersionTLS12:
		c.r.note(fmt.Sprintf("TLS %s with cipher suite 0x%04X cannot be decrypted. The messages in it are not counted or judged.", versionName(t.version), t.suite))
	case end.open == nil:
		c.r.note("TLS was not decrypted, for want of its keys: give a key log with --keylog. The messages in it are not counted or judged.")
	default:
		c.r.note("Some TLS records do not decrypt with the keys given: the key log is wrong, or the records are damaged.")
	}
	c.framers[from].lose()
	c.r.emit(&timeline.TLSEncrypted{
		Stamp: c.r.now, Conn: c.id, Party: parties[from], Bytes: len(record) - recordHeaderLen, Alert: record[0] == recordAlert,
	})
	if record[0] == recordHandshake || t.version == tls.VersionTLS13 && from == client && len(record) > alertLen13 {
		t.finish(from)
	}
}

// finish notes an end's Finished. In TLS 1.3 the client's comes last.
func (t *tlsConn) finish(from int) {
	t.ends[from].finished = true
	if t.ends[client].finished && (t.ends[server].finished || t.version == tls.VersionTLS13) {
		t.establish()
	}
}

func (t *tlsConn) establish() {
	if c := t.conn; !t.established && t.version != 0 {
		t.established = true
		c.r.emit(&timeline.TLSEstablished{Stamp: c.r.now, Conn: c.id, Version: versionName(t.version), Suite: t.suite})
	}
}

// opener returns what decrypts an end's records at this point, or nil.
func (t *tlsConn) opener(from int) opener {
	switch s, master := suites[t.suite], t.secrets[labelMaster]; {
	case t.version == tls.VersionTLS13 && t.ends[from].finished:
		return s.opener13(t.ends[from].traffic)
	case t.version == tls.VersionTLS13:
		return s.opener13(t.secrets[labelHandshake[from]])
	case master != nil:
		return s.opener12(master, t.randoms, from, t.encryptThenMAC)
	}
	return nil
}

func (t *tlsConn) wanted() []string {
	if t.version == tls.VersionTLS13 {
		return labels[1:]
	}
	return labels[:1]
}

// findSecrets looks in the key log, in the capture so far, and a little way ahead in it.
func (t *tlsConn) findSecrets() {
	r := t.conn.r
	if _, supported := suites[t.suite]; !supported || !t.greeted {
		return
	}
	var lines bytes.Buffer
	for _, label := range t.wanted() {
		if t.secrets[label] != nil {
			continue
		}
		name := secretName{label, t.randoms[client]}
		secret := r.options.Keys.get(name)
		if secret == nil {
			for secret = r.embedded.get(name); secret == nil && r.readAhead(); {
				secret = r.embedded.get(name)
			}
			if secret == nil {
				continue
			}
			r.note("TLS was decrypted with keys that the capture itself holds; anyone who has the file can do the same.")
		}
		t.secrets[label] = secret
		fmt.Fprintf(&lines, "%s %x %x\n", label, name.random, secret)
	}
	if r.options.Frames && lines.Len() > 0 {
		r.emit(&timeline.Secret{Stamp: r.now, Lines: lines.Bytes()})
	}
}

func versionName(version uint16) timeline.TLSVersion {
	if version < tls.VersionTLS10 || version > tls.VersionTLS13 {
		return timeline.TLSVersion(fmt.Sprintf("0x%04X", version))
	}
	return timeline.TLSVersion(fmt.Sprintf("1.%d", version-tls.VersionTLS10))
}
