package part20

import "time"

// A Clock gives the charger's time, which both ends put into their headers (V2G20-1534).
type Clock struct {
	Seconds bool
	offset  time.Duration
	last    uint64
}

// Stamp returns the time for a header. In microseconds it always rises (V2G20-1537).
func (c *Clock) Stamp() uint64 {
	now := c.At(time.Now())
	if !c.Seconds {
		now = max(now, c.last+1)
	}
	c.last = now
	return now
}

// At writes a time.
func (c *Clock) At(t time.Time) uint64 {
	if t = t.Add(c.offset); c.Seconds {
		return uint64(max(t.Unix(), 0))
	}
	return uint64(max(t.UnixMicro(), 0))
}

// Follow sets the clock by a charger's stamp, unless the two agree as far as a stamp in seconds can tell.
func (c *Clock) Follow(stamp uint64) {
	if off := time.Until(Time(stamp)); off.Abs() > 2*time.Second {
		c.offset, c.last = off, 0
	}
}

// Time reads a stamp. One that gives a date in this century as seconds or as milliseconds counts those.
func Time(stamp uint64) time.Time {
	const first, last = 9e8, 5e9
	switch {
	case stamp >= first && stamp < last:
		return time.Unix(int64(stamp), 0)
	case stamp >= first*1e3 && stamp < last*1e3:
		return time.UnixMilli(int64(stamp))
	}
	return time.UnixMicro(int64(min(stamp, last*1e6)))
}

// Age returns how long before a message's stamp a schedule begins. Devices leave anchors at zero or count them from
// elsewhere, so one in the future or more than a day back means now.
func Age(anchor, stamp uint64) time.Duration {
	if age := Time(stamp).Sub(Time(anchor)); anchor != 0 && age > 0 && age < 24*time.Hour {
		return age
	}
	return 0
}
