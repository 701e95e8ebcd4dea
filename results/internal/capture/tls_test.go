package capture

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"v2gbench/results/timeline"
)

var tlsCases = []struct {
	version, suite uint16
	curve          tls.CurveID // one that the client sends no share for makes the server ask again
}{
	{tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256, tls.X25519},
	{tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA, tls.X25519},
	{tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.X25519},
	{tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.X25519},
	{tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.X25519},
	{tls.VersionTLS13, 0, tls.X25519},
	{tls.VersionTLS13, 0, tls.CurveP256},
}

// A tapedConn puts each write on a tape.
type tapedConn struct {
	net.Conn
	from int
	mu   *sync.Mutex
	tape *tape
	sent *[2]int
}

func (c tapedConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	c.tape.data(c.from, c.sent[c.from], c.sent[1-c.from], b)
	c.sent[c.from] += len(b)
	c.mu.Unlock()
	return c.Conn.Write(b)
}

// tlsTape has crypto/tls make two exchanges and close, and returns the key log too.
func tlsTape(t testing.TB, version, suite uint16, curve tls.CurveID) (*tape, []byte) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	certificate := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	near := must(net.Dial("tcp", listener.Addr().String()))
	defer near.Close()
	far := must(listener.Accept())
	defer far.Close()

	var log bytes.Buffer
	p, mu, sent := newTape().connect(), new(sync.Mutex), new([2]int)
	ev := tls.Client(tapedConn{near, client, mu, p, sent}, &tls.Config{
		InsecureSkipVerify: true, MaxVersion: version, CipherSuites: []uint16{suite}, KeyLogWriter: &log,
		CurvePreferences: []tls.CurveID{tls.X25519, tls.CurveP256},
	})
	evse := tls.Server(tapedConn{far, server, mu, p, sent}, &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		CipherSuites: []uint16{suite}, CurvePreferences: []tls.CurveID{curve}, SessionTicketsDisabled: true,
	})
	var answering sync.WaitGroup
	answering.Go(func() {
		for _, err := io.ReadFull(evse, bytes.Clone(request)); err == nil; _, err = io.ReadFull(evse, bytes.Clone(request)) {
			must(evse.Write(response))
		}
	})
	for range 2 {
		must(ev.Write(request))
		must(io.ReadFull(ev, bytes.Clone(response)))
	}
	if err := ev.CloseWrite(); err != nil {
		t.Fatal(err)
	}
	answering.Wait()
	return p, log.Bytes()
}

func notes(events []timeline.Event) (text string) {
	for _, event := range events {
		if note, ok := event.(*timeline.Note); ok {
			text += note.Text
		}
	}
	return text
}

func TestTLS(t *testing.T) {
	const talk = asked + ", " + answered + ", " + asked + ", " + answered + ", close_notify"
	for _, c := range tlsCases {
		t.Run(fmt.Sprintf("%x %x %v", c.version, c.suite, c.curve), func(t *testing.T) {
			p, log := tlsTape(t, c.version, c.suite, c.curve)
			keys := must(ReadKeyLog(bytes.NewReader(log)))
			check := func(how string, file []byte, keys *KeyLog, ending, note string) {
				t.Helper()
				events := readAll(t, file, Options{Keys: keys})
				if got := strings.Join(story(events), ", "); !strings.HasSuffix(got, ending) || strings.Count(got, "established") != 1 {
					t.Errorf("%s: got %s", how, got)
				}
				if got := notes(events); !strings.Contains(got, note) || note == "" && got != "" {
					t.Errorf("%s: notes %q", how, got)
				}
			}
			check("key log", p.pcap(), keys, "Finished, established, "+talk, "")
			check("embedded", copied(t, p.pcap(), keys), nil, talk, "the capture itself")
			check("no keys", p.pcap(), nil, "encrypted, encrypted", "--keylog")

			wrong := must(ReadKeyLog(bytes.NewReader(log)))
			for _, secret := range wrong.secrets {
				secret[0]++
			}
			check("wrong keys", p.pcap(), wrong, "encrypted, encrypted", "do not decrypt")

			lossy, firstRequest := *p, len(p.frames)-5
			lossy.frames = slices.Delete(slices.Clone(p.frames), firstRequest, firstRequest+1)
			check("a record missing", lossy.pcap(), keys, strings.TrimPrefix(talk, asked), "")

			check("published afterwards", p.udp(server, log).pcap(), nil, talk, "the capture itself")
			if retried := slices.Contains(story(readAll(t, p.pcap(), Options{})), "HelloRetryRequest"); retried != (c.curve == tls.CurveP256) {
				t.Errorf("HelloRetryRequest: %v", retried)
			}
		})
	}
}

func TestKeyLogAsPeopleSaveIt(t *testing.T) {
	line := "CLIENT_RANDOM " + strings.Repeat("ab", 32) + " " + strings.Repeat("cd", 48)
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, bom).NewEncoder().String(line + "\r\n"))
	}
	for _, text := range []string{
		line, "\ufeff" + line + "\r\n", strings.ToLower(line), strings.ToUpper(line), "# comment\r" + line + "\r",
		"RSA 01 02\n  " + strings.ReplaceAll(line, " ", "\t") + " \n" + line[:50], line + "\x1a",
		utf16(unicode.LittleEndian, unicode.UseBOM), utf16(unicode.BigEndian, unicode.UseBOM), utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		keys, err := ReadKeyLog(strings.NewReader(text))
		if got := keys.get(secretName{labelMaster, [32]byte(bytes.Repeat([]byte{0xab}, 32))}); !bytes.Equal(got, bytes.Repeat([]byte{0xcd}, 48)) {
			t.Errorf("%q: %x, %v", text, got, err)
		}
	}
	for _, text := range []string{"", line[:len(line)-2], "-----BEGIN PRIVATE KEY-----"} {
		if _, err := ReadKeyLog(strings.NewReader(text)); err == nil {
			t.Errorf("%q was taken", text)
		}
	}
}

func FuzzKeyLog(f *testing.F) {
	f.Add("CLIENT_RANDOM " + strings.Repeat("ab", 32) + " " + strings.Repeat("cd", 48))
	f.Fuzz(func(t *testing.T, text string) {
		if keys, err := ReadKeyLog(strings.NewReader(text)); err == nil && len(keys.secrets) == 0 {
			t.Error("no secret and no error")
		}
	})
}
