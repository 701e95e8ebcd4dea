package rules

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"

	"v2gbench/.ci/need"
	"v2gbench/results/internal/capture"
)

// The expectations are model-labelled, from each capture's story and a reading of its messages.
// Each is the cause with its party, then every rule that fails. A capture that is not listed has neither.
var referenceCaptures = map[string]struct{ cause, fails string }{
	// The vehicle skips ContractAuthentication, and the charger hangs up. It also ignores the port from SDP.
	"abb-din-aborted": {"v2g/sequence ev", "tcp/port ev"},
	// ReadyToChargeState is false, and CurrentDemandReq follows all the same.
	"alpitronic-din-sequence-error": {"v2g/sequence ev", "v2g/sequence ev"},
	"alpitronic-sdp-unanswered":     {"sdp/unanswered evse", ""},
	"alpitronic-tcp-fails":          {"tcp/port ev", "tcp/port ev"},
	// The car waits a minute for an insulation result, and its stop request is never answered.
	"audi-q4-din-three-attempts":               {"v2g/isolation-unproven evse", "v2g/response-timeout evse"},
	"bmw-ix-iso2-dc-stops-in-cablecheck":       {"tcp/closed-early ev", ""},
	"compleo-din-aborted":                      {"v2g/charger-fault evse", ""},
	"hyundai-ioniq-din":                        {"tcp/closed-early evse", "exi/schema evse"},
	"hyundai-ioniq-din-stops-at-authorization": {"v2g/early-stop ev", ""},
	"hyundai-ioniq5-iso2-ac-not-supported":     {"v2g/early-stop ev", ""},
	"mercedes-eqc-no-negotiation":              {"handshake/no-common-protocol evse", ""},
	"mercedes-eqe-iso2-ac-two-sessions":        {"tcp/closed-early ev", ""},
	"opel-mokka-din-aborted":                   {"v2g/response-timeout evse", "v2g/response-timeout evse"},
	"opel-mokka-iso2-dc-aborted":               {"v2g/response-timeout evse", "v2g/response-timeout evse"},
	"polestar2-din-stops-in-precharge":         {"v2g/early-stop ev", ""},
	"polestar2-iso2-ac-aborted":                {"tcp/closed-early ev", ""},
	"porsche-taycan-slac-fails":                {"slac/no-match evse", "slac/no-match evse"},
	"tesla-modely-din":                         {"v2g/response-timeout evse", "v2g/cable-check-timeout evse, v2g/response-timeout evse"},
	"tesla-modely-din-stops-in-precharge":      {"v2g/early-stop ev", ""},
	"tesla-modely-no-negotiation":              {"handshake/no-common-protocol evse", ""},
	"vw-id4-iso2-ac":                           {"v2g/sequence ev", "v2g/sequence ev"},
	// These test stacks charge to the end, on less than the TLS profiles ask. tshark shows the same handshakes:
	// no trusted_ca_keys, and no CertificateStatus although status_request_v2 asks for it and the chain has sub-CAs;
	// under -20, P-256 as the only group, no status_request and no CertificateRequest.
	"bench-iso2-ac-pnc-metering-tls12":     {"", "certificate/accepted ev, tls/roots-named ev, tls/staples evse"},
	"bench-iso2-dc-pnc-cert-install-tls12": {"", "certificate/accepted ev, tls/roots-named ev, tls/staples evse"},
	"bench-iso20-dc-tls13":                 {"", "tls/mutual evse, tls/offer ev, tls/status-request ev"},
	// The charger refuses external payment, which is all that V2G2-633 lets the car choose without TLS.
	"vw-id4-iso2-payment-refused": {"v2g/contract-without-tls evse", "v2g/contract-without-tls evse"},

	// SessionStopRes says FAILED, which V2G2-922 demands if the pilot was not in state B.
	"mercedes-eqe-iso2-dc": {"v2g/failure-code evse", ""},
	"polestar2-iso2-dc":    {"v2g/failure-code evse", ""},

	// The record ends, or shows too little. Two of them fail in an earlier session.
	"byd-atto3-ac-not-supported":   {"record/ends-early unknown", ""}, // its SessionStopRes is of an earlier plug-in
	"byd-atto3-din-cut":            {"record/ends-early unknown", ""},
	"listener-broadcast-only":      {"slac/partial unknown", ""},
	"listener-one-direction":       {"record/ends-early unknown", ""},
	"mercedes-eqe-iso2-ac-cut":     {"record/ends-early unknown", ""},
	"renault-zoe-din-damaged-file": {"record/ends-early unknown", "v2g/failure-code evse"},
	"vw-id3-iso2-ac":               {"record/ends-early unknown", "v2g/sequence ev"},
	"vw-id4-iso2-dc-cut":           {"record/ends-early unknown", ""},

	// These end properly only because the car puts up with a missed timeout.
	"hyundai-kona-din":        {"", "v2g/cable-check-timeout evse, v2g/response-timeout evse"},
	"polestar2-iso2-dc-josev": {"", "v2g/response-timeout evse"},
	"tesla-model3-din":        {"", "v2g/cable-check-timeout evse"},
	"vw-id3-iso2-dc-josev":    {"", "v2g/response-timeout evse"},

	// No session to judge.
	"bench-pwm-only": {},
}

func judgeCapture(t *testing.T, path string) Result {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	return judgeFrames(t, file)
}

func judgeFrames(t *testing.T, file io.Reader) Result {
	t.Helper()
	reader, err := capture.NewReader(file, capture.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for j := New(); ; {
		e, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return j.Result()
		} else if err != nil {
			t.Fatal(err)
		}
		j.Observe(e)
	}
}

func TestReferenceCaptures(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/captures"), "*.pcap*"))
	if len(paths) < len(referenceCaptures) {
		t.Fatalf("only %d captures", len(paths))
	}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		want, listed := referenceCaptures[name]
		r := judgeCapture(t, path)
		if got := r.causeAndParty(); got != want.cause {
			t.Errorf("%s: the cause is %q, want %q: %+v", name, got, want.cause, r.Cause)
		}
		if got := r.with(Fail); got != want.fails {
			t.Errorf("%s: fails %q, want %q", name, got, want.fails)
		}
		verdicts := either(listed, []Verdict{either(want.fails != "", Fail, Inconclusive)}, []Verdict{Pass, Warn})
		if !slices.Contains(verdicts, r.Verdict) {
			t.Errorf("%s: the verdict is %s, want %s", name, r.Verdict, verdicts)
		}
	}
}

// thinned is a classic capture with only the frames that keep chooses.
func thinned(t *testing.T, data []byte, keep func(n int, frame []byte) bool) io.Reader {
	t.Helper()
	reader, err := pcapgo.NewReader(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	writer := pcapgo.NewWriterNanos(&out)
	err = writer.WriteFileHeader(reader.Snaplen(), reader.LinkType())
	for n := 0; err == nil; n++ {
		frame, info, end := reader.ReadPacketData()
		if end != nil {
			return &out
		}
		if keep(n, frame) {
			err = writer.WritePacket(info, frame)
		}
	}
	t.Fatal(err)
	return nil
}

// A record that lacks frames may find less than the whole one, and must never accuse anyone of more.
func TestMissingFramesAccuseNobody(t *testing.T) {
	const nextHeader, sourcePort, tcp = 20, 54, 6
	isTCP := func(frame []byte) bool { return len(frame) > sourcePort+14 && frame[nextHeader] == tcp }
	oneWay := func(up bool) func(int, []byte) bool {
		return func(_ int, frame []byte) bool {
			return !isTCP(frame) || bytes.Compare(frame[:6], frame[6:12]) < 0 == up
		}
	}
	ways := map[string]func(int, []byte) bool{
		"one way": oneWay(true), "the other way": oneWay(false),
		"ends early":  func(n int, _ []byte) bool { return n < 120 },
		"starts late": func(n int, _ []byte) bool { return n > 90 },
		"a hole":      func(n int, _ []byte) bool { return n < 80 || n > 200 },
		"every 7th":   func(n int, _ []byte) bool { return n%7 != 3 },
		"every 31st":  func(n int, _ []byte) bool { return n%31 != 0 },
	}
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/captures"), "*.pcap"))
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".pcap")
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		data = data[:min(len(data), 200_000)]
		for way, keep := range ways {
			for _, f := range judgeFrames(t, thinned(t, data, keep)).Findings {
				if f.Verdict == Fail && !strings.Contains(referenceCaptures[name].fails, f.Rule+" "+f.Party.String()) {
					t.Errorf("%s, %s: %s: %s", name, way, f.Rule, f.Text)
				}
			}
		}
	}
}
