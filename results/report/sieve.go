package report

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/results/timeline"
)

const (
	maxEntries    = 2000    // of one sieve
	maxChatter    = 200     // repeats in a lane other than that of the messages
	maxSieveBytes = 1 << 19 // on the wire, of one sieve's entries
	maxWire       = 1 << 14 // of one entry; a longer message is cut and not decoded
	recentEntries = 32
)

// An entry is an event that can be picked in the view.
type entry struct {
	n     int // counts the events of its lane, so that the view sees what is missing
	t     time.Duration
	event timeline.Event
	size  int
	took  timeline.Optional[time.Duration] // since the request
	group int                              // entries of a group are kept or dropped together
}

// A sieve keeps all that it is given until it is full, and from then on every second group, every fourth and so on.
type sieve struct {
	entries []entry
	bytes   int
	mask    int
	limit   int // of entries, where it is less than maxEntries
}

func (s *sieve) add(e entry) {
	if e.group&s.mask != 0 {
		return
	}
	s.entries, s.bytes = append(s.entries, e), s.bytes+e.size
	for len(s.entries) > cmp.Or(s.limit, maxEntries) || s.bytes > maxSieveBytes {
		s.mask = s.mask<<1 | 1
		s.entries = slices.DeleteFunc(s.entries, func(e entry) bool {
			drop := e.group&s.mask != 0
			if drop {
				s.bytes -= e.size
			}
			return drop
		})
	}
}

// A lane holds the events of one layer: changes apart from repeats, which so cannot crowd them out, and the latest.
type lane struct {
	changes, repeats sieve
	recent           [recentEntries]entry
	count            int
	groups           [2]int // of changes and of repeats
	request          entry  // the latest entry, if the next may answer it
	requestChanged   bool
}

// A role says how an entry pairs with its neighbours.
type role uint8

const (
	alone role = iota
	request
	response
)

// add keeps a request and its response together, as a change if either is one.
func (l *lane) add(e entry, r role, changed bool) {
	l.count++
	e.n = l.count
	l.recent[l.count%recentEntries] = e
	switch {
	case l.request.event != nil && r == response:
		l.file(changed || l.requestChanged, l.request, e)
		l.request = entry{}
		return
	case l.request.event != nil:
		l.file(l.requestChanged, l.request)
		l.request = entry{}
	}
	if r == request {
		l.request, l.requestChanged = e, changed
	} else {
		l.file(changed, e)
	}
}

func (l *lane) file(changed bool, group ...entry) {
	to, number := &l.repeats, &l.groups[1]
	if changed {
		to, number = &l.changes, &l.groups[0]
	}
	for _, e := range group {
		e.group = *number
		to.add(e)
	}
	*number++
}

// kept returns the entries from a time on, with those that findings have claimed, in order and each once.
func (l *lane) kept(from time.Duration, claimed ...[]entry) []entry {
	var all []entry
	for _, list := range append(claimed, l.changes.entries, l.repeats.entries, l.recent[:]) {
		for _, e := range list {
			if e.event != nil && e.t >= from {
				all = append(all, e)
			}
		}
	}
	slices.SortFunc(all, func(a, b entry) int { return a.n - b.n })
	return slices.CompactFunc(all, func(a, b entry) bool { return a.n == b.n })
}
