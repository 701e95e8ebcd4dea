package rational

import (
	"math"
	"testing"
)

func TestOf(t *testing.T) {
	for v, want := range map[float64]Number{
		0: {}, 400: {Value: 400}, 398.5: {Exponent: -1, Value: 3985}, 0.036: {Exponent: -3, Value: 36}, -11040: {Value: -11040},
		32767.4: {Value: 32767}, 32768: {Exponent: 1, Value: 3277}, 3.75e6: {Exponent: 3, Value: 3750}, math.Inf(-1): {Exponent: 12, Value: -32767},
	} {
		if got := Of(v); got != want {
			t.Errorf("%v: got %+v, want %+v", v, got, want)
		}
	}
	if got := AtMost(32768.0); got != (Number{Exponent: 1, Value: 3276}) {
		t.Errorf("32768 at most: %+v", got)
	}
}

func TestLimitTakesEitherSign(t *testing.T) {
	for _, phase := range []Number{{Exponent: 1, Value: 368}, {Exponent: 1, Value: -368}} {
		limit := 1.0
		Limit(&limit, &phase, &phase, nil, &phase)
		if Limit(&limit, nil); limit != 11040 {
			t.Errorf("three phases of %+v: %v", phase, limit)
		}
	}
}
