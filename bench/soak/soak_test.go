package soak

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/session"
	"v2gbench/cp/frontend"
	"v2gbench/instruments/emulator"
	"v2gbench/profiles"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

func TestEachRoleAndKindOfSessionIsMeasured(t *testing.T) {
	for _, role := range []string{"evcc", "secc"} {
		for _, profile := range []string{"dc", "ac", "basic-ac"} {
			config := short(2)
			config.Spec.Role, config.Spec.Profile, config.Spec.ChargeTime = role, profile, new(profiles.Duration(3*time.Second))
			n := soakIn(t, t.TempDir(), config)
			n.must(t, "pass pass", Done, "pass")
			x := n.ChargeX
			if x.SessionSuccess.N != 2 || x.StartTime == nil || x.StartTime.P50 <= 0 || x.StartTime.P50 > 8000 || !n.Simulated {
				t.Errorf("%s %s: %+v, time to power %+v", role, profile, x, x.StartTime)
			}
		}
	}
}

func TestTimeToPowerFollowsTheDevice(t *testing.T) {
	quick, slow := soakIn(t, t.TempDir(), short(1)), soakIn(t, t.TempDir(), short(1, "dut.authorize_after=7s"))
	if more := slow.ChargeX.StartTime.P50 - quick.ChargeX.StartTime.P50; math.Abs(more-7000) > 500 {
		t.Errorf("7 s of authorisation added %v ms", more)
	}
}

func TestRatesTellAFailedStartFromAFailedEndAndFromTheBench(t *testing.T) {
	n := soakIn(t, t.TempDir(), short(5), failing(2),
		whileCharging(func(c *session.Controls) { time.Sleep(300 * time.Millisecond); c.World.Cable.SetLink(false) }, 3),
		whileCharging(func(c *session.Controls) { c.World.Ends[physics.Vehicle].Stage.SetFault(emulator.Gone) }, 4))
	n.must(t, "pass fail fail error pass", Done, "fail")
	x := n.ChargeX
	if got := []int{x.StartSuccess.N, x.StartSuccess.Of, x.EndSuccess.N, x.EndSuccess.Of, x.SessionSuccess.N}; !slices.Equal(got, []int{3, 4, 2, 3, 2}) {
		t.Errorf("rates: %v", got)
	}
	if n.Passed+len(n.Failures) != n.Cycles || len(n.Causes) != 3 || n.Failures[0].Party != timeline.EVSE || n.Failures[0].Where != "parameters" {
		t.Errorf("%+v", n.Failures)
	}
}

func TestABenchFaultCostsOneCycleAndIsNotTheDevices(t *testing.T) {
	for device, prepare := range map[string]func(*Soak, *Hooks){
		"power stage": whileCharging(func(c *session.Controls) { c.World.Ends[physics.Vehicle].Stage.SetFault(emulator.Silent) }, 2),
		"pilot":       whileCharging(func(c *session.Controls) { c.World.Ends[physics.Vehicle].Pilot.SetFault(frontend.Gone) }, 2),
		"modem":       inPhase("SLAC", func(c *session.Controls) { c.World.Line.Vehicle().Hang() }, 2),
	} {
		t.Run(device, func(t *testing.T) {
			config := short(3)
			config.Spec.ChargeTime = new(profiles.Duration(3 * time.Second))
			n := soakIn(t, t.TempDir(), config, prepare)
			n.must(t, "pass error pass", Done, "warn")
			if f := n.Failures[0]; f.Party != timeline.Bench || f.Where != device || n.Recoveries != 1 || n.ChargeX.SessionSuccess.Of != 2 {
				t.Errorf("%+v, %d recoveries", f, n.Recoveries)
			}
		})
	}
}

// outage takes the stage's port away in the second cycle, for some time.
func outage(length time.Duration) func(*Soak, *Hooks) {
	return func(s *Soak, hooks *Hooks) {
		back := time.Now().Add(length)
		whileCharging(func(c *session.Controls) { c.World.Ends[physics.Vehicle].Stage.SetFault(emulator.Gone) }, 2)(s, hooks)
		s.revive = func(context.Context, *draw) error {
			if time.Now().Before(back) {
				return errors.New("no such port")
			}
			return nil
		}
	}
}

func TestItWaitsForTheRigButNotForEver(t *testing.T) {
	n := soakIn(t, t.TempDir(), short(3), outage(5*time.Minute))
	if n.must(t, "pass error pass", Done, "warn"); n.Seconds < 300 || n.Seconds > 345 {
		t.Errorf("it took %v s", n.Seconds)
	}
	dir := t.TempDir()
	n = soakIn(t, dir, short(3), outage(time.Hour))
	if n.must(t, "pass error", RigLost, "error"); !strings.Contains(n.Stop.Text, "10m0s: no such port") {
		t.Error(n.Stop.Text)
	}
	soakIn(t, dir, resumed(3)).must(t, "pass", Done, "warn")
}

func TestASafetyTripStopsItForGood(t *testing.T) {
	dir := t.TempDir()
	press := whileCharging(func(c *session.Controls) { c.World.Ends[physics.Vehicle].EmergencyStop.Store(true) }, 2)
	soakIn(t, dir, short(4), press).must(t, "pass error", Tripped, "error")
	soakIn(t, dir, resumed(4)).must(t, "", Tripped, "error")

	// Nor does a crash just after the trip let it go on, even with an acknowledgement that was given before.
	config := resumed(4)
	config.Acknowledge = true
	cutLedger(t, dir, 2)
	check(t, os.Remove(filepath.Join(dir, folderOf(2, 1), results.SummaryFile)))
	soakIn(t, dir, config).must(t, "interrupted", Tripped, "inconclusive")
	soakIn(t, dir, config).must(t, "pass pass pass", Done, "pass")
}

// cutLedger leaves the first lines.
func cutLedger(t *testing.T, dir string, lines int) {
	t.Helper()
	path := filepath.Join(dir, LedgerFile)
	text, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, []byte(strings.Join(strings.SplitAfter(string(text), "\n")[:lines], "")), 0o600))
}

func TestFailuresInARowStopItForGood(t *testing.T) {
	dir, config := t.TempDir(), short(6)
	config.Limits.InARow = new(2)
	soakIn(t, dir, config, failing(1, 3, 4)).must(t, "fail pass fail fail", InARow, "fail")
	soakIn(t, dir, resumed(6)).must(t, "", InARow, "fail")
	config = resumed(6)
	config.Acknowledge = true
	soakIn(t, dir, config, failing(5)).must(t, "fail pass", Done, "fail")
}

func TestAStopEndsTheSessionInGoodOrderAndCountsNothing(t *testing.T) {
	dir, config := t.TempDir(), short(3)
	config.Spec.ChargeTime = new(profiles.Duration(5 * time.Second))
	soakIn(t, dir, config, func(s *Soak, hooks *Hooks) {
		stop := make(chan struct{})
		hooks.Stop = stop
		whileCharging(func(*session.Controls) { close(stop) }, 2)(s, hooks)
	}).must(t, "pass interrupted", Operator, "pass")
	cut, err := results.Analyze(filepath.Join(dir, folderOf(2, 1)), results.Options{})
	if check(t, err); cut.Sessions[0].LastMessage != "SessionStopRes" {
		t.Errorf("it ended with %s", cut.Sessions[0].LastMessage)
	}
	n := soakIn(t, dir, Config{Resume: true})
	if n.must(t, "pass pass", Done, "pass"); n.Cycles != 3 || n.Interrupted != 1 || n.cycles[0].Folder() != "cycles/000002-2" {
		t.Errorf("%+v", n.Summary)
	}
}

func TestAStopHidesNoFailure(t *testing.T) {
	soakIn(t, t.TempDir(), short(2, unwilling), func(s *Soak, hooks *Hooks) {
		stop := make(chan struct{})
		hooks.Stop = stop
		inPhase("parameters", func(*session.Controls) { close(stop) }, 1)(s, hooks)
	}).must(t, "fail", Operator, "fail")
}

func TestOpeningThePathAtOnceIsNoTrip(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		s, err := Open(dir, short(2))
		check(t, err)
		defer s.Close()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		whileCharging(func(*session.Controls) { cancel() }, 1)(s, nil)
		summary, err := s.Run(ctx, Hooks{})
		if check(t, err); summary.Stop.Reason != Operator || summary.Interrupted != 1 || summary.Verdict != rules.Inconclusive {
			t.Errorf("%+v, %+v", summary, summary.Stop)
		}
	})
	soakIn(t, dir, resumed(2)).must(t, "pass pass", Done, "pass")
}

// Each bubble's wall clock begins in 2000, so sleeping first steps it ahead for one start and back for the next.
func TestTheWallClockChangesNothing(t *testing.T) {
	dir, config := t.TempDir(), short(2)
	config.Limits.For, config.Limits.Rest = new(profiles.Duration(4*time.Minute)), new(profiles.Duration(time.Minute))
	first := soakIn(t, dir, config)
	ahead := soakIn(t, dir, resumed(3), func(*Soak, *Hooks) { time.Sleep(9000 * time.Hour) })
	back := soakIn(t, dir, resumed(0))
	// Cycles take 7 s. They begin at 0, 67, 74, 81, 148 and 215 s, since a start does not rest.
	if first.Cycles != 2 || ahead.Cycles != 3 || back.Cycles != 6 || math.Abs(back.Seconds-240) > 0.01 {
		t.Errorf("%d, %d and %d cycles in %v s", first.Cycles, ahead.Cycles, back.Cycles, back.Seconds)
	}
	if power := back.ChargeX.StartTime; power.Max-power.Min > 500 {
		t.Errorf("time to power: %+v", power)
	}
}

func TestFailuresStayWholeAndPassesAreThinned(t *testing.T) {
	dir, config := t.TempDir(), short(14)
	config.Limits.KeepPasses = new(2)
	soakIn(t, dir, config, failing(7))
	// The sample is passes 1 and 9, which is cycle 10; 6 came before the failure, and 14 is the latest.
	want := []string{"000001", "000006", "000007", "000010", "000014"}
	if got := folders(t, dir); !slices.Equal(got, want) {
		t.Fatalf("kept %v, want %v", got, want)
	}
	for _, name := range want {
		folder := filepath.Join(dir, cyclesDir, name)
		files, _ := filepath.Glob(filepath.Join(folder, "*"))
		if got := strings.ReplaceAll(strings.Join(files, " "), folder+"/", ""); got != "capture.pcapng.gz junit.xml report.html run.json summary.json timeline.jsonl.gz" {
			t.Errorf("%s holds %s", name, got)
		}
		for _, path := range []string{folder, files[0]} {
			again, err := results.Analyze(path, results.Options{})
			if check(t, err); (again.Verdict == rules.Fail) != (name == "000007") && path == folder || len(again.Sessions) != 1 {
				t.Errorf("%s: %s, %d sessions", path, again.Verdict, len(again.Sessions))
			}
		}
	}
}

func TestTheSampleOfPassesStaysSmallAndEven(t *testing.T) {
	var s sieve
	kept := map[string]bool{}
	for n := 1; n <= 10_000; n++ {
		sorted := s.add(&Cycle{Number: n, Take: 1, Verdict: rules.Pass}, false, 20)
		for _, folder := range sorted.keep {
			kept[folder] = true
		}
		for _, folder := range sorted.discard {
			delete(kept, folder)
		}
		if len(kept) > 20 {
			t.Fatalf("%d kept after %d", len(kept), n)
		}
	}
	if len(kept) != 20 || !kept["cycles/000001"] || !kept["cycles/009729"] {
		t.Errorf("kept %v", kept)
	}
}

func TestItStopsBeforeTheDiskIsFull(t *testing.T) {
	dir, config := t.TempDir(), short(0)
	config.Limits.MinFreeMB = new(3)
	const disk = 4 * megabyte
	n := soakIn(t, dir, config, func(s *Soak, _ *Hooks) {
		s.store.free = func(string) (int64, error) { return disk - s.store.size(""), nil }
	})
	if used := (&store{dir: dir}).size(""); n.Stop.Reason != NoDisk || n.Verdict != rules.Error || n.Passed < 2 || used > 1.2*megabyte {
		t.Errorf("%v, %+v, %d bytes", n.Counts, n.Stop, used)
	}
	soakIn(t, dir, resumed(n.Cycles+1)).must(t, "pass", Done, "pass")
}

func TestOneLongCycleCannotOutgrowTheFolder(t *testing.T) {
	dir, config := t.TempDir(), short(1)
	config.Spec.ChargeTime, config.Limits.MaxDiskMB = new(profiles.Duration(time.Hour)), new(1)
	soakIn(t, dir, config).must(t, "interrupted", NoDisk, "error")
	if used := (&store{dir: dir}).size(""); used > megabyte {
		t.Errorf("%d bytes", used)
	}
}

func TestAFolderIsNeverTakenByMistake(t *testing.T) {
	dir := t.TempDir()
	config := short(1)
	config.Spec.Seed = new(uint64(5))
	soakIn(t, dir, config)
	refused := func(dir string, config Config, want string) {
		t.Helper()
		if s, err := Open(dir, config); err == nil {
			s.Close()
			t.Errorf("it opened; want %q", want)
		} else if !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
	}
	refused(dir, config, "--resume")
	config.Resume, config.Spec.Profile = true, "DC"
	running, err := Open(dir, config)
	check(t, err)
	refused(dir, config, "still running")
	running.Close()
	config.Spec.Seed = new(uint64(6))
	refused(dir, config, "--seed 6 is not how this soak began")
	refused(filepath.Join(dir, folderOf(1, 1)), config, "no soak's ledger")
	refused(t.TempDir(), short(-1), "--cycles -1")
}
