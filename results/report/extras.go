package report

import (
	"fmt"
	"strings"

	"v2gbench/results/signals"
)

// extras counts what a record holds beyond a plain charge, by what the charger granted.
type extras struct {
	asked  []string // by the open request
	step   signals.Step
	names  []string // in order of first occurrence
	counts map[string]int
}

var (
	stepExtras = map[signals.Step]string{
		signals.CertificateInstallation: "contract installation", signals.CertificateUpdate: "contract update", signals.Metering: "signed meter reading",
	}
	progressExtras = map[signals.Progress]string{
		signals.Renegotiate: "renegotiation", signals.RenegotiateService: "service renegotiation", signals.Standby: "standby", signals.Pause: "pause",
	}
)

func (x *extras) message(r *signals.Reading) {
	if r.Request {
		if r.Step != signals.ChargeLoop { // which goes on beside a side stream
			x.step, x.asked = r.Step, append(x.asked[:0], stepExtras[r.Step], progressExtras[r.Progress])
		}
		if r.Step == signals.ServiceSelection && len(r.Services) > 1 {
			x.asked = append(x.asked, "further service")
		}
		return
	}
	if r.Step != x.step || r.Code.Warning() || r.Processing.Busy() {
		return
	}
	x.add(choose(r.Code == "OK_OldSessionJoined", "resumption", ""))
	x.add(choose(len(r.Schedules) > 1, "choice of schedules", ""))
	for _, name := range x.asked {
		x.add(name)
	}
	x.asked = x.asked[:0]
}

func (x *extras) add(name string) {
	if name == "" {
		return
	}
	if x.counts[name] == 0 {
		x.names = append(x.names, name)
	}
	if x.counts == nil {
		x.counts = map[string]int{}
	}
	x.counts[name]++
}

func (x *extras) String() string {
	var words []string
	for _, name := range x.names {
		words = append(words, name+choose(x.counts[name] > 1, fmt.Sprintf(" ×%d", x.counts[name]), ""))
	}
	return strings.Join(words, ", ")
}
