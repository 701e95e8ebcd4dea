package v2gtls

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/stack/pki"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtls/tlswire"
)

var (
	only2  = []pki.Standard{pki.ISO2}
	only20 = []pki.Standard{pki.ISO20}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func flawed(flaws ...pki.Flaw) *pki.Store { return must(pki.Open(pki.Options{Flaws: flaws})) }

func needFull(t *testing.T) {
	t.Helper()
	if !full {
		t.Skip("needs the overlay, which make test uses")
	}
}

func sound(c Config) Config {
	if c.PKI == nil {
		c.PKI = flawed()
	}
	return c
}

// An outcome is how one end fared in a handshake and an exchange of data.
type outcome struct {
	Facts
	err  error
	sent []byte
}

// largestRecord returns the most ciphertext that the end put into a record after its first, the hello.
func (o outcome) largestRecord() (largest int) {
	for rest := o.sent; len(rest) >= 5; {
		size := int(rest[3])<<8 | int(rest[4])
		if len(rest) < len(o.sent) {
			largest = max(largest, size)
		}
		rest = rest[min(len(rest), 5+size):]
	}
	return largest
}

var payload = bytes.Repeat([]byte("v2g"), 1000)

// meet runs both ends over an in-memory cable, on the clock of a bubble.
func meet(t *testing.T, configs func() (vehicle, charger Config)) (vehicle, charger outcome) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		end := func(shake func(context.Context, net.Conn, Config) (*Conn, error), link net.Conn, c Config, o *outcome) {
			defer link.Close()
			c.Tap = func(sent bool, data []byte) {
				if sent {
					o.sent = append(o.sent, data...)
				}
			}
			conn, err := shake(t.Context(), link, sound(c))
			if o.err = err; err != nil {
				time.Sleep(time.Second) // for the alert to be read
				return
			}
			o.Facts = conn.Facts
			got := make([]byte, len(payload))
			_, _ = conn.Write(payload)
			if _, o.err = io.ReadFull(conn, got); o.err == nil && !bytes.Equal(got, payload) {
				t.Error("the data changed on its way")
			}
		}
		vehicleLink, chargerLink := cable(t)
		vehicleConfig, chargerConfig := configs()
		done := make(chan struct{})
		go func() { end(Server, chargerLink, chargerConfig, &charger); close(done) }()
		end(Client, vehicleLink, vehicleConfig, &vehicle)
		<-done
	})
	return vehicle, charger
}

func cable(t *testing.T) (vehicle, charger net.Conn) {
	c := transport.NewCable([6]byte{5: 1}, [6]byte{5: 2}, time.Millisecond)
	listener := must(c.Charger().Listen(t.Context(), 0))
	defer listener.Close()
	return must(c.Vehicle().Dial(t.Context(), listener.Addr())), must(listener.Accept())
}

func succeed(t *testing.T, configs func() (vehicle, charger Config)) (vehicle, charger outcome) {
	t.Helper()
	if vehicle, charger = meet(t, configs); vehicle.err != nil || charger.err != nil {
		t.Fatalf("vehicle: %v; charger: %v", vehicle.err, charger.err)
	}
	return vehicle, charger
}

func TestVersions(t *testing.T) {
	for _, tc := range []struct {
		vehicle, charger []pki.Standard
		want             string
	}{{nil, nil, "1.3"}, {only2, nil, "1.2"}, {nil, only2, "1.2"}, {only20, nil, "1.3"}, {only20, only2, ""}, {only2, only20, ""}} {
		v, c := meet(t, func() (Config, Config) {
			return Config{Standards: tc.vehicle, Policy: Strict}, Config{Standards: tc.charger, Policy: Strict}
		})
		switch {
		case tc.want == "":
			if v.err == nil || !strings.Contains(v.err.Error(), "protocol version") {
				t.Errorf("%v against %v: %v", tc.vehicle, tc.charger, v.err)
			}
		case v.err != nil || c.err != nil || v.Problem != nil || v.Version() != tc.want || c.Version() != tc.want:
			t.Errorf("%v against %v: %s, %v, %v, %v", tc.vehicle, tc.charger, v.Version(), v.Problem, v.err, c.err)
		case !v.Peer[0].Equal(c.Own[0]) || len(c.Peer) != len(v.Own) || (len(c.Peer) == 3) != (tc.want == "1.3"):
			t.Errorf("%v against %v: the ends disagree on the chains", tc.vehicle, tc.charger)
		}
	}
}

func TestFlawedChainsAreRefusedWithTheirAlert(t *testing.T) {
	for _, tc := range []struct {
		flaw   pki.Flaw
		reason pki.Reason
		alert  string
		full   bool
	}{
		{"secc/expired", pki.Expired, "expired certificate", false},
		{"secc/revoked", pki.Revoked, "revoked certificate", false},
		{"secc/wrong-root", pki.UnknownRoot, "unknown certificate authority", false},
		{"secc/wrong-domain", pki.WrongDomain, "bad certificate", false},
		{"secc/misordered", pki.Misordered, "bad certificate", false},
		{"secc/stale-staples", pki.BadStatus, "bad certificate status response", false},
		{"secc/forged-staples", pki.BadStatus, "bad certificate status response", false},
		{"secc/no-staples", pki.NoStatus, "bad certificate status response", true},
		{"secc/leaf-staple-only", pki.NoStatus, "bad certificate status response", true},
		{"vehicle/not-yet-valid", pki.NotYetValid, "expired certificate", false},
		{"vehicle/outlives-issuer", pki.OutlivesIssuer, "bad certificate", false},
	} {
		for _, standards := range [][]pki.Standard{only2, only20} {
			ofVehicle := strings.HasPrefix(string(tc.flaw), "vehicle")
			if tc.full && !full || ofVehicle && standards[0] == pki.ISO2 {
				continue
			}
			under := func(policy Policy) (judge, judged outcome) {
				judge, judged = meet(t, func() (Config, Config) {
					c := Config{PKI: flawed(tc.flaw), Standards: standards, Policy: policy}
					c.PKI.Others = nil
					return c, c
				})
				if ofVehicle {
					return judged, judge
				}
				return judge, judged
			}
			judge, judged := under(Strict)
			if pki.ReasonOf(judge.err) != tc.reason || judged.err == nil || full && !strings.HasSuffix(judged.err.Error(), tc.alert) {
				t.Errorf("%s, %v: %v; the peer: %v", tc.flaw, standards, judge.err, judged.err)
			}
			if judge, _ = under(Lenient); judge.err != nil || pki.ReasonOf(judge.Problem) != tc.reason {
				t.Errorf("%s, %v, lenient: %v, %v", tc.flaw, standards, judge.err, judge.Problem)
			}
			if judge, _ = under(Tolerant); (judge.err == nil) != (tc.reason == pki.NoStatus) {
				t.Errorf("%s, %v, tolerant: %v", tc.flaw, standards, judge.err)
			}
		}
	}
}

func TestAWrongKeyIsRefusedUnderAnyPolicy(t *testing.T) {
	for _, family := range []pki.Family{pki.P521, pki.Ed448} {
		for _, flaw := range []pki.Flaw{"secc/wrong-key", "vehicle/wrong-key"} {
			if family == pki.Ed448 && !full {
				continue
			}
			v, c := meet(t, func() (Config, Config) {
				c := Config{PKI: must(pki.Open(pki.Options{Family: family, Flaws: []pki.Flaw{flaw}})), Policy: Lenient}
				return c, c
			})
			if err := errors.Join(v.err, c.err); err == nil || !strings.Contains(err.Error(), "invalid signature") {
				t.Errorf("%s, %s: %v", family, flaw, err)
			}
		}
	}
}

func TestWideMeetsAnOpenStackOnP256(t *testing.T) {
	needFull(t)
	for _, asVehicle := range []bool{true, false} {
		v, c := succeed(t, func() (Config, Config) {
			open := Config{
				PKI: must(pki.Open(pki.Options{Family: pki.P256})), Standards: only20,
				Suites: []string{"TLS_AES_128_GCM_SHA256"}, Groups: []string{"secp256r1"}, Schemes: []string{"ecdsa_secp256r1_sha256"},
			}
			if asVehicle {
				return Config{Wide: true}, open
			}
			return open, Config{Wide: true}
		})
		if pki.FamilyOf(v.Own[0].PublicKey) != pki.P256 || pki.FamilyOf(c.Own[0].PublicKey) != pki.P256 {
			t.Errorf("as vehicle %t: a chain is not on P-256", asVehicle)
		}
	}
}

func TestPrivateEnvironment(t *testing.T) {
	v, _ := succeed(t, func() (Config, Config) { return Config{Standards: only2, Policy: Strict}, Config{Private: true} })
	if !v.Private || len(v.Peer) != 2 || !v.Peer[1].Equal(v.PeerRoot) {
		t.Errorf("private %t, with %d certificates", v.Private, len(v.Peer))
	}
	for _, pairing := range []bool{false, true} {
		v, _ := meet(t, func() (Config, Config) {
			return Config{Standards: only2, Pairing: pairing}, Config{PKI: flawed("private-secc/wrong-root"), Private: true}
		})
		if (v.err == nil) != pairing {
			t.Errorf("an unknown wallbox, pairing %t: %v", pairing, v.err)
		}
	}
}

// twoRoots returns a store whose first chains end in a stranger's root.
func twoRoots(t *testing.T) *pki.Store {
	dir := t.TempDir()
	store, other := flawed(), flawed("secc/wrong-root", "vehicle/wrong-root")
	store.Others = nil
	err := store.Save(dir, "")
	for _, h := range []*pki.Hierarchy{store.ISO2, store.ISO20} {
		for _, role := range []pki.Role{pki.SECC, pki.Vehicle} {
			if c := h.Credential(role); c != nil {
				folder := filepath.Join(dir, h.Folder())
				err = errors.Join(err, c.Save(folder, string(role)+"-2", ""), other.For(h.Standard, c.Chain).Credential(role).Save(folder, string(role), ""))
			}
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return must(pki.Open(pki.Options{Dir: dir}))
}

func TestChainsAreChosenByTheNamedRoots(t *testing.T) {
	needFull(t)
	for _, standards := range [][]pki.Standard{only2, only20} {
		for _, omit := range [][]string{nil, {"trusted_ca_keys", "certificate_authorities"}} {
			v, c := succeed(t, func() (Config, Config) {
				store := twoRoots(t)
				return Config{PKI: store, Standards: standards, Policy: Lenient, Omit: omit}, Config{PKI: store, Policy: Lenient, Omit: omit}
			})
			if chosen := omit == nil; (v.Problem == nil) != chosen || standards[0] == pki.ISO20 && (c.Problem == nil) != chosen {
				t.Errorf("%v without %v: %v; %v", standards, omit, v.Problem, c.Problem)
			}
		}
	}
}

func TestTheHelloIsExactlyTheProfile(t *testing.T) {
	needFull(t)
	for _, tc := range []struct {
		standards  []pki.Standard
		suites     []uint16
		groups     []tls.CurveID
		schemes    []tls.SignatureScheme
		extensions []tlswire.ExtensionID
	}{
		{only2, []uint16{0xc023, 0xc025}, []tls.CurveID{23}, []tls.SignatureScheme{0x0403}, []tlswire.ExtensionID{3, 10, 11, 13, 17, 23, 0xff01}},
		{only20, []uint16{0x1302, 0x1303}, []tls.CurveID{25, 30}, []tls.SignatureScheme{0x0603, 0x0808}, []tlswire.ExtensionID{5, 10, 11, 13, 23, 43, 47, 51, 0xff01}},
	} {
		v, _ := succeed(t, func() (Config, Config) { return Config{Standards: tc.standards}, Config{} })
		hello := must(tlswire.ParseHello((&tap{kept: v.sent}).firstMessage()))
		var ids []tlswire.ExtensionID
		for _, e := range hello.Extensions {
			ids = append(ids, e.ID)
		}
		slices.Sort(ids)
		if e := hello.Extensions; !slices.Equal(hello.Suites, tc.suites) || !slices.Equal(e.Groups(), tc.groups) ||
			!slices.Equal(e.Schemes(), tc.schemes) || !slices.Equal(ids, tc.extensions) || v.Suite != tc.suites[0] {
			t.Errorf("%v: %x, %v, %v, %v; agreed %x", tc.standards, hello.Suites, e.Groups(), e.Schemes(), ids, v.Suite)
		}
	}
}

func TestFragmentLength(t *testing.T) {
	needFull(t)
	const overhead = 64 // the most that CBC adds: IV, MAC and padding
	for _, standards := range [][]pki.Standard{only2, only20} {
		v, c := succeed(t, func() (Config, Config) {
			return Config{Standards: standards, MaxFragment: 512, Policy: Strict}, Config{Policy: Strict}
		})
		if v.MaxFragment != 512 || c.MaxFragment != 512 || max(v.largestRecord(), c.largestRecord()) > 512+overhead {
			t.Errorf("%v: records of %d and %d bytes", standards, v.largestRecord(), c.largestRecord())
		}
		v, _ = succeed(t, func() (Config, Config) {
			return Config{Standards: standards, MaxFragment: 512, Policy: Strict}, Config{Omit: []string{"max_fragment_length"}}
		})
		if v.MaxFragment != 0 || v.largestRecord() < len(payload) {
			t.Errorf("%v, not acknowledged: records of %d bytes", standards, v.largestRecord())
		}
	}
}

func TestBadAcknowledgements(t *testing.T) {
	half, _ := tlswire.MaxFragment(512)
	whole, _ := tlswire.MaxFragment(1024)
	for _, tc := range []struct {
		answer tlswire.Extension
		want   error
	}{
		{half, nil}, {whole, alertIllegalParameter}, {tlswire.Extension{ID: tlswire.ExtMaxFragment}, alertIllegalParameter},
		{tlswire.Extension{ID: tlswire.ExtStatusRequestV2}, alertUnsupportedExtension},
	} {
		h := &handshake{settings: &settings{Config: Config{MaxFragment: 512}}, offered: tlswire.Extensions{half}}
		if _, err := h.accept(tlswire.Extensions{tc.answer}); !errors.Is(err, tc.want) {
			t.Errorf("%v: got %v, want %v", tc.answer, err, tc.want)
		}
	}
}

func TestCheck(t *testing.T) {
	for want, c := range map[string]Config{
		"choose strict":    {Policy: "lax"},
		"TLS has 512":      {MaxFragment: 500},
		"TLS_ECDH_ECDSA":   {Suites: []string{"RC4"}},
		"secp521r1, x448":  {Groups: []string{"0x9999"}},
		"trusted_ca_keys":  {Omit: []string{"key_share"}},
		"none of the ciph": {Standards: only20, Suites: []string{"0xC023"}},
		"no certificates":  {PKI: new(pki.Store)},
	} {
		if err := sound(c).Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for want, c := range map[Feature]Config{
		StaticECDH: {Suites: []string{"0xc025"}}, X448: {Groups: []string{"X448"}}, MaxFragment: {MaxFragment: 512},
		Ed448: {PKI: must(pki.Open(pki.Options{Family: pki.Ed448}))}, ExactLists: {Omit: []string{"status_request"}},
	} {
		err := sound(c).Check()
		if lacking, _ := errors.AsType[*UnsupportedError](err); full && err != nil || !full && (lacking == nil || lacking.Feature != want) {
			t.Errorf("%s in the %s build: %v", want, Build(), err)
		}
	}
}

// replay is a peer that says its piece and listens to nothing.
type replay struct {
	net.Conn
	data *bytes.Reader
}

func (r replay) Read(p []byte) (int, error) { return r.data.Read(p) }
func (replay) Write(p []byte) (int, error)  { return len(p), nil }

func FuzzHandshake(f *testing.F) {
	config := sound(Config{Policy: Lenient})
	flight := func(shake func(context.Context, net.Conn, Config) (*Conn, error), c Config, heard []byte) (said []byte, err error) {
		c.Tap = func(sent bool, data []byte) {
			if sent {
				said = append(said, data...)
			}
		}
		_, err = shake(context.Background(), replay{data: bytes.NewReader(heard)}, c)
		return said, err
	}
	for _, standards := range [][]pki.Standard{only2, nil} {
		hello, _ := flight(Client, Config{PKI: config.PKI, Standards: standards}, nil)
		answer, _ := flight(Server, config, hello)
		f.Add(hello)
		f.Add(answer)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, asServer := flight(Server, config, data)
		_, asClient := flight(Client, config, data)
		if asServer == nil || asClient == nil {
			t.Error("a recording completed a handshake")
		}
	})
}
