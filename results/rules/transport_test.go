package rules

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"v2gbench/results/timeline"
)

func init() {
	const ms = time.Millisecond
	trial(sdpRequestFormat, "reserved option", func(s *script, broken bool) { s.askSDP(pick[byte](broken, 0x11, 0x10)) })
	trial(sdpRequestFormat, "length", func(s *script, broken bool) {
		s.add(&timeline.SDPRequest{Wire: []byte{1, 0xfe, 0x90, 0, 0, 0, 0, pick[byte](broken, 0, 2), 0x10, 0}})
	})
	trial(sdpResponseFormat, "port 0", func(s *script, broken bool) { s.answerSDP(pick[uint16](broken, 0, 1), optionPlain) })
	trial(sdpAddressing, "announced port", func(s *script, broken bool) { s.answerSDP(pick[uint16](broken, 49151, 49152), optionPlain) })
	trial(sdpAddressing, "destination", func(s *script, broken bool) {
		s.askSDP(optionPlain).events[1].(*timeline.SDPRequest).To = netip.MustParseAddrPort(pick(broken, "[ff02::2]:15118", "[ff02::1%eth0]:15118"))
	})
	trial(sdpUnanswered, "silence", func(s *script, broken bool) {
		s.live(timeline.EV).askSDP(optionPlain).wait(edge(broken, 250*ms))
	})
	trial(sdpInterval, "hasty", func(s *script, broken bool) {
		s.askSDP(optionPlain).wait(pick(broken, 249*ms, 250*ms)).askSDP(optionPlain)
	})
	trial(sdpRetries, "51", func(s *script, broken bool) {
		s.discover()
		for range pick(broken, 51, 50) {
			s.wait(250 * ms).askSDP(optionPlain)
		}
	})
	trial(sdpSecurity, "declined", func(s *script, broken bool) {
		s.wait(ms).askSDP(optionTLS).answerSDP(testPort, pick[byte](broken, optionPlain, optionTLS))
	})
	trial(sdpSecurityIgnored, "plain", func(s *script, broken bool) {
		s.askSDP(optionTLS).answerSDP(testPort, pick[byte](broken, optionTLS, optionPlain)).iso2().until("")
	})
	trial(sdpInSession, "charging", func(s *script, broken bool) {
		s.din().until(pick(broken, "CurrentDemandReq", "")).askSDP(optionPlain)
	})

	trial(tcpPort, "accepted elsewhere", func(s *script, broken bool) {
		s.answerSDP(pick[uint16](broken, testPort+1, testPort), optionPlain).din().until("")
	})
	refused := func(rule *Rule, port uint16) {
		trial(rule, "refused", func(s *script, broken bool) {
			s.discover().add(&timeline.TCPConnect{Conn: 1, Server: chargerAt(pick(broken, port, 443))}, &timeline.TCPRefused{Conn: 1, Text: "reset"})
		})
	}
	refused(tcpPort, 15118)
	refused(tcpRefused, testPort)
	trial(tcpRefused, "no answer", func(s *script, broken bool) {
		s.discover().add(&timeline.TCPConnect{Conn: 1, Server: chargerAt(testPort)}).wait(pick(broken, 1000*ms, 999*ms))
	})
	trial(tcpUnused, "never connects", func(s *script, broken bool) { s.discover().wait(pick(broken, 1000*ms, 999*ms)) })
	trial(tcpClosedEarly, "before SessionStopRes", func(s *script, broken bool) {
		s.live(timeline.EV).din().until(pick(broken, "SessionStopRes", "")).closes(timeline.EVSE)
	})
	trial(tcpCloseOrder, "iso20", func(s *script, broken bool) {
		s.iso20().until("").wait(pick(broken, 4999*ms, 5000*ms)).closes(timeline.EVSE)
	})
	trial(tcpCloseOrder, "after the vehicle has closed TLS", func(s *script, broken bool) {
		s.iso20().until("").add(&timeline.TLSAlert{Conn: s.conn, Party: pick(broken, timeline.EVSE, timeline.EV), Name: "close_notify"}).closes(timeline.EVSE)
	})
	trial(tcpReset, "at the end", func(s *script, broken bool) {
		s.din().until("").add(&timeline.TCPClose{Conn: 1, Party: timeline.EV, Reset: broken})
	})
	trial(tcpLeftOpen, "vehicle", func(s *script, broken bool) {
		s.live(timeline.EVSE).iso2().until("").wait(edge(broken, 5250*ms)).closes(timeline.EV)
	})
	trial(tcpResent, "only where V2G goes", func(s *script, broken bool) {
		s.din().until("").add(&timeline.TCPRetransmission{Conn: pick[timeline.Conn](broken, 1, 2), Party: timeline.EV})
	})

	trial(v2gtpHeader, "only where V2G goes", func(s *script, broken bool) {
		s.discover().din().add(&timeline.TCPOpen{Conn: 2, Server: chargerAt(80)})
		s.add(&timeline.Garbage{Conn: pick[timeline.Conn](broken, 1, 2), Party: timeline.EV, Bytes: 9, Text: "version FF"})
	})
	trial(v2gtpType, "the handshake's type in ISO 15118-20", func(s *script, broken bool) {
		wire := s.iso20().until("SessionSetupReq").encode("SessionSetupReq")
		wire[3] = pick[byte](broken, 0x01, 0x02)
		s.send("Req", wire)
	})
	trial(v2gtpSplit, "two segments", func(s *script, broken bool) { s.din().until("").sent().Segments = pick(broken, 2, 1) })
	trial(exiUndecodable, "no EXI header", func(s *script, broken bool) {
		wire := s.din().until("CableCheckReq").encode("CableCheckReq")
		wire[8] = pick[byte](broken, 0xff, 0x80)
		s.send("Req", wire)
	})
	trial(exiGuessed, "no handshake", func(s *script, broken bool) {
		s.din().until(pick(broken, "supportedAppProtocolReq", "SessionSetupReq")).say("SessionSetupReq")
	})

	trial(recordEnds, "in the loop", func(s *script, broken bool) { s.din().until(pick(broken, "CurrentDemandRes", "")) })
	trial(recordPartial, "encrypted", func(s *script, broken bool) {
		s.din().add(pick[timeline.Event](broken, &timeline.TLSEncrypted{Conn: 1}, &timeline.Note{}))
	})
	trial(recordEmpty, "a modem alone", func(s *script, broken bool) {
		s.add(&timeline.HomePlug{Type: pick[uint16](broken, 0xa000, 0x6064)})
	})
}

// Josev sends close_notify and waits for the answer, so the first FIN is the other end's.
func TestTheEndThatClosesTLSHasClosedTheConnection(t *testing.T) {
	for _, closer := range []timeline.Party{timeline.EV, timeline.EVSE} {
		for _, reset := range []bool{false, true} {
			s := newScript(t).live(closer).iso2().until("AuthorizationReq")
			for _, party := range []timeline.Party{closer, closer.Peer()} {
				s.add(&timeline.TLSAlert{Conn: s.conn, Party: party, Name: "close_notify"})
			}
			s.add(&timeline.TCPClose{Conn: s.conn, Party: closer.Peer(), Reset: reset})
			found := s.judge().of(tcpClosedEarly)
			if len(found) != 1 || !strings.HasPrefix(found[0].Text, "The "+noun(closer)+" closed") {
				t.Errorf("%v, reset %v: %+v", closer, reset, found)
			}
		}
	}
}

func TestAnEarlyCloseSaysHowFarTheSessionHadCome(t *testing.T) {
	for next, want := range map[string]string{
		"PowerDeliveryReq/stop": "of the charge loop", "WeldingDetectionReq": "after PowerDeliveryRes", "SessionStopReq": "during welding detection",
	} {
		found := newScript(t).din().until(next).closes(timeline.EV).judge().of(tcpClosedEarly)
		if len(found) != 1 || !strings.Contains(found[0].Text, want) {
			t.Errorf("before %s: got %+v, want %q", next, found, want)
		}
	}
}

func TestTheTailOfAnEarlierSessionDoesNotHideTheNextAttempt(t *testing.T) {
	tail := func() *script {
		s := newScript(t).iso2()
		s.events[1].(*timeline.TCPOpen).NoSYN = true
		return s.say("SessionStopRes").closes(timeline.EVSE).wait(time.Second)
	}
	for want, s := range map[string]*script{
		"":                          tail(),
		"record/ends-early unknown": slacMatching().write(tail()).askSDP(optionPlain),
		"sdp/unanswered evse":       tail().add(&timeline.HomePlug{Party: timeline.EVSE}).askSDP(optionPlain).wait(time.Minute),
	} {
		if r := s.judge(); r.causeAndParty() != want || len(r.of(tcpCloseOrder)) > 0 {
			t.Errorf("want the cause %q, and no word on who closed first: %v", want, r)
		}
	}
	// Cars go on calling after a whole session.
	if r := newScript(t).iso2().until("").closes(timeline.EV).wait(time.Second).askSDP(optionPlain).judge(); r.Cause != nil {
		t.Error(r)
	}
}
