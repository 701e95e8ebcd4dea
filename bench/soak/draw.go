package soak

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"v2gbench/bench/internal/session"
	"v2gbench/bench/scenario"
	"v2gbench/profiles"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

// replugTime lets a real charger see that the vehicle has gone.
const replugTime = 2 * time.Second

// A draw is one cycle, all of it said in the flags of `v2gbench run`. Nothing else goes into it, so its command repeats it.
type draw struct {
	options  session.Options
	caseName string
	test     *scenario.Case // or nil
	plan     *session.Plan
	reset    string // the user's command, or none
	variant  string
	rest     time.Duration // before it
}

func (d *draw) command() string {
	flags := sessionFlags(d.options)
	if d.caseName != "" { // a step may ask for the reset
		flags = append(flags, flag{"case", d.caseName}, flag{"reset", d.reset})
	}
	return commandLine("run", flags)
}

func (d *draw) run(ctx context.Context, how session.Session) (*results.Summary, error) {
	reset := resetter(d.reset, how.Stop)
	if d.test == nil {
		if reset != nil {
			if err := reset(ctx); err != nil {
				return d.unplayed(how, err)
			}
		}
		return d.plan.Run(ctx, how)
	}
	s := scenario.Session{Dir: how.Dir, Version: how.Version, Unreported: how.Unreported, Stop: how.Stop, Reset: reset}
	if how.Watch != nil {
		s.Watch = func(_ string, feed *timeline.Feed) { how.Watch(feed) }
	}
	result, err := d.test.Run(ctx, s)
	if err != nil {
		return nil, err
	}
	return result.Summary, nil
}

func (d *draw) caseID() string {
	if d.test == nil {
		return ""
	}
	return d.test.ID()
}

// A drawer makes each cycle from the seed and its number alone.
type drawer struct {
	spec Spec
	plan *profiles.Plan
	base *session.Plan
	// kinds has, for each of the plan's profiles, one entry for each protocol that can carry it.
	kinds [][]kind
	// round has the cases of a suite, which take the place of kinds.
	round   []kind
	leftOut int
}

// newDrawer tries each choice that the plan can make, so that a mistake shows now and not at three in the morning.
func newDrawer(spec Spec) (d *drawer, err error) {
	d = &drawer{spec: spec, plan: new(profiles.Plan)}
	if spec.Plan != "" {
		if d.plan, err = profiles.LoadPlan(spec.Plan); err != nil {
			return nil, err
		}
	}
	if len(spec.Only) > 0 && spec.Suite == "" {
		return nil, errors.New("--only picks the cases of a suite; add --suite")
	}
	if spec.Suite != "" || spec.Case != "" {
		if err := d.loadRound(); err != nil {
			return nil, err
		}
		return d, d.checkVariations(d.round)
	}
	if len(spec.Supports) > 0 {
		return nil, errors.New("--supports picks the cases of a suite; add --suite")
	}
	names := []string{spec.Profile}
	if spec.Profile == "" && len(d.plan.Profiles) > 0 {
		names = d.plan.Profiles
	}
	for i, name := range names {
		o := spec.options()
		o.Profile = Spec{Profile: name}.anchored().Profile
		kinds, err := d.protocolsFor(o)
		if err != nil && name != spec.Profile {
			err = d.plan.Errorf(fmt.Sprintf("profiles.%d", i+1), "%v", err)
		}
		if err != nil {
			return nil, err
		}
		d.kinds = append(d.kinds, kinds)
	}
	return d, errors.Join(d.loadFaults(), d.checkVariations(slices.Concat(d.kinds...)))
}

func (d *drawer) protocolsFor(o session.Options) (kinds []kind, err error) {
	plain, err := session.Load(o)
	if err != nil {
		return nil, err
	}
	if d.base = plain; len(o.Protocols) > 0 || d.fixes("protocols") || len(d.plan.Protocols) == 0 || len(plain.Party(plain.Role).Protocols) == 0 {
		return []kind{{options: o}}, nil
	}
	var unfit error
	for _, protocol := range d.plan.Protocols {
		o.Protocols = []string{protocol}
		if _, unfit = session.Load(o); unfit == nil {
			kinds = append(kinds, kind{options: o})
		}
	}
	if len(kinds) == 0 {
		return nil, d.plan.Errorf("protocols", "none of them fits %s (%v)", plain.Name(), unfit)
	}
	return kinds, nil
}

func (d *drawer) checkVariations(kinds []kind) error {
	// The cases of a suite mostly share their options.
	distinct := map[string]session.Options{}
	for _, k := range kinds {
		distinct[commandLine("", sessionFlags(k.options))] = k.options
	}
	for i, v := range d.plan.Vary {
		for j, value := range v.Values {
			for _, o := range distinct {
				o.Set = append([]string{v.Key + "=" + value}, o.Set...)
				if _, err := session.Load(o); err != nil {
					return d.plan.Errorf(fmt.Sprintf("vary.%d.values.%d", i+1, j+1), "%v", err)
				}
			}
		}
	}
	return nil
}

// fixes reports whether --set gives a key, which the plan then leaves alone.
func (d *drawer) fixes(key string) bool {
	return slices.ContainsFunc(d.spec.Set, func(word string) bool {
		name, _, _ := strings.Cut(strings.ToLower(word), "=")
		return strings.TrimPrefix(strings.TrimSpace(name), "profile.") == strings.ToLower(key)
	})
}

// dice are the chance of one aspect of one cycle. Each aspect has its own, so fixing one changes no other.
type dice struct{ *rand.Rand }

func (d *drawer) dice(number int, aspect string) dice {
	seed := sha256.Sum256(fmt.Append(nil, *d.spec.Seed, "/", number, "/", aspect))
	return dice{rand.New(rand.NewChaCha8(seed))}
}

func pick[T any](d dice, list []T) T { return list[d.IntN(len(list))] }

// between goes in steps that read well in a command.
func (d dice) between(r profiles.TimeRange) time.Duration {
	const step = 100 * time.Millisecond
	return r.From.Time() + step*time.Duration(d.Int64N(int64((r.To-r.From).Time()/step)+1))
}

func (d *drawer) draw(number int) (_ *draw, err error) {
	p := d.plan
	k := d.kindOf(number)
	o := k.options
	vehicle := !strings.EqualFold(o.Role, "secc")
	o.Set = nil
	set := func(key, value string) {
		if !d.fixes(key) {
			o.Set = append(o.Set, key+"="+value)
		}
	}
	// A case needs the charge time that it was written for.
	if p.ChargeTime != nil && k.caseName == "" && o.ChargeTime == nil && !d.fixes("charge_time") {
		o.ChargeTime = new(d.dice(number, "charge time").between(*p.ChargeTime))
	}
	if r := p.SoC; r != nil && (vehicle || d.base.Rig.Emulated) {
		key := "battery.soc"
		if !vehicle {
			key = "dut." + key
		}
		set(key, fmt.Sprintf("%g%%", float64(r.From)+float64(d.dice(number, "soc").IntN(int(math.Floor(float64(r.To-r.From)))+1))))
	}
	for _, v := range p.Vary {
		set(v.Key, pick(d.dice(number, "vary "+v.Key), v.Values))
	}
	o.Set = append(o.Set, k.options.Set...)
	drawn := &draw{options: o, caseName: k.caseName, reset: d.spec.Reset}
	if drawn.plan, err = session.Load(o); err != nil {
		return nil, err
	}
	if p.Rest != nil {
		drawn.rest = d.dice(number, "rest").between(*p.Rest)
	} else if vehicle && !d.base.Rig.Emulated {
		drawn.rest = replugTime
	}
	if k.caseName != "" {
		if drawn.test, err = scenario.LoadCase(k.caseName, scenario.Options{Options: o}); err != nil {
			return nil, err
		}
		// A plan's faults go by their file, since it may have hundreds of rows.
		if drawn.variant = drawn.test.ID(); len(d.round) == 0 {
			file, _, _ := strings.Cut(drawn.variant, "/")
			drawn.variant = "fault " + file
		}
		return drawn, nil
	}
	drawn.variant = strings.TrimSpace(drawn.plan.Party(d.base.Role).Name + " " + strings.Join(o.Protocols, ","))
	return drawn, d.pause(drawn, d.dice(number, "pause"))
}

// pause adds a pause in the middle half of the charge to the profile's own events.
func (d *drawer) pause(drawn *draw, chance dice) (err error) {
	pause, profile := d.plan.Pause, drawn.plan.Party(d.base.Role)
	if pause == nil || d.fixes("event") || !canPause(profile, d.base.Role) || chance.Float64()*100 >= float64(pause.Share) {
		return nil
	}
	length := cmp.Or(profile.ChargeTime, profiles.Duration(20*time.Second))
	at := chance.between(profiles.TimeRange{From: length / 4, To: length / 4 * 3}).Round(time.Millisecond)
	var events []string
	for _, e := range append(slices.Clone(profile.Events), profiles.Event{At: profiles.Duration(at), Do: "pause", For: profiles.Duration(chance.between(pause.TimeRange))}) {
		text := fmt.Sprintf(`{at="%v",do=%q`, e.At, e.Do)
		if e.For > 0 {
			text += fmt.Sprintf(`,for="%v"`, e.For)
		}
		if e.Current != nil {
			text += fmt.Sprintf(`,current="%v"`, e.Current)
		}
		events = append(events, text+"}")
	}
	drawn.options.Set = append(drawn.options.Set, "event=["+strings.Join(events, ",")+"]")
	drawn.variant += ", paused"
	drawn.plan, err = session.Load(drawn.options)
	return err
}

// canPause goes by the protocol that the end prefers. A charger can ask for a pause only in ISO 15118-20.
func canPause(p *profiles.Party, role timeline.Party) bool {
	return len(p.Protocols) > 0 && (p.Protocols[0] == "iso20" || p.Protocols[0] == "iso2" && role == timeline.EV)
}
