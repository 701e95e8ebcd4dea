package rules

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/results/capture"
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
	// The charger refuses external payment, which is all that V2G2-633 lets the car choose without TLS.
	"vw-id4-iso2-payment-refused": {"v2g/contract-without-tls evse", "v2g/contract-without-tls evse"},

	// SessionStopRes says FAILED, which V2G2-922 demands if the pilot was not in state B.
	"mercedes-eqe-iso2-dc": {"v2g/failure-code evse", ""},
	"polestar2-iso2-dc":    {"v2g/failure-code evse", ""},

	// The record ends, or shows too little. Two of them fail in an earlier session.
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
	"bench-pwm-only":             {},
	"byd-atto3-ac-not-supported": {},
}

func judgeCapture(t *testing.T, path string) Result {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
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
