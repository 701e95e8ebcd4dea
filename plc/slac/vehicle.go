package slac

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// VehicleConfig is Config and what only a vehicle decides.
type VehicleConfig struct {
	Config
	// RunID is used for every run. If it is zero, each run has a random one.
	RunID homeplug.RunID
	// Direct is the attenuation up to which a charger is surely the right one, 10 dB by default.
	Direct homeplug.Decibels
	// Limit is the attenuation above which a charger is taken for a neighbour, 40 dB by default.
	Limit homeplug.Decibels
	// Validate says when to toggle the pilot. It needs SetStateC.
	Validate Validation
	// Toggles is the number of B-C-B toggles, 2 by default.
	Toggles int
	// SetStateC switches the pilot to state C, or back to B.
	SetStateC func(on bool) error
}

// A Vehicle is the side that sounds and chooses.
type Vehicle struct {
	station
	config   VehicleConfig
	runID    homeplug.RunID
	chargers []*candidate // of the open run; nil outside one
}

type candidate struct {
	mac         homeplug.MAC
	reported    bool
	attenuation homeplug.Decibels
}

const defaultLimit homeplug.Decibels = 40

// NewVehicle returns the vehicle's side on a modem.
func NewVehicle(m *modem.Modem, config VehicleConfig) *Vehicle {
	config.Direct = cmp.Or(config.Direct, 10)
	config.Limit = cmp.Or(config.Limit, defaultLimit)
	config.Toggles = cmp.Or(max(config.Toggles, 0), 2)
	v := &Vehicle{config: config}
	v.station = newStation(m, modem.Vehicle, config.Config, v)
	return v
}

// Match implements Side. It starts new runs for Timers.Repetition, and returns the failure that got furthest.
func (v *Vehicle) Match(ctx context.Context) (Link, error) {
	if v.config.Validate != ValidateNever && v.config.SetStateC == nil {
		return Link{}, errors.New("SLAC validation needs a pilot that can be switched to state C")
	}
	var worst *Error
	deadline := time.Now().Add(v.Timers.Repetition)
	for runs := 1; ; runs++ {
		link, err := v.run(ctx)
		failed, ok := errors.AsType[*Error](err)
		if !ok {
			link.Runs = runs
			return link, err
		}
		v.runFailed(failed)
		worst = furthest(worst, failed)
		if runs >= v.Timers.Runs && !time.Now().Before(deadline) {
			return Link{}, v.blame(ctx, worst)
		}
		if err := v.pause(ctx, v.Timers.Rate); err != nil {
			return Link{}, err
		}
	}
}

// Watch implements Side.
func (v *Vehicle) Watch(ctx context.Context) error { return v.watch(ctx) }

func (v *Vehicle) run(ctx context.Context) (Link, error) {
	if v.runID = v.config.RunID; v.runID == (homeplug.RunID{}) {
		rand.Read(v.runID[:])
	}
	v.chargers = []*candidate{}
	defer func() { v.chargers = nil }()
	if err := v.callChargers(ctx); err != nil {
		return Link{}, err
	}
	began := time.Now()
	if err := v.sound(ctx); err != nil {
		return Link{}, err
	}
	near, err := v.collectResults(ctx, began.Add(v.Timers.Results))
	if err != nil {
		return Link{}, err
	}
	chosen, validated, err := v.choose(ctx, near)
	if err != nil {
		return Link{}, err
	}
	if err := v.fetchKey(ctx, chosen.mac); err != nil {
		return Link{}, err
	}
	assumed, err := v.join(ctx, v.Timers.Join)
	if err != nil {
		return Link{}, err
	}
	link := Link{Peer: v.peer, RunID: v.runID, NID: v.key.NID, Attenuation: chosen.attenuation, Validated: validated, Assumed: assumed}
	return link, v.exchangeMaps(ctx)
}

func (v *Vehicle) callChargers(ctx context.Context) error {
	heard, err := v.request(ctx, homeplug.Broadcast, &homeplug.SlacParmReq{RunID: v.runID},
		func(homeplug.Frame) bool { return len(v.chargers) > 0 })
	if err != nil {
		return err
	}
	if !heard {
		return failure(StepParameters, homeplug.MAC{}, "no charger answered CM_SLAC_PARM.REQ")
	}
	return v.pause(ctx, v.Timers.Gather)
}

func (v *Vehicle) sound(ctx context.Context) error {
	for i := range starts + sounds {
		var m homeplug.Message = &homeplug.StartAttenCharInd{
			Sounds: sounds, Timeout: soundTimeout, ResponseType: responseType, ForwardingMAC: v.modem.Host(), RunID: v.runID,
		}
		if i >= starts {
			sound := &homeplug.MNBCSoundInd{Remaining: uint8(starts + sounds - 1 - i), RunID: v.runID}
			rand.Read(sound.Random[:])
			m = sound
		}
		if i > 0 {
			if err := v.pause(ctx, v.Timers.Batch); err != nil {
				return err
			}
		}
		if err := v.modem.Send(homeplug.Broadcast, m); err != nil {
			return err
		}
	}
	return nil
}

// collectResults returns the chargers within the limit, nearest first.
func (v *Vehicle) collectResults(ctx context.Context, deadline time.Time) ([]*candidate, error) {
	silent := func(c *candidate) bool { return !c.reported }
	direct := func(c *candidate) bool { return c.reported && c.attenuation <= v.config.Direct }
	enough := func(homeplug.Frame) bool {
		return !slices.ContainsFunc(v.chargers, silent) || slices.ContainsFunc(v.chargers, direct)
	}
	if !enough(homeplug.Frame{}) {
		if _, err := v.await(ctx, deadline, enough); err != nil {
			return nil, err
		}
	}
	wait := v.Timers.Decide
	if !slices.ContainsFunc(v.chargers, direct) {
		// The right charger may be one whose confirmation was lost.
		wait = max(wait, v.Timers.Gather)
	}
	if err := v.pause(ctx, wait); err != nil {
		return nil, err
	}
	near := slices.DeleteFunc(slices.Clone(v.chargers), silent)
	if len(near) == 0 {
		return nil, failure(StepSounding, v.chargers[0].mac, "%v sent no CM_ATTEN_CHAR.IND in %v", v.chargers[0].mac, v.Timers.Results)
	}
	slices.SortStableFunc(near, func(a, b *candidate) int { return cmp.Compare(a.attenuation, b.attenuation) })
	if best := near[0]; best.attenuation > v.config.Limit {
		return nil, failure(StepAttenuation, best.mac, "the nearest charger, %v, reports %.1f dB and the limit is %g dB; check the coupling to the pilot",
			best.mac, best.attenuation, v.config.Limit)
	}
	return slices.DeleteFunc(near, func(c *candidate) bool { return c.attenuation > v.config.Limit }), nil
}

func (v *Vehicle) fetchKey(ctx context.Context, charger homeplug.MAC) error {
	var key homeplug.Key
	request := &homeplug.SlacMatchReq{Length: homeplug.MatchReqLength, VehicleMAC: v.modem.Host(), ChargerMAC: charger, RunID: v.runID}
	got, err := v.request(ctx, charger, request, func(f homeplug.Frame) bool {
		// A neighbour's key leaks over too.
		reply, ok := f.Message.(*homeplug.SlacMatchCnf)
		if ok = ok && f.Src == charger && reply.RunID == v.runID; ok {
			key = homeplug.Key{NID: reply.NID, NMK: reply.NMK}
		}
		return ok
	})
	if err != nil {
		return err
	}
	if !got {
		return failure(StepMatch, charger, "%v did not answer CM_SLAC_MATCH.REQ", charger)
	}
	v.key, v.peer = key, charger
	return v.modem.SetKey(ctx, key)
}

func (v *Vehicle) tick(time.Time) (time.Time, error) { return time.Time{}, nil }

// handle notes the chargers of the open run, and acknowledges each result however often it comes.
func (v *Vehicle) handle(f modem.Received) error {
	if v.chargers == nil {
		return nil
	}
	switch m := f.Message.(type) {
	case *homeplug.SlacParmCnf:
		if m.RunID == v.runID {
			v.candidate(f.Src)
		}
	case *homeplug.AttenCharInd:
		if m.RunID == v.runID {
			c := v.candidate(f.Src)
			c.reported, c.attenuation = true, m.Attenuation.Mean()
			return v.modem.Send(f.Src, &homeplug.AttenCharRsp{VehicleMAC: v.modem.Host(), RunID: v.runID})
		}
	}
	return nil
}

func (v *Vehicle) candidate(mac homeplug.MAC) *candidate {
	for _, c := range v.chargers {
		if c.mac == mac {
			return c
		}
	}
	c := &candidate{mac: mac}
	v.chargers = append(v.chargers, c)
	return c
}
