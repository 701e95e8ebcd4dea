package script

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

// CompileQuirk checks a quirk's steps for either end. They judge nothing, decide nothing, and wait as long as the
// session lasts.
func CompileQuirk(q *profiles.Quirk, party timeline.Party) (*Script, error) {
	steps := slices.Clone(q.Steps)
	for i := range steps {
		steps[i].Timeout = cmp.Or(steps[i].Timeout, profiles.Duration(1000*time.Hour))
	}
	of := &profiles.Case{Header: q.Header, ID: q.Name}
	if len(q.Protocols) == 1 {
		of.Protocol = q.Protocols[0]
	}
	return compile(&Script{of: of, party: party, defect: true, quirk: true}, steps)
}

// remark tells of a quirk that did not get to show, which says nothing of the device.
func (r *Run) remark(result timeline.Step) {
	if result.Outcome != timeline.StepDone {
		r.end.Journal.Warnf("The quirk %s was not acted out in full: %s.", r.of.ID, result.Text)
	}
}
