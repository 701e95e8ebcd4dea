package slac

import (
	"cmp"
	"math"
	"slices"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// C_EVSE_match_parallel.
const parallelRuns = 5

type phase int

const (
	confirmed phase = iota
	sounding
	reported
	acknowledged
	readyToCount
	counting
	keyed
	joined
	over
)

// A run is a charger's view of one vehicle's attempt.
type run struct {
	link  Link
	phase phase
	due   time.Time

	announced, heard, measured int // sounds
	sums                       [homeplug.Groups]int
	report                     *homeplug.AttenCharInd
	reports                    int

	countUntil time.Time
	toggles    uint8
	inC        bool
}

func (r *run) enter(p phase, due time.Time) { r.phase, r.due = p, due }

func (c *Charger) find(vehicle homeplug.MAC) *run {
	for _, r := range c.runs {
		if r.link.Peer == vehicle {
			return r
		}
	}
	return nil
}

func (c *Charger) handle(f modem.Received) error {
	switch m := f.Message.(type) {
	case *homeplug.SlacParmReq:
		return c.begin(f, m.RunID)
	case *homeplug.AttenProfileInd:
		if r := c.find(m.VehicleMAC); r != nil && r.phase == sounding {
			r.measure(m.Attenuation, f.Time)
		}
		return nil
	}
	if r := c.find(f.Src); r != nil {
		return c.advance(r, f)
	}
	return nil
}

func (c *Charger) begin(f modem.Received, id homeplug.RunID) error {
	again := c.up && f.Src == c.peer && !c.committed.Load()
	// A request that waited for Match has been given up by its sender.
	stale := time.Since(f.Time) > c.Timers.Response
	if !c.listening && !again || stale {
		return nil
	}
	r := c.find(f.Src)
	switch {
	case r == nil && len(c.runs) == parallelRuns:
		return nil
	case r == nil:
		r = new(run)
		c.runs = append(c.runs, r)
		c.started++
	case r.phase != confirmed:
		if r.phase < joined {
			c.fail(r, "started again")
		}
		c.started++
	}
	if c.offer == r {
		c.offer = nil
	}
	*r = run{link: Link{Peer: f.Src, RunID: id}, announced: sounds, due: time.Now().Add(c.Timers.Sequence)}
	return c.modem.Send(f.Src, &homeplug.SlacParmCnf{
		SoundTarget: homeplug.Broadcast, Sounds: sounds, Timeout: soundTimeout, ResponseType: responseType, ForwardingMAC: f.Src, RunID: id,
	})
}

func (c *Charger) advance(r *run, f modem.Received) error {
	switch m := f.Message.(type) {
	case *homeplug.StartAttenCharInd:
		if m.RunID == r.link.RunID && r.phase == confirmed {
			r.announced = cmp.Or(int(m.Sounds), sounds)
			r.enter(sounding, f.Time.Add(c.Timers.Sounding))
		}
	case *homeplug.MNBCSoundInd:
		if m.RunID != r.link.RunID {
			break
		}
		if r.phase == confirmed && !c.Strict {
			r.enter(sounding, f.Time.Add(c.Timers.Sounding))
		}
		r.heard++
	case *homeplug.AttenCharRsp:
		if m.RunID == r.link.RunID && r.phase == reported {
			r.enter(acknowledged, f.Time.Add(c.Timers.Session))
		}
	case *homeplug.ValidateReq:
		return c.handleValidation(r, f, m)
	case *homeplug.SlacMatchReq:
		// The request shows that the result arrived, even if its acknowledgement did not.
		if m.RunID == r.link.RunID && r.phase >= reported && !c.committed.Load() {
			return c.handKey(r, m)
		}
	}
	return nil
}

func (r *run) measure(profile homeplug.Profile, at time.Time) {
	if len(profile) != len(r.sums) {
		return
	}
	for i, group := range profile {
		r.sums[i] += int(group)
	}
	if r.measured++; r.measured >= r.announced {
		r.due = at
	}
}

func (c *Charger) handKey(r *run, request *homeplug.SlacMatchReq) error {
	if r.phase < keyed {
		r.enter(keyed, time.Now().Add(c.Timers.Join))
	}
	c.offer, c.peer, r.link.NID = r, r.link.Peer, c.key.NID
	return c.modem.Send(r.link.Peer, &homeplug.SlacMatchCnf{
		Length: homeplug.MatchCnfLength, VehicleID: request.VehicleID, VehicleMAC: r.link.Peer, ChargerMAC: c.modem.Host(),
		RunID: r.link.RunID, NID: c.key.NID, NMK: c.key.NMK,
	})
}

func (c *Charger) tick(now time.Time) (next time.Time, err error) {
	for _, r := range c.runs {
		if !now.Before(r.due) {
			if err := c.expire(r, now); err != nil {
				return next, err
			}
		}
		if r.phase != over && (next.IsZero() || r.due.Before(next)) {
			next = r.due
		}
	}
	c.runs = slices.DeleteFunc(c.runs, func(r *run) bool { return r.phase == over })
	if c.offer != nil && c.offer.phase == over {
		c.offer = nil
	}
	return next, nil
}

func (c *Charger) expire(r *run, now time.Time) error {
	switch {
	case r.phase == sounding && r.heard+r.measured > 0:
		c.average(r)
		fallthrough
	case r.phase == reported && r.reports < c.Timers.Transmissions:
		r.reports++
		r.enter(reported, now.Add(c.Timers.Response))
		return c.modem.Send(r.link.Peer, r.report)
	case r.phase == reported && r.reports == c.Timers.Transmissions && !c.Strict:
		// Only the acknowledgements may be missing, and many cars take a second to ask for the key.
		r.reports++
		r.due = now.Add(c.Timers.Session)
	case r.phase == readyToCount:
		// The vehicle may skip the toggles and ask for the key.
		r.enter(acknowledged, now.Add(c.Timers.Session))
	case r.phase == counting:
		return c.count(r, now)
	case r.phase == joined || r.phase == keyed && c.up:
		r.phase = over
	default:
		c.fail(r, "timed out")
		r.phase = over
	}
	return nil
}

func (c *Charger) average(r *run) {
	profile := make(homeplug.Profile, len(r.sums))
	r.link.StandIn = r.measured == 0
	for i, sum := range r.sums {
		level := c.config.StandIn
		if !r.link.StandIn {
			level = homeplug.Decibels(sum)/homeplug.Decibels(r.measured) - c.config.ReceiveLoss
		}
		profile[i] = uint8(min(max(math.Round(float64(level)), 0), math.MaxUint8))
	}
	r.link.Attenuation = profile.Mean()
	r.report = &homeplug.AttenCharInd{
		VehicleMAC: r.link.Peer, RunID: r.link.RunID, Sounds: uint8(min(cmp.Or(r.measured, r.heard), r.announced)),
		Groups: homeplug.Groups, Attenuation: profile,
	}
}

// fail notes what a run was waiting for when it ended.
func (c *Charger) fail(r *run, how string) {
	step, awaited := StepMatch, "CM_SLAC_MATCH.REQ"
	switch {
	case r.phase == confirmed:
		step, awaited = StepSounding, "CM_START_ATTEN_CHAR.IND"
	case r.phase == sounding:
		step, awaited = StepSounding, "its sounds"
	case r.phase == reported:
		step, awaited = StepAttenuation, "CM_ATTEN_CHAR.RSP"
	case r.phase == keyed:
		step, awaited = StepJoin, "the link"
	case r.link.Attenuation > defaultLimit:
		// Most likely a neighbour's vehicle, which must not outrank the failure of our own.
		c.note(failure(StepParameters, r.link.Peer, "heard only %v, at %.1f dB: it is at another outlet, or the coupling to the pilot is poor",
			r.link.Peer, r.link.Attenuation))
		return
	}
	c.note(failure(step, r.link.Peer, "%v %s while the charger waited for %s", r.link.Peer, how, awaited))
}

func (c *Charger) note(failed *Error) {
	c.worst = furthest(c.worst, failed)
	c.runFailed(failed)
}
