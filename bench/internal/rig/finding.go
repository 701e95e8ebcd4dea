package rig

import (
	"fmt"
	"strings"

	"v2gbench/results/rules"
)

// A Finding is one thing that Safe or Examine learnt of one device.
type Finding struct {
	End     string        `json:"end"` // vehicle or charger; empty for the whole rig
	Device  string        `json:"device"`
	Verdict rules.Verdict `json:"verdict"` // pass, warn or error
	Text    string        `json:"text"`
}

// A witness reports on one device.
type witness struct {
	end, device string
	tell        func(Finding)
}

func (w witness) say(verdict rules.Verdict, format string, args ...any) {
	w.tell(Finding{w.end, w.device, verdict, strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; ")})
}

func (w witness) passf(format string, args ...any) { w.say(rules.Pass, format, args...) }
func (w witness) warnf(format string, args ...any) { w.say(rules.Warn, format, args...) }
func (w witness) failf(format string, args ...any) { w.say(rules.Error, format, args...) }

// failed reports an error, if there is one.
func (w witness) failed(err error) bool {
	if err != nil {
		w.failf("%v", err)
	}
	return err != nil
}
