// Package scpi drives DC loads, supplies and bidirectional units that speak SCPI.
// One driver serves them all: a TOML table holds each family's commands.
package scpi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"v2gbench/instruments"
)

const maxErrors = 32 // read from the queue at one time

// Stage is an instrument. The link's turn guards its state.
type Stage struct {
	dialog  dialog
	table   *spec
	ratings instruments.Ratings
	touched atomic.Bool // the instrument has been put under remote control

	values values
	levels []string // the commands known to be in force, one for each of the table's levels
	on     bool     // as last commanded
	armed  bool
}

var _ instruments.Stage = (*Stage)(nil)

// Open identifies an instrument and finds its ratings, with queries only. Errors begin with name, such as
// "load /dev/ttyUSB0 9600 8N1".
func Open(ctx context.Context, name string, table *Table, dial instruments.Dial) (*Stage, error) {
	t := &table.spec
	s := &Stage{table: t, levels: make([]string, len(t.Levels))}
	d := &s.dialog
	d.init(name, t, dial)
	if err := d.Read(ctx, func() error { return s.identify(table.name) }); err != nil {
		d.Close()
		return nil, err
	}
	return s, nil
}

func (s *Stage) identify(table string) error {
	d, t := &s.dialog, s.table
	if err := d.CatchUp(); err != nil {
		return err
	}
	i := slices.IndexFunc(t.Models, func(m model) bool { return m.match.MatchString(d.identity) })
	if i < 0 {
		return fmt.Errorf("%w: it is %q, which the table %s does not list; choose another table, or copy this one and "+
			"add a [[model]]", instruments.ErrUnsupported, d.identity, table)
	}
	m, v := t.Models[i], &s.values
	for i, text := range m.ratings() {
		var rating float64
		if strings.Contains(text, "?") {
			var err error
			if rating, err = ask(d, text, parseNumber); err != nil {
				return err
			}
		} else {
			// The device's text only ever becomes a number, never part of a command.
			template := group.ReplaceAllStringFunc(text, func(g string) string { return "${" + strings.Trim(g, "${}") + "}" })
			filled := m.match.ExpandString(nil, template, d.identity, m.match.FindStringSubmatchIndex(d.identity))
			rating, _ = parseNumber(string(filled))
		}
		if !(rating > 0 && rating < 1e9) {
			return fmt.Errorf("%w: %q gives a rating of %g for %q; mend the [[model]] in the table %s",
				instruments.ErrRefused, text, rating, d.identity, table)
		}
		v[ratedVolts+quantity(i)], v[maxVolts+quantity(i)] = rating, rating
	}
	s.ratings = instruments.Ratings{Sources: t.Sources, Sinks: t.Sinks, Watchdog: len(t.Watchdog.Arm) > 0}
	s.ratings.Limits = instruments.Limits{
		Volts: instruments.Volts(v[ratedVolts]), Amps: instruments.Amps(v[ratedAmps]), Watts: instruments.Watts(v[ratedWatts]),
	}
	return nil
}

// Identity implements instruments.Device.
func (s *Stage) Identity() instruments.Identity { return parseIdentity(s.dialog.identity) }

// Ratings implements instruments.Stage.
func (s *Stage) Ratings() instruments.Ratings { return s.ratings }

// Measure implements instruments.DCMeter.
func (s *Stage) Measure(ctx context.Context) (r instruments.Reading, err error) {
	d := &s.dialog
	err = d.Read(ctx, func() error {
		from := time.Now()
		v, err := ask(d, s.table.Measure.Volts, parseNumber)
		if err != nil {
			return err
		}
		a, err := ask(d, s.table.Measure.Amps, parseNumber)
		if err != nil {
			return err
		}
		if !s.table.Sources && a != 0 {
			a = -a // a load counts what it draws as positive
		}
		r = instruments.Reading{Stamp: instruments.Between(from, time.Now()), Volts: instruments.Volts(v), Amps: instruments.Amps(a)}
		return nil
	})
	return r, err
}

// Protect implements instruments.Stage. A limit above the rating counts as the rating.
func (s *Stage) Protect(ctx context.Context, limits instruments.Limits) error {
	return s.dialog.Write(ctx, func() error {
		v := s.values
		for i, limit := range []float64{float64(limits.Volts), float64(limits.Amps), float64(limits.Watts)} {
			if !(limit >= 0) {
				return fmt.Errorf("a limit of %g is %w", limit, instruments.ErrUnsupported)
			}
			rating := v[ratedVolts+quantity(i)]
			v[maxVolts+quantity(i)] = min(cmp.Or(limit, rating), rating)
		}
		s.values = v
		return s.configure(s.table.Protect)
	})
}

// ArmWatchdog implements instruments.Stage.
func (s *Stage) ArmWatchdog(ctx context.Context, after time.Duration) (time.Duration, error) {
	w := &s.table.Watchdog
	if len(w.Arm) == 0 {
		return 0, nil
	}
	unit := time.Millisecond
	if slices.ContainsFunc(w.Arm, func(s step) bool { return s.value == seconds }) {
		unit = time.Second
	}
	after = (min(max(after, w.min), w.max) + unit - 1).Truncate(unit)
	err := s.dialog.Write(ctx, func() error {
		s.values[seconds], s.values[milliseconds] = after.Seconds(), float64(after.Milliseconds())
		err := s.configure(w.Arm)
		s.armed = s.armed || err == nil
		return err
	})
	if err != nil {
		return 0, err
	}
	return after, nil
}

// Apply implements instruments.Stage.
func (s *Stage) Apply(ctx context.Context, p instruments.SetPoint) error {
	if p.Mode == instruments.Off {
		return s.dialog.Read(ctx, s.switchOff) // a halt that overtakes it is no reason to fail
	}
	return s.dialog.Write(ctx, func() error {
		if err := s.admit(p); err != nil {
			return err
		}
		if !s.on {
			return s.switchOn()
		}
		err := s.setLevels()
		if err != nil && !errors.Is(err, instruments.ErrRefused) {
			return err
		}
		// A trip is the better explanation for a refused level.
		return cmp.Or(s.checkOutput(), err)
	})
}

func (s *Stage) admit(p instruments.SetPoint) error {
	if !s.ratings.Supports(p.Mode) {
		return fmt.Errorf("%v is %w with %s", p.Mode, instruments.ErrUnsupported, s.Identity().Model)
	}
	v := s.values
	v[volts], v[sourceAmps], v[sinkAmps] = float64(p.Volts), float64(p.SourceAmps), float64(p.SinkAmps)
	switch p.Mode {
	case instruments.Source:
		v[sinkAmps] = 0
	case instruments.Sink:
		v[volts], v[sourceAmps] = 0, 0
	}
	for q := volts; q <= sinkAmps; q++ {
		limit, unit := v[maxAmps], "A"
		if q == volts {
			limit, unit = v[maxVolts], "V"
		}
		if !(v[q] >= 0 && v[q] <= limit) {
			return fmt.Errorf("%g %s is %w: the range is 0 to %g %[2]s", v[q], unit, instruments.ErrUnsupported, limit)
		}
		v[q] = math.Abs(v[q]) // no "-0"
	}
	s.values = v
	return nil
}

// switchOn sets everything anew, since the instrument may have been restarted or used by hand while it was off.
func (s *Stage) switchOn() error {
	if err := s.dialog.CatchUp(); err != nil {
		return err
	}
	// Clearing a trip would bring back an output that an earlier process left on, at its old levels.
	if err := s.switchOff(); err != nil {
		return err
	}
	clear(s.levels)
	steps := slices.Concat(s.table.Clear, s.table.Protect)
	if s.armed {
		steps = append(steps, s.table.Watchdog.Arm...)
	}
	if err := s.configure(steps); err != nil {
		return err
	}
	if err := s.setLevels(); err != nil {
		return err
	}
	if err := s.checkErrors(); err != nil {
		return err
	}
	s.on = true
	if err := s.dialog.send(s.table.Output.On); err != nil {
		return err
	}
	return s.checkOutput()
}

// switchOff waits for no reply before the command has gone, so it works even when only sending does.
func (s *Stage) switchOff() error {
	s.on = false
	s.touched.Store(true)
	for range 2 {
		if err := s.sendAll(s.table.Remote); err != nil {
			return err
		}
		if err := s.dialog.send(s.table.Output.Off); err != nil {
			return err
		}
		if on, err := ask(&s.dialog, s.table.Output.Read, parseSwitch); err != nil || !on {
			return err
		}
	}
	return fmt.Errorf("%w: the output is still on after %s; switch it off at the panel, and allow remote control",
		instruments.ErrRefused, s.table.Output.Off)
}

func (s *Stage) sendAll(steps []step) error {
	for i := range steps {
		if err := s.dialog.send(steps[i].command(&s.values)); err != nil {
			return err
		}
	}
	return nil
}

// configure takes remote control and runs steps. While the output is off, older errors are none of its business.
func (s *Stage) configure(steps []step) error {
	if err := s.dialog.CatchUp(); err != nil {
		return err
	}
	before := s.check
	if !s.on {
		before = func() error { _, err := s.drain(); return err }
	}
	if err := before(); err != nil {
		return err
	}
	s.touched.Store(true)
	for _, st := range slices.Concat(s.table.Remote, steps) {
		if err := s.set(&st); err != nil {
			return err
		}
	}
	return s.checkErrors()
}

func (s *Stage) setLevels() error {
	if err := s.dialog.CatchUp(); err != nil {
		return err
	}
	for i := range s.table.Levels {
		st := &s.table.Levels[i]
		if command := st.command(&s.values); command != s.levels[i] {
			s.levels[i] = ""
			if err := s.set(st); err != nil {
				return err
			}
			s.levels[i] = command
		}
	}
	return nil
}

// set tries twice, since some instruments drop a command now and then.
func (s *Stage) set(st *step) (err error) {
	command, reply := st.command(&s.values), ""
	for range 2 {
		if err := s.dialog.send(command); err != nil || st.Read == "" {
			return err
		}
		if reply, err = s.dialog.query(st.Read); err != nil || st.agrees(reply, &s.values) {
			return err
		}
	}
	if s.on {
		if err := s.checkAlarms(); err != nil {
			return err
		}
	}
	queued, _ := s.drain()
	if queued != "" {
		queued = " (" + queued + ")"
	}
	return fmt.Errorf("%w %s: %s gives %.60q%s; check the limits set on its panel, and that it allows remote control",
		instruments.ErrRefused, command, st.Read, reply, queued)
}

// Check implements instruments.Stage.
func (s *Stage) Check(ctx context.Context) error { return s.dialog.Read(ctx, s.check) }

// check reads the errors last, because reading an EA's error queue acknowledges its alarms.
func (s *Stage) check() error {
	if err := s.checkOutput(); err != nil {
		return err
	}
	return s.checkErrors()
}

// checkOutput ignores alarms while the output is meant to be off: they stay latched until it is next switched on.
func (s *Stage) checkOutput() error {
	if s.on {
		if err := s.checkAlarms(); err != nil {
			return err
		}
	}
	on, err := ask(&s.dialog, s.table.Output.Read, parseSwitch)
	switch {
	case err != nil || on == s.on:
		return err
	case on:
		return fmt.Errorf("%w: the output is on, though it was not switched on from here", instruments.ErrTripped)
	}
	return fmt.Errorf("%w: the output is off; its watchdog, a protection or its panel can do that", instruments.ErrTripped)
}

func (s *Stage) checkAlarms() error {
	t := &s.table.Status
	if t.Alarms == "" {
		return nil
	}
	register, err := ask(&s.dialog, t.Alarms, parseRegister)
	var raised []string
	for bit, name := range &t.bits {
		if name != "" && register>>bit&1 == 1 {
			raised = append(raised, name)
		}
	}
	if err != nil || raised == nil {
		return err
	}
	return fmt.Errorf("%w: %s; see the instrument's display", instruments.ErrTripped, strings.Join(raised, ", "))
}

func (s *Stage) checkErrors() error {
	queued, err := s.drain()
	if err != nil || queued == "" {
		return err
	}
	return fmt.Errorf("%w a command: %s; check that the table fits the instrument, and that it allows remote control",
		instruments.ErrRefused, queued)
}

// drain empties the error queue and returns what it held.
func (s *Stage) drain() (string, error) {
	t := &s.table.Status
	var entries []string
	for t.Errors != "" && len(entries) < maxErrors {
		var entry string
		code, err := ask(&s.dialog, t.Errors, func(reply string) (int64, bool) { entry = reply; return parseRegister(reply) })
		if t.ErrorMask != 0 {
			code, entry = code&int64(t.ErrorMask), t.Errors+" gives "+entry
		}
		if err != nil {
			return "", err
		}
		if code == 0 {
			break
		}
		entries = append(entries, fmt.Sprintf("%.80s", entry))
	}
	return strings.Join(slices.Compact(entries), "; "), nil
}

// Halt implements instruments.Halter.
func (s *Stage) Halt(ctx context.Context) error { return s.dialog.Halt(ctx, s.switchOff) }

// Close switches off an instrument that has been set, and hands it back to its panel. The watchdog stays armed
// unless the output is known to be off.
func (s *Stage) Close() error {
	defer s.dialog.Close()
	if !s.touched.Load() {
		return nil
	}
	defer s.touched.Store(false)
	return s.dialog.Halt(context.Background(), func() error {
		if err := s.switchOff(); err != nil {
			return err
		}
		steps := s.table.Local
		if s.armed {
			steps = slices.Concat(s.table.Watchdog.Disarm, steps)
		}
		return s.sendAll(steps)
	})
}
