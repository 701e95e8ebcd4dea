package rules

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"v2gbench/results/timeline"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

func tlsMust[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func tlsHierarchy(standard pki.Standard, flaws ...pki.Flaw) *pki.Hierarchy {
	flaws = slices.DeleteFunc(flaws, func(f pki.Flaw) bool { return f == "" })
	return tlsMust(pki.Open(pki.Options{Flaws: flaws})).For(standard, nil)
}

// A tlsTalk is a sound handshake, written out here and not by our own TLS. A trial changes a part of it.
type tlsTalk struct {
	standard          pki.Standard
	offered, version  uint16
	suites            []uint16
	suite             uint16
	offer, answer     tlswire.Extensions
	request           tlswire.Extensions // nil for no CertificateRequest
	charger, vehicle  tlswire.Certificates
	key               crypto.Signer // the charger's
	stopAfter, refuse string        // the last message, and the alert that answers it
}

func tlsVector(size int, parts ...[]byte) []byte {
	data := slices.Concat(parts...)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(data)))[4-size:], data...)
}

func tlsNumbers(numbers ...uint16) (data []byte) {
	for _, n := range numbers {
		data = binary.BigEndian.AppendUint16(data, n)
	}
	return data
}

func tlsList(id tlswire.ExtensionID, numbers ...uint16) tlswire.Extension {
	return tlswire.Extension{ID: id, Data: tlsVector(2, tlsNumbers(numbers...))}
}

func tlsBlock(extensions ...tlswire.Extension) []byte {
	var data []byte
	for _, e := range extensions {
		data = slices.Concat(data, tlsNumbers(uint16(e.ID)), tlsVector(2, e.Data))
	}
	return tlsVector(2, data)
}

func newTLSTalk(standard pki.Standard, flaws ...pki.Flaw) *tlsTalk {
	h := tlsHierarchy(standard, flaws...)
	secc := h.Credential(pki.SECC)
	t := &tlsTalk{standard: standard, key: secc.Key, offered: tls.VersionTLS12, version: tls.VersionTLS12, charger: tlswire.Certificates{Chain: secc.Chain.DER(), Staples: secc.Staples}}
	if standard == pki.ISO2 {
		t.suites, t.suite = []uint16{0xc023}, 0xc023
		t.offer = tlswire.Extensions{tlsList(10, 23), tlsList(13, 0x0403), tlswire.Authorities(3, h.Roots.V2G), tlswire.StatusRequestV2()}
		return t
	}
	t.suites, t.suite, t.vehicle.Chain = []uint16{0x1302, 0x1303}, 0x1302, h.Credential(pki.Vehicle).Chain.DER()
	t.offer = tlswire.Extensions{
		tlsList(10, 25, 30), tlsList(13, 0x0603, 0x0808), {ID: 43, Data: []byte{2, 3, 4}}, tlswire.Authorities(47, h.Roots.V2G), tlswire.StatusRequest(),
	}
	t.request = tlswire.Extensions{tlsList(13, 0x0603, 0x0808), tlswire.Authorities(47, h.Roots.OEM)}
	return t
}

// play writes the handshake, and then a session up to its second request.
func (t *tlsTalk) play(s *script) {
	s.start.Wall = time.Now()
	s.live(s.start.Role).speak(either(t.standard == pki.ISO2, iso2Dialect, iso20Dialect))
	stopped := false
	say := func(party timeline.Party, kind byte, parts ...[]byte) {
		if stopped {
			return
		}
		wire := append([]byte{kind}, tlsVector(3, parts...)...)
		s.wait(time.Millisecond).add(&timeline.TLSHandshake{Conn: s.conn, Party: party, Name: tlswire.MessageName(wire), Wire: wire})
		if stopped = tlswire.MessageName(wire) == t.stopAfter; stopped && t.refuse != "" {
			s.add(&timeline.TLSAlert{Conn: s.conn, Party: party.Peer(), Fatal: true, Name: t.refuse})
		}
	}
	front := make([]byte, 33) // the random, and no session
	say(timeline.EV, 1, tlsNumbers(t.offered), front, tlsVector(2, tlsNumbers(t.suites...)), []byte{1, 0}, tlsBlock(t.offer...))
	hello := slices.Concat(tlsNumbers(t.version), front, tlsNumbers(t.suite), []byte{0})
	if t.request == nil && t.standard == pki.ISO2 {
		say(timeline.EVSE, 2, hello, tlsBlock(t.answer...))
		var list []byte
		for _, der := range t.charger.Chain {
			list = append(list, tlsVector(3, der)...)
		}
		say(timeline.EVSE, 11, tlsVector(3, list))
		if len(t.charger.Staples) > 0 {
			say(timeline.EVSE, 22, tlsMust(tlswire.MarshalStatus(t.charger.Staples, true))[4:])
		}
		parameters := []byte{3, 0, 23, 1, 4}
		sum := sha256.Sum256(append(make([]byte, 64), parameters...))
		say(timeline.EVSE, 12, parameters, tlsNumbers(0x0403), tlsVector(2, tlsMust(t.key.Sign(rand.Reader, sum[:], crypto.SHA256))))
		say(timeline.EVSE, 14)
	} else {
		say(timeline.EVSE, 2, hello, tlsBlock(tlswire.Extension{ID: 43, Data: []byte{3, 4}}, tlswire.Extension{ID: 51, Data: []byte{0, 25}}))
		say(timeline.EVSE, 8, tlsBlock(t.answer...))
		if t.request != nil {
			say(timeline.EVSE, 13, []byte{0}, tlsBlock(t.request...))
		}
		say(timeline.EVSE, 11, tlsMust(t.charger.Marshal())[4:])
		if t.request != nil {
			say(timeline.EV, 11, tlsMust(t.vehicle.Marshal())[4:])
		}
	}
	if !stopped {
		s.secure(either(t.request == nil && t.standard == pki.ISO2, timeline.TLS12, timeline.TLS13)).until(s.ahead[4])
	}
}

// tlsTrial runs a sound handshake under each standard, and the same after a change.
func tlsTrial(rule *Rule, name string, change func(*tlsTalk), standards ...pki.Standard) {
	for _, standard := range standards {
		trial(rule, name+"/"+string(standard), func(s *script, broken bool) {
			t := newTLSTalk(standard)
			if broken {
				change(t)
			}
			t.play(s)
		})
	}
}

func tlsFlawed(flaw pki.Flaw) func(*tlsTalk) {
	return func(t *tlsTalk) { *t = *newTLSTalk(t.standard, flaw) }
}

func tlsWithout(ids ...tlswire.ExtensionID) func(*tlsTalk) {
	return func(t *tlsTalk) { t.offer = t.offer.Without(ids...) }
}

func init() {
	const two, twenty = pki.ISO2, pki.ISO20
	tlsTrial(tlsMalformed, "list cut short", func(t *tlsTalk) { t.offer[2].Data = t.offer[2].Data[:9] }, two)
	tlsTrial(tlsMalformed, "extension twice", func(t *tlsTalk) { t.offer = append(t.offer, t.offer[0]) }, two, twenty)
	tlsTrial(tlsVersion, "old vehicle", func(t *tlsTalk) { t.offered, t.version = tls.VersionTLS11, tls.VersionTLS11 }, two)
	tlsTrial(tlsVersion, "old charger", func(t *tlsTalk) { t.version = tls.VersionTLS10 }, two)
	tlsTrial(tlsVersion, "-2 over 1.3", func(t *tlsTalk) { *t = *newTLSTalk(twenty); t.standard = two }, two)
	tlsTrial(tlsAlert, "unknown root", func(t *tlsTalk) { t.stopAfter, t.refuse = "Certificate", "unknown_ca" }, two, twenty)
	tlsTrial(tlsUnfinished, "silent charger", func(t *tlsTalk) { t.stopAfter = "ClientHello" }, two, twenty)
	tlsTrial(tlsOffer, "no suite", func(t *tlsTalk) { t.suites = []uint16{0xc02b, 0x1301} }, two, twenty)
	tlsTrial(tlsOffer, "no group", func(t *tlsTalk) { t.offer[0] = tlsList(10, 29) }, two, twenty)
	tlsTrial(tlsOffer, "no Ed448", func(t *tlsTalk) { t.offer[1] = tlsList(13, 0x0603) }, twenty)
	tlsTrial(tlsSuite, "outside the profile", func(t *tlsTalk) { t.suites, t.suite = append(t.suites, 0x1301), 0x1301 }, twenty)
	trial(tlsSuite, "static suite refused", func(s *script, broken bool) {
		t := newTLSTalk(two)
		t.suites, t.stopAfter, t.refuse = []uint16{pick[uint16](broken, 0xc025, 0xc02b)}, "ClientHello", "handshake_failure"
		t.play(s)
	})
	tlsTrial(tlsRoots, "by the vehicle", tlsWithout(3, 47), two, twenty)
	tlsTrial(tlsRoots, "by the charger", func(t *tlsTalk) { t.request = t.request.Without(47) }, twenty)
	tlsTrial(tlsStatusRequest, "none", tlsWithout(5, 17), two, twenty)
	tlsTrial(tlsUnsolicited, "status_request", func(t *tlsTalk) { t.answer = tlswire.Extensions{{ID: 5}} }, two)
	tlsTrial(tlsForbidden, "status_request", func(t *tlsTalk) { t.request = append(t.request, tlswire.Extension{ID: 5}) }, twenty)
	tlsTrial(tlsForbidden, "trusted_ca_keys", func(t *tlsTalk) { t.offer = append(t.offer, tlsList(3)) }, twenty)
	for name, answer := range map[string]tlswire.Extensions{"ignored": nil, "changed": {{ID: 1, Data: []byte{2}}}} {
		trial(tlsFragment, name, func(s *script, broken bool) {
			t, asked := newTLSTalk(either(answer == nil, two, twenty)), tlswire.Extension{ID: 1, Data: []byte{1}}
			t.offer, t.answer = append(t.offer, asked), pick(broken, answer, tlswire.Extensions{asked})
			t.play(s)
		})
	}
	tlsTrial(tlsMutual, "not asked", func(t *tlsTalk) { t.request = nil }, twenty)
	tlsTrial(tlsMutual, "not sent", func(t *tlsTalk) { t.vehicle.Chain = nil }, twenty)
	tlsTrial(tlsRootSent, "public", func(t *tlsTalk) {
		t.charger.Chain = append(t.charger.Chain, tlsHierarchy(t.standard).Roots.V2G[0].Raw)
	}, two, twenty)
	tlsTrial(tlsKey, "wrong key", tlsFlawed("secc/wrong-key"), two)
	tlsTrial(tlsOtherRoot, "stranger", tlsFlawed("secc/wrong-root"), twenty)
	for _, flaw := range []pki.Flaw{"secc/no-staples", "secc/leaf-staple-only", "secc/stale-staples", "secc/revoked-sub-ca"} {
		tlsTrial(tlsStaples, string(flaw), tlsFlawed(flaw), two, twenty)
	}
	tlsTrial(tlsStaples, "forged", tlsFlawed("secc/forged-staples"), two)
	trial(tlsStapleLife, "four weeks", func(s *script, broken bool) {
		t, h, now := newTLSTalk(two), tlsHierarchy(two), time.Now()
		chain, signer := h.Credential(pki.SECC).Chain, h.Credential(pki.CPS)
		t.charger.Staples = slices.Clone(t.charger.Staples)
		// The root is not in the record, so any signer passes for that of sub-CA 1.
		t.charger.Staples[2] = tlsMust(ocsp.CreateResponse(h.Roots.V2G[0], &x509.Certificate{RawSubject: chain[2].RawIssuer}, ocsp.Response{
			SerialNumber: chain[2].SerialNumber, ThisUpdate: now, NextUpdate: now.Add(28*24*time.Hour + pick(broken, time.Hour, 0)),
		}, signer.Key))
		t.play(s)
	})
	trial(tlsUnsupported, "stock vehicle", func(s *script, broken bool) {
		t := newTLSTalk(two)
		tlsWithout(3, 17)(t)
		s.start.StockTLS = broken
		t.play(s.live(timeline.EV))
	})
}

// tlsFindings lists the findings of the three layers that weigh anything.
func tlsFindings(r Result) (found []string) {
	for _, f := range r.Findings {
		if layer, _, _ := strings.Cut(f.Rule, "/"); slices.Contains([]string{"tls", "certificate", "signature"}, layer) && f.Verdict != Pass {
			found = append(found, f.Rule+" "+f.Party.String()+" "+string(f.Verdict))
		}
	}
	return found
}

func TestTLSBlame(t *testing.T) {
	for name, tc := range map[string]struct {
		standard pki.Standard
		change   func(*script, *tlsTalk)
		want     []string
	}{
		"sound -2":  {pki.ISO2, func(*script, *tlsTalk) {}, nil},
		"sound -20": {pki.ISO20, func(*script, *tlsTalk) {}, nil},
		"a private charger needs no staples, and sends its root": {pki.ISO2, func(_ *script, t *tlsTalk) {
			c := tlsHierarchy(pki.ISO2).Credential(pki.PrivateSECC)
			t.key, t.charger = c.Key, tlswire.Certificates{Chain: [][]byte{c.Chain[0].Raw, c.Root.Raw}}
		}, nil},
		"-2 over 1.3 is not held to the profile of -20": {pki.ISO20, func(_ *script, t *tlsTalk) {
			t.standard, t.charger.Staples = pki.ISO2, nil
		}, []string{"tls/version evse warn"}},
		"a vehicle swallows the bench's flawed chain": {pki.ISO2, func(s *script, t *tlsTalk) {
			s.live(timeline.EVSE).add(&timeline.Injection{Party: timeline.EVSE, Layer: timeline.LayerTLS, Action: "flaw"})
			tlsFlawed("secc/wrong-domain")(t)
		}, []string{"certificate/accepted ev fail"}},
		"a vehicle refuses it": {pki.ISO2, func(s *script, t *tlsTalk) {
			s.live(timeline.EVSE).add(&timeline.Injection{Party: timeline.EVSE, Layer: timeline.LayerTLS, Action: "flaw"})
			tlsFlawed("secc/wrong-domain")(t)
			t.stopAfter, t.refuse = "ServerHelloDone", "bad_certificate"
		}, nil},
		"the bench's own certificate has expired": {pki.ISO2, func(s *script, t *tlsTalk) {
			s.live(timeline.EVSE)
			tlsFlawed("secc/expired")(t)
			t.stopAfter, t.refuse = "ServerHelloDone", "certificate_expired"
		}, []string{"certificate/validity bench error"}},
		"a stock bench excuses no real device": {pki.ISO2, func(s *script, t *tlsTalk) {
			s.live(timeline.EVSE).start.StockTLS = true
			t.charger.Staples = nil
			tlsWithout(3)(t)
			t.stopAfter, t.refuse = "ServerHelloDone", "bad_certificate_status_response"
		}, []string{"tls/roots-named ev fail"}},
	} {
		s, talk := newScript(t), newTLSTalk(tc.standard)
		tc.change(s, talk)
		talk.play(s)
		if got := tlsFindings(s.judge()); !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %q, want %q", name, got, tc.want)
		}
	}
}

func TestTheChainIsTheCauseAndNotTheAlert(t *testing.T) {
	s, talk := newScript(t), newTLSTalk(pki.ISO2, "secc/expired")
	talk.stopAfter, talk.refuse = "ServerHelloDone", "certificate_expired"
	talk.play(s)
	if r := s.judge(); r.Cause == nil || r.Cause.Rule != certificateValidity.ID || r.Cause.Party != timeline.EVSE {
		t.Error(r)
	}
}

func FuzzTLSRules(f *testing.F) {
	var talks [][]timeline.Event
	for _, standard := range []pki.Standard{pki.ISO2, pki.ISO20} {
		s := newScript(f)
		newTLSTalk(standard).play(s)
		for i, e := range s.events {
			if message, ok := e.(*timeline.TLSHandshake); ok {
				f.Add(uint(len(talks)), uint(i), message.Wire)
			}
		}
		talks = append(talks, s.events)
	}
	f.Fuzz(func(t *testing.T, talk, place uint, wire []byte) {
		s := &script{t: t, events: slices.Clone(talks[talk%2])}
		if message, ok := s.events[place%uint(len(s.events))].(*timeline.TLSHandshake); ok {
			changed := *message
			changed.Wire = wire
			s.events[place%uint(len(s.events))] = &changed
		}
		if r := s.judge(); r.Verdict == Error {
			t.Errorf("a device's message became the bench's fault: %v", r)
		}
	})
}
