// Package rules judges a timeline: which requirements were broken, by whom, and why a session did not end properly.
// It reads one event at a time in flat memory, and its tables share nothing with the state machines that it judges.
package rules

//go:generate go test -run TestDocsAreCurrent -update

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"v2gbench/results/timeline"
)

// A Verdict is the outcome of a run or of one finding.
type Verdict string

// The verdicts.
const (
	Pass         Verdict = "pass" // as a finding: a remark, held against nobody
	Warn         Verdict = "warn"
	Inconclusive Verdict = "inconclusive"
	Fail         Verdict = "fail"
	Error        Verdict = "error" // the bench or its rig failed, which says nothing of the device
)

var verdictOrder = []Verdict{Pass, Warn, Inconclusive, Fail, Error}

// Worse returns the graver of two verdicts.
func Worse(a, b Verdict) Verdict {
	if b.rank() > a.rank() {
		return b
	}
	return a
}

func (v Verdict) rank() int { return slices.Index(verdictOrder, v) }

// A Protocol is one of the standards, or several joined by |. Zero is none, or not known yet.
type Protocol uint8

// The protocols.
const (
	DIN Protocol = 1 << iota
	J2847
	ISO2
	ISO20

	everyProtocol = DIN | J2847 | ISO2 | ISO20
)

var protocols = [...]Protocol{DIN, J2847, ISO2, ISO20}

// String gives the standard's name.
func (p Protocol) String() string {
	var names []string
	for i, name := range [...]string{"DIN 70121", "SAE J2847/2", "ISO 15118-2", "ISO 15118-20"} {
		if p&protocols[i] != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}

// Requirements names what a rule enforces, in each protocol's own ids.
type Requirements struct {
	Any                     string // for a protocol without an entry, and for the layers below the protocols
	DIN, J2847, ISO2, ISO20 string
}

// For returns the requirement in protocol p. While none is known, that is the general one or else ISO 15118-2's.
func (r Requirements) For(p Protocol) string {
	switch p {
	case DIN:
		return cmp.Or(r.DIN, r.Any)
	case J2847:
		return cmp.Or(r.J2847, r.Any)
	case ISO2:
		return cmp.Or(r.ISO2, r.Any)
	case ISO20:
		return cmp.Or(r.ISO20, r.Any)
	}
	return cmp.Or(r.Any, r.ISO2)
}

// String lists the requirements of all protocols.
func (r Requirements) String() string {
	all := []string{r.Any, r.ISO2, r.ISO20, r.DIN, r.J2847}
	return strings.Join(slices.DeleteFunc(all, func(s string) bool { return s == "" }), "; ")
}

// A Rule declares one thing that the judge looks for.
type Rule struct {
	ID          string         // layer/name, such as v2g/response-timeout
	Title       string         // what must hold, or for a remark what was seen, in one sentence
	Party       timeline.Party // whom it binds; Unknown when it binds either
	Severity    Verdict        // of a breach
	Requirement Requirements
	Limit       float64 // in Unit; 0 when there is none or Limits describes it
	Limits      string  // a limit that depends on the message or protocol, in words
	Unit        string
	Source      string   // the clause, table or public report that the rule was written from
	ChargeX     string   // the error code that fits, such as CX011
	Quirks      []string // the field quirks that it names, such as Q17

	// Unconfirmed holds the protocols for which the source is second-hand. In those a breach only warns.
	Unconfirmed Protocol
	// Explains says that a breach can be why a session broke off, and so may become the cause.
	Explains bool
	// Reaction says that this is what a sound device does when its peer misbehaves: falling silent, refusing,
	// shutting down. After an injected fault or the peer's own breach, it is held against nobody.
	Reaction bool

	// momentary says that a breach explains nothing once the next exchange of messages has gone well.
	momentary bool
	// lawful marks allowed behaviour on which some peers stumble. It is evidence, but never the cause or an excuse.
	lawful bool
}

// LimitText gives the limit with its unit, or nothing.
func (r *Rule) LimitText() string {
	if r.Limits != "" || r.Limit == 0 {
		return r.Limits
	}
	return strings.TrimSpace(strconv.FormatFloat(r.Limit, 'f', -1, 64) + " " + r.Unit)
}

// requirementIn is what a finding cites. Where the protocol's own id is not known, that is its ISO 15118-2 counterpart.
func (r *Rule) requirementIn(p Protocol) string {
	if own := r.Requirement.For(p); own != "" || r.Requirement.ISO2 == "" {
		return own
	}
	return "cf. " + r.Requirement.ISO2
}

// layer is the part of the id before the slash.
func (r *Rule) layer() string {
	layer, _, _ := strings.Cut(r.ID, "/")
	return layer
}

// A checker applies some rules to one stream. It sees every event in order, and always an End as the last.
type checker interface {
	observe(timeline.Event)
}

// An earlyChecker holds breaches back, and must report those that are due before anything else sees the next event.
type earlyChecker interface {
	before(timeline.Event)
}

var (
	declared []*Rule
	checkers []func(*Judge) checker
)

// declare adds a rule to the table. A file declares its rules as package variables.
func declare(r Rule) *Rule {
	declared = append(declared, &r)
	return &r
}

// register adds a checker, of which each Judge makes its own. A file calls it from init.
func register(build func(*Judge) checker) { checkers = append(checkers, build) }

// All returns every rule, ordered by id.
func All() []Rule {
	all := make([]Rule, len(declared))
	for i, r := range declared {
		all[i] = *r
		all[i].Quirks = slices.Clone(r.Quirks)
	}
	slices.SortFunc(all, func(a, b Rule) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

// Lookup returns the rule with this id.
func Lookup(id string) (Rule, bool) {
	for _, r := range All() {
		if r.ID == id {
			return r, true
		}
	}
	return Rule{}, false
}
