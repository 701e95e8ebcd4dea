package v2gtls

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

const patience = time.Minute

// A trial is one handshake with a foreign stack, which runs in the folder of one hierarchy.
type trial struct {
	name, folder, args string
	ours               Config
	family             pki.Family
	stock              bool // the stock build can do it too

	suite    uint16
	group    tls.CurveID
	fragment int
	problem  pki.Reason // what we find with their certificates
	says     []string   // what they print
}

func runTrials(t *testing.T, trials []trial, run func(t *testing.T, tr trial, dir string) (Facts, string)) {
	top := t.TempDir()
	if err := flawed().Save(top, ""); err != nil {
		t.Fatal(err)
	}
	for _, tr := range trials {
		t.Run(tr.name, func(t *testing.T) {
			if !tr.stock {
				needFull(t)
			}
			tr.ours.PKI = must(pki.Open(pki.Options{Family: tr.family}))
			facts, output := run(t, tr, filepath.Join(top, tr.folder))
			if tr.suite != 0 && facts.Suite != tr.suite || tr.group != 0 && facts.Group != tr.group || facts.MaxFragment != tr.fragment {
				t.Errorf("agreed on %s, %s and fragments of %d", tlswire.SuiteName(facts.Suite), tlswire.GroupName(facts.Group), facts.MaxFragment)
			}
			if full && pki.ReasonOf(facts.Problem) != tr.problem {
				t.Errorf("found %v, want %q", facts.Problem, tr.problem)
			}
			for _, want := range tr.says {
				if !strings.Contains(output, want) {
					t.Errorf("the peer does not say %q:\n%s", want, output)
				}
			}
		})
	}
}

// A peer is a foreign program that the test has started.
type peer struct {
	*exec.Cmd
	input  io.WriteCloser
	output string // the file
}

func start(t *testing.T, dir, program, args string, link ...*os.File) *peer {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	p := &peer{Cmd: exec.CommandContext(ctx, program, strings.Fields(args)...), output: filepath.Join(t.TempDir(), "output")}
	log := must(os.Create(p.output))
	defer log.Close()
	p.Dir, p.ExtraFiles, p.Stdout, p.Stderr, p.input = dir, link, log, log, must(p.StdinPipe())
	p.Env = append(os.Environ(), "OPENSSL_CONF=/dev/null", "GNUTLS_SYSTEM_PRIORITY_FILE=/dev/null")
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		if _ = p.Wait(); t.Failed() {
			t.Logf("%s %s:\n%s", program, args, p.said())
		}
	})
	return p
}

func (p *peer) said() string { return string(must(os.ReadFile(p.output))) }

// await returns the rest of the line on which the peer prints a text.
func (p *peer) await(t *testing.T, text string) string {
	t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		_, after, _ := strings.Cut(p.said(), text)
		if line, _, whole := strings.Cut(after, "\n"); whole {
			return line
		}
	}
	t.Fatalf("the peer does not print %q", text)
	return ""
}

func listen(t *testing.T) *net.TCPListener {
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { listener.Close() })
	_ = listener.SetDeadline(time.Now().Add(patience))
	return listener
}

// shake does our handshake, and sends a line that the peer shows or sends back.
func shake(t *testing.T, end func(context.Context, net.Conn, Config) (*Conn, error), link net.Conn, c Config, echoed bool) Facts {
	t.Helper()
	t.Cleanup(func() { link.Close() })
	_ = link.SetDeadline(time.Now().Add(patience))
	conn, err := end(t.Context(), link, c)
	if err != nil {
		t.Fatal(err)
	}
	const line = "racecar\n" // s_server reverses it
	if _, err := io.WriteString(conn, line); err != nil {
		t.Fatal(err)
	}
	if echoed {
		if got, err := bufio.NewReader(conn).ReadString('\n'); got != line {
			t.Fatalf("got %q, %v", got, err)
		}
	}
	return conn.Facts
}

// serve lets a command-line client connect to our charger. Its arguments hold %d for the port.
func serve(t *testing.T, tr trial, dir, program, args string) (Facts, string) {
	listener := listen(t)
	p := start(t, dir, program, fmt.Sprintf(args, listener.Addr().(*net.TCPAddr).Port)+" "+tr.args)
	facts := shake(t, Server, must(listener.Accept()), tr.ours, false)
	p.await(t, "raceca")
	return facts, p.said()
}

const (
	suite2    = tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256
	aes256    = tls.TLS_AES_256_GCM_SHA384
	chacha    = tls.TLS_CHACHA20_POLY1305_SHA256
	vehicleOf = "-tls1_3 -cert vehicle.pem -cert_chain cas.pem -key vehicle.key "
)

// withIssuers writes a chain without its leaf, as OpenSSL wants it.
func withIssuers(t *testing.T, dir, role string) {
	_, issuers := pem.Decode(must(os.ReadFile(filepath.Join(dir, role+".pem"))))
	if err := os.WriteFile(filepath.Join(dir, "cas.pem"), issuers, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestOpenSSLAsVehicle(t *testing.T) {
	openssl := need.Tool(t, "openssl", "openssl")
	runTrials(t, []trial{
		{name: "iso2", stock: true, folder: "iso2", args: "-tls1_2 -cipher ECDHE-ECDSA-AES128-SHA256 -status", suite: suite2, group: tls.CurveP256,
			says: []string{"Cert Status: good"}},
		{name: "iso2 from a library that offers 1.3", stock: true, folder: "iso2", args: "-groups P-256 -sigalgs ECDSA+SHA256", suite: suite2},
		{name: "iso2 in small records", folder: "iso2", args: "-tls1_2 -maxfraglen 512", fragment: 512},
		{name: "iso20", stock: true, folder: "iso20-p521", args: vehicleOf + "-ciphersuites TLS_AES_256_GCM_SHA384 -groups P-521", suite: aes256, group: tls.CurveP521,
			says: []string{"Acceptable client certificate CA names", "CN = OEM Root"}},
		{name: "iso20 lists", folder: "iso20-p521", args: vehicleOf + "-maxfraglen 512", suite: aes256, group: tls.CurveP521, fragment: 512,
			says: []string{"\nRequested Signature Algorithms: ECDSA+SHA512:ed448\n"}},
		{name: "iso20 chain by its root", folder: "iso20-ed448", suite: chacha, group: tlswire.X448,
			args: vehicleOf + "-requestCAfile v2g-root.pem -groups X448 -ciphersuites TLS_CHACHA20_POLY1305_SHA256", says: []string{"Peer signature type: ed448"}},
		{name: "iso20 retry for x448", folder: "iso20-p521", args: vehicleOf + "-groups X25519:X448", group: tlswire.X448},
	}, func(t *testing.T, tr trial, dir string) (Facts, string) {
		if tr.folder != "iso2" {
			withIssuers(t, dir, "vehicle")
		}
		return serve(t, tr, dir, openssl, "s_client -connect 127.0.0.1:%d -CAfile v2g-root.pem -verify_return_error")
	})
}

func TestOpenSSLAsCharger(t *testing.T) {
	openssl := need.Tool(t, "openssl", "openssl")
	const mutual = "-tls1_3 -Verify 3 -verify_return_error -CAfile oem-root.pem -status_file secc.0.ocsp "
	// OpenSSL staples the leaf at most.
	runTrials(t, []trial{
		{name: "iso2", stock: true, folder: "iso2", args: "-tls1_2 -named_curve P-256", suite: suite2, problem: pki.NoStatus},
		{name: "iso2 in small records", folder: "iso2", args: "-tls1_2", ours: Config{MaxFragment: 512}, fragment: 512, problem: pki.NoStatus},
		{name: "iso20", stock: true, folder: "iso20-p521", args: mutual, ours: Config{Standards: only20}, group: tls.CurveP521, problem: pki.NoStatus},
		{name: "iso20 lists", folder: "iso20-p521", args: mutual + "-trace", ours: Config{Standards: only20, MaxFragment: 1024}, suite: aes256, fragment: 1024,
			problem: pki.NoStatus, says: []string{"extension_type=certificate_authorities(47)", "Ciphersuite: TLS_AES_256_GCM_SHA384"}},
		{name: "iso20 Ed448", folder: "iso20-ed448", family: pki.Ed448, args: mutual, group: tlswire.X448, problem: pki.NoStatus},
		{name: "iso20 retry for x448, chain by its root", folder: "iso20-ed448", args: mutual + "-groups X448", group: tlswire.X448, problem: pki.NoStatus},
	}, func(t *testing.T, tr trial, dir string) (Facts, string) {
		withIssuers(t, dir, "secc")
		p := start(t, dir, openssl, "s_server -accept 127.0.0.1:0 -naccept 1 -rev -cert secc.pem -cert_chain cas.pem -key secc.key "+tr.args)
		link := must(net.Dial("tcp", p.await(t, "ACCEPT ")))
		facts := shake(t, Client, link, tr.ours, true)
		link.Close()
		_ = p.Wait() // it flushes its output at the end
		return facts, p.said()
	})
}

const gnutls20 = "--priority NONE:+VERS-TLS1.3:+AES-256-GCM:+CHACHA20-POLY1305:+AEAD:+CTYPE-X509:+SIGN-ECDSA-SECP521R1-SHA512:+SIGN-EDDSA-ED448:"

func TestGnuTLSAsVehicle(t *testing.T) {
	client := need.Tool(t, "gnutls-cli", "gnutls-bin")
	runTrials(t, []trial{
		{name: "P-521", folder: "iso20-p521", args: gnutls20 + "+GROUP-SECP521R1", suite: aes256, group: tls.CurveP521},
		{name: "Ed448", folder: "iso20-ed448", family: pki.Ed448, args: gnutls20 + "+GROUP-X448", suite: aes256, group: tlswire.X448},
	}, func(t *testing.T, tr trial, dir string) (Facts, string) {
		facts, output := serve(t, tr, dir, client, "127.0.0.1 --port %d --x509cafile v2g-root.pem --x509certfile vehicle.pem "+
			"--x509keyfile vehicle.key --verify-hostname ZZV2GS000000000000000000000000000000001 --save-ocsp-multi staples.pem")
		if n := bytes.Count(must(os.ReadFile(filepath.Join(dir, "staples.pem"))), []byte("BEGIN OCSP RESPONSE")); n != 3 || !strings.Contains(output, "is trusted") {
			t.Errorf("GnuTLS saw %d OCSP responses", n)
		}
		return facts, output
	})
}

func TestGnuTLSAsCharger(t *testing.T) {
	needFull(t)
	server := need.Tool(t, "gnutls-serv", "gnutls-bin")
	if !need.Network(t) { // gnutls-serv listens on every address
		return
	}
	port := 15118
	runTrials(t, []trial{
		{name: "P-521", folder: "iso20-p521", args: gnutls20 + "+GROUP-SECP521R1", suite: aes256, group: tls.CurveP521},
		{name: "Ed448", folder: "iso20-ed448", family: pki.Ed448, args: gnutls20 + "+GROUP-X448", suite: aes256, group: tlswire.X448},
	}, func(t *testing.T, tr trial, dir string) (Facts, string) {
		port++
		p := start(t, dir, server, fmt.Sprintf("--echo --port %d --x509certfile secc.pem --x509keyfile secc.key "+
			"--ocsp-response secc.0.ocsp --ocsp-response secc.1.ocsp --ocsp-response secc.2.ocsp "+
			"--x509cafile oem-root.pem --require-client-cert --verify-client-cert %s", port, tr.args))
		p.await(t, "listening on IPv4")
		tr.ours.Policy = Strict
		return shake(t, Client, must(net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", port))), tr.ours, true), ""
	})
}

// libraryTrials builds a peer from testdata. The first argument of a trial is that peer's end.
func libraryTrials(t *testing.T, source, header, debianPackage, libraries string, trials []trial) {
	needFull(t)
	if _, err := os.Stat(header); err != nil {
		need.Missing(t, "%s (Debian package %s)", header, debianPackage)
	}
	program := filepath.Join(t.TempDir(), "peer")
	args := append([]string{"-o", program, filepath.Join("testdata", source)}, strings.Fields(libraries)...)
	if out, err := exec.CommandContext(t.Context(), need.Tool(t, "gcc", "gcc"), args...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	runTrials(t, trials, func(t *testing.T, tr trial, dir string) (Facts, string) {
		listener := listen(t)
		theirs := must(net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr)))
		file := must(theirs.File())
		file.Fd() // makes it blocking
		p := start(t, dir, program, tr.args, file)
		file.Close()
		theirs.Close()
		end := Server
		if strings.HasPrefix(tr.args, "server") {
			end = Client
		}
		tr.ours.Standards = only2
		return shake(t, end, must(listener.Accept()), tr.ours, true), p.said()
	})
}

func TestMbedTLS(t *testing.T) {
	libraryTrials(t, "mbedtls_peer.c", "/usr/include/mbedtls/ssl.h", "libmbedtls-dev", "-lmbedtls -lmbedx509 -lmbedcrypto", []trial{
		{name: "as vehicle", folder: "iso2", args: "client 0", suite: tlswire.StaticECDH},
		{name: "as vehicle in small records", folder: "iso2", args: "client 3", suite: tlswire.StaticECDH, fragment: 2048},
		{name: "as charger", folder: "iso2", args: "server", suite: tlswire.StaticECDH, problem: pki.NoStatus},
	})
}

// Debian's wolfSSL is no witness as a vehicle: it refuses every stapled response, OpenSSL's too, and the
// acknowledgement of trusted_ca_keys.
func TestWolfSSL(t *testing.T) {
	libraryTrials(t, "wolfssl_peer.c", "/usr/include/wolfssl/ssl.h", "libwolfssl-dev", "-lwolfssl", []trial{
		{name: "as charger", folder: "iso2", args: "server", ours: Config{Policy: Strict}, suite: suite2, says: []string{"asked for secc.2.ocsp"}},
	})
}

func TestJavaAsVehicle(t *testing.T) {
	needFull(t)
	java := need.Tool(t, "java", "openjdk-17-jre-headless")
	runTrials(t, []trial{
		{name: "status_request_v2", folder: "iso2", suite: suite2, says: []string{"verified 3 responses"}},
	}, func(t *testing.T, tr trial, dir string) (Facts, string) {
		if err := os.WriteFile(filepath.Join(dir, "Vehicle.java"), must(os.ReadFile("testdata/Vehicle.java")), 0o600); err != nil {
			t.Fatal(err)
		}
		return serve(t, tr, dir, java, "-XX:TieredStopAtLevel=1 Vehicle.java %d")
	})
}
