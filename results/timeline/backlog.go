package timeline

// backlogLimit bounds what may wait for one reader: about 16 MB, or some minutes of a charge.
const backlogLimit = 1 << 16

// A backlog is a bounded list of events that counts what it turns away.
type backlog struct {
	events []Event
	weight int
	lost   Dropped // not yet reported
}

// admit reports whether there is room for an event. Samples get only the first half of the room, so they go first.
func (b *backlog) admit(event Event) bool {
	w := weigh(event)
	switch e := event.(type) {
	case *Start, *End:
	case *Dropped:
		b.lost.Samples += e.Samples
		b.lost.Others += e.Others
		return false
	case *Sample, *Pilot:
		if b.weight >= backlogLimit/2 {
			b.lost.Samples++
			return false
		}
	default:
		if b.weight+w > backlogLimit {
			b.lost.Others++
			return false
		}
	}
	b.weight += w
	return true
}

// loss returns the losses since it was last called, or nil.
func (b *backlog) loss(at Stamp) *Dropped {
	if b.lost == (Dropped{}) {
		return nil
	}
	lost := b.lost
	lost.T, b.lost = at.T, Dropped{}
	return &lost
}

// weigh gives the memory that an event holds, in units of a small event.
func weigh(event Event) int {
	const unit = 256
	size := 0
	switch e := event.(type) {
	case *Message:
		size = unit + len(e.Wire) // and its decoded form
	case *Frame:
		size = len(e.Data)
	case *Segment:
		size = len(e.Data)
	case *HomePlug:
		size = len(e.Frame)
	case *TLSHandshake:
		size = len(e.Wire)
	}
	return 1 + size/unit
}
