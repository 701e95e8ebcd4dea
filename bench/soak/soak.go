// Package soak runs sessions back to back with nobody there, and reports on them in the morning.
// A ledger holds each finished cycle once, so that a soak outlives a crash, a power cut or a fault of its rig.
package soak

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"

	"v2gbench/bench/internal/session"
	"v2gbench/results"
	"v2gbench/results/export"
	"v2gbench/results/timeline"
)

// gcPercent keeps the heap small. In real time a session makes so little garbage that collecting often is cheap.
const gcPercent = 20

// Config says what to soak, and where.
type Config struct {
	Spec   Spec
	Limits Limits
	// Resume goes on with the soak in the folder, if there is one. Spec may then be empty, or must agree with it.
	Resume bool
	// Acknowledge goes on after a safety trip, or too many failures in a row.
	Acknowledge bool
	Version     string // of the program, for the record
}

// Hooks steer and watch a soak. Any may be left out, and all but Watch are called on the goroutine of Run.
type Hooks struct {
	// Stop is closed to end the session, and then the soak, in good order. The end of the context opens the power path at once.
	Stop <-chan struct{}
	// Watch gets each cycle's folder and events, on a goroutine of its own. If it is slow it loses events.
	Watch func(dir string, feed *timeline.Feed)
	// Cycle is told of each cycle once it is in the ledger.
	Cycle func(*Cycle)
	// Note is told in a sentence what else the soak does.
	Note func(string)
}

// A Soak is an open folder with a checked plan.
type Soak struct {
	config Config
	hooks  Hooks
	ledger *ledger
	tally  *tally
	store  *store
	drawer *drawer
	total  int
	// untidy is what the ledger decided on and a crash may have left undone.
	untidy sorting

	origin time.Time // of this process's part of the soak
	before float64   // the soak's clock at the origin

	// Tests reach into the rig through these.
	play   func(context.Context, *draw, session.Session) (*results.Summary, error)
	revive func(context.Context, *draw) error
}

// Check finds the mistakes in the configuration of a new soak, and touches nothing.
func (c Config) Check() error {
	if err := c.Limits.check(); err != nil {
		return err
	}
	_, err := newDrawer(c.Spec.anchored().withDefaults())
	return err
}

// Open takes a folder for a soak, and opens no device. Close it when done.
func Open(dir string, config Config) (_ *Soak, err error) {
	config.Spec = config.Spec.anchored()
	s := &Soak{
		config: config, tally: newTally(), store: &store{dir: dir, free: freeBytes},
		play: func(ctx context.Context, d *draw, how session.Session) (*results.Summary, error) {
			return d.run(ctx, how)
		},
		revive: func(ctx context.Context, d *draw) error { return d.plan.Revive(ctx) },
	}
	if err := config.Limits.check(); err != nil {
		return nil, err
	}
	if err := s.claim(); err != nil {
		return nil, err
	}
	if s.ledger, err = openLedger(dir, s.replay); err != nil {
		return nil, err
	}
	s.total = *config.Limits.or(s.tally.limits).Cycles
	switch stored := s.tally.spec; {
	case stored != nil && !config.Resume:
		err = fmt.Errorf("%s already holds a soak; go on with it with --resume, or choose another folder with --out", dir)
	case stored != nil:
		if err = config.Spec.agrees(*stored); err == nil {
			s.drawer, err = newDrawer(*stored)
		}
	case s.drawer == nil: // the ledger's first line was torn
		s.drawer, err = newDrawer(config.Spec.withDefaults())
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// claim makes the folder of a new soak, unless its configuration is wrong or its files would replace others.
func (s *Soak) claim() (err error) {
	if info, err := os.Stat(s.store.path(LedgerFile)); err == nil && info.Size() > 0 {
		return nil
	}
	if s.drawer, err = newDrawer(s.config.Spec.withDefaults()); err != nil {
		return err
	}
	for _, name := range []string{summaryFile, ReportFile, junitFile, cyclesDir, results.ManifestFile} {
		if s.store.has(name) {
			return fmt.Errorf("%s has %s and no soak's ledger: %w", s.store.dir, name, results.ErrOccupied)
		}
	}
	return os.MkdirAll(s.store.dir, 0o777)
}

func (s *Soak) replay(e *entry) {
	sorted := s.tally.add(e)
	gone := func(folder string) bool { return !s.store.has(folder) }
	s.untidy.keep = append(s.untidy.keep, slices.DeleteFunc(sorted.keep, gone)...)
	s.untidy.discard = append(s.untidy.discard, slices.DeleteFunc(sorted.discard, gone)...)
}

// Total is the number of cycles after which the soak ends, or 0.
func (s *Soak) Total() int { return s.total }

// Close lets go of the folder.
func (s *Soak) Close() error { return s.ledger.file.Close() }

// Run goes on until a limit or a stop, and leaves the rig safe. It may be called once. It fails if another process has the rig or the
// folder cannot be written, and has a summary even then, unless the soak could not begin. Unless GOGC is set, the process collects garbage
// more often meanwhile.
func (s *Soak) Run(ctx context.Context, hooks Hooks) (*Summary, error) {
	if os.Getenv("GOGC") == "" {
		defer debug.SetGCPercent(debug.SetGCPercent(gcPercent))
	}
	s.hooks, s.origin, s.before = hooks, time.Now(), s.tally.elapsed
	release, err := s.drawer.base.Reserve()
	if err != nil {
		return nil, err
	}
	defer release()
	if err := s.begin(); err != nil {
		return nil, err
	}
	stop, err := s.loop(ctx)
	if err != nil {
		stop = &Stop{NoDisk, fmt.Sprintf("The soak's folder cannot be written: %v.", err)}
	}
	if failed := s.record(&entry{Stop: stop}); failed != nil {
		s.tally.totals.Stop, err = stop, cmp.Or(err, failed)
	}
	if latest := s.tally.sieve.latest; latest != nil && err == nil {
		err = s.store.sort(sorting{keep: []string{latest.folder}})
	}
	summary := s.tally.summary()
	return summary, cmp.Or(err, s.publish(summary))
}

func (s *Soak) note(format string, args ...any) {
	if s.hooks.Note != nil {
		s.hooks.Note(fmt.Sprintf(format, args...))
	}
}

func (s *Soak) elapsed() float64 { return s.before + time.Since(s.origin).Seconds() }

func (s *Soak) record(e *entry) error {
	e.Elapsed, e.Wall = rounded(s.elapsed()), time.Now().Truncate(time.Second)
	if err := s.ledger.append(e); err != nil {
		return err
	}
	sorted := s.tally.add(e)
	if e.Cycle != nil && s.hooks.Cycle != nil {
		s.hooks.Cycle(e.Cycle)
	}
	return s.store.sort(sorted)
}

func (s *Soak) begin() error {
	t := s.tally
	begun := &start{Version: s.config.Version, Limits: s.config.Limits.or(t.limits), Acknowledged: s.config.Acknowledge}
	if t.spec == nil {
		begun.Spec = &s.drawer.spec
		s.note("Soaking: %s", commandLine("soak", begun.Spec.flags()))
	} else {
		s.note("Resuming after %s: %s", plural(t.totals.Cycles, "cycle"), commandLine("soak", t.spec.flags()))
		s.store.used = s.store.size(cyclesDir)
		// A trip in the broken cycle is news, which an acknowledgement given beforehand does not cover.
		known := t.trip
		if err := cmp.Or(s.store.sort(s.untidy), s.salvage()); err != nil {
			return err
		}
		begun.Acknowledged = begun.Acknowledged && t.trip == known
	}
	if s.drawer.base.Rig.Emulated {
		t.totals.Simulated = true
		s.note("This is a virtual soak: the rig and the device under test are emulated.")
	}
	switch d := s.drawer; {
	case d.leftOut > 0:
		s.note("A round has %s; %d more cannot run with nobody there, or on this rig.", plural(len(d.round), "case"), d.leftOut)
	case len(d.round) > 0:
		s.note("A round has %s.", plural(len(d.round), "case"))
	case d.spec.Plan == "":
		s.note("Every cycle is alike; --plan varies them.")
	}
	if *begun.Limits.Cycles == 0 && *begun.Limits.For == 0 {
		s.note("With neither --cycles nor --for, it runs until it is stopped.")
	}
	return s.record(&entry{Start: begun})
}

// salvage enters the cycle that was running at a crash: as finished if its record is whole, and else as interrupted.
func (s *Soak) salvage() error {
	t := s.tally
	for s.store.has(folderOf(t.number, t.take)) {
		dir := s.store.path(folderOf(t.number, t.take))
		d, err := s.drawer.draw(t.number)
		if err != nil {
			return err
		}
		var summary *results.Summary
		if text, err := os.ReadFile(filepath.Join(dir, results.SummaryFile)); err != nil || json.Unmarshal(text, &summary) != nil {
			summary = nil
		}
		r := read(dir)
		s.before += r.last.Seconds()
		s.store.used -= s.store.size(folderOf(t.number, t.take)) // entering it counts it again
		if err := s.enter(d, r, summary); err != nil {
			return err
		}
	}
	return nil
}

func (s *Soak) enter(d *draw, r reading, summary *results.Summary) error {
	c := &Cycle{Number: s.tally.number, Take: s.tally.take, Variant: d.variant, Command: d.command()}
	c.measure(r, summary, d.caseID())
	s.store.admit(c.Folder())
	return s.record(&entry{Cycle: c})
}

// publish writes the summary last, as a run does.
func (s *Soak) publish(summary *Summary) error {
	return cmp.Or(
		export.File(s.store.path(ReportFile), func(w io.Writer) error { return writeReport(w, summary, s.tally, s.store) }),
		export.File(s.store.path(junitFile), summary.writeJUnit),
		export.File(s.store.path(summaryFile), summary.WriteJSON),
	)
}
