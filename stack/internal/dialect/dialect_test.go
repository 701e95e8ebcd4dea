package dialect

import (
	"fmt"
	"math"
	"testing"

	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
)

func TestScale(t *testing.T) {
	for v, want := range map[float64]string{
		0: "0 0", 400: "400 0", 398.54: "3985 -1", -1.5: "-15 -1", 3276.8: "3277 0", 32767: "32767 0", 32768: "3277 1",
		350e3: "3500 2", 1e12: "32767 3", math.Inf(-1): "-32767 3", math.NaN(): "0 0",
	} {
		if got := fmt.Sprint(scale(v)); got != want {
			t.Errorf("%v: got %s, want %s", v, got, want)
		}
	}
}

type enum interface {
	~uint8
	fmt.Stringer
}

func sameOrder[A, B enum](t *testing.T, n int) {
	t.Helper()
	for i := range n {
		if A(i).String() != B(i).String() {
			t.Errorf("%v in DIN is %v in ISO 15118-2", A(i), B(i))
		}
	}
}

// These enumerations are converted by number.
func TestEnumerationsAgree(t *testing.T) {
	sameOrder[din.PaymentOptionType, iso2.PaymentOptionType](t, 2)
	sameOrder[din.EVSEProcessingType, iso2.EVSEProcessingType](t, 2)
	sameOrder[din.EVSENotificationType, iso2.EVSENotificationType](t, 3)
	sameOrder[din.IsolationLevelType, iso2.IsolationLevelType](t, 4)
	sameOrder[din.EVRequestedEnergyTransferType, iso2.EnergyTransferModeType](t, 6)
	sameOrder[din.DC_EVSEStatusCodeType, iso2.DC_EVSEStatusCodeType](t, 12)
	sameOrder[din.DC_EVErrorCodeType, iso2.DC_EVErrorCodeType](t, 12)
}
