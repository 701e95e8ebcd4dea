package transport

import (
	"testing"
	"time"
)

func TestStampsOfAStreamNeverGoBack(t *testing.T) {
	first := Stamp{Time: time.Now(), Uncertainty: 50}
	blurred, later := Stamp{first.Time.Add(-7), 50}, Stamp{first.Time.Add(7), 50}
	if got := blurred.notBefore(first); got != (Stamp{first.Time, 57}) {
		t.Errorf("got %+v after %+v", got, first)
	}
	if later.notBefore(first) != later || first.notBefore(Stamp{}) != first {
		t.Error("a stamp that was in order has changed")
	}
}
