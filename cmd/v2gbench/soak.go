package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"v2gbench/bench/soak"
	"v2gbench/bench/web"
	"v2gbench/profiles"
)

func init() { commands = append(commands, soakCommand) }

type soakFlags struct {
	sessionFlags
	plan, suite, testCase string
	reset                 string
	supports, only        []string
	seed                  uint64
	resume, acknowledge   bool

	cycles, inARow, keepPasses, maxDisk, minFree int
	length, rest, recoverFor                     time.Duration
}

func soakCommand() *cobra.Command {
	var f soakFlags
	cmd := &cobra.Command{
		Use:   "soak",
		Short: "Run sessions back to back, with nobody there",
		Example: `  v2gbench soak --cycles 3
  v2gbench soak --rig lab.toml --plan mixed --seed 7 --for 12h --out night
  v2gbench soak --resume --out night`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.add(cmd)
	flags := cmd.Flags()
	flags.IntVar(&f.cycles, "cycles", 0, "end after `N` finished cycles (default: no limit)")
	flags.DurationVar(&f.length, "for", 0, "begin no cycle after running this long, such as 12h (default: no limit)")
	flags.StringVar(&f.plan, "plan", "", "what varies between cycles, by `NAME` or file; see list plans (default: nothing)")
	flags.Uint64Var(&f.seed, "seed", 0, "the `N` from which the plan draws each cycle (default: a random one, which is printed)")
	flags.StringVar(&f.suite, "suite", "", "run a suite's cases round and round, one a cycle, by `NAME` or file")
	flags.StringVar(&f.testCase, "case", "", "run a test case in each cycle, by `NAME` or file")
	flags.StringSliceVar(&f.supports, "supports", nil, "with --suite: what the device can do, as a `LIST` such as dc,iso2,din,pause")
	flags.StringArrayVar(&f.only, "only", nil, "with --suite: run the cases whose id fits this `GLOB`; may be repeated")
	flags.StringVar(&f.reset, "reset", "", "a shell `COMMAND` that brings the device back to idle; it runs before each cycle")
	flags.BoolVar(&f.resume, "resume", false, "go on with the soak in --out, or with the unfinished one under runs")
	flags.BoolVar(&f.acknowledge, "acknowledge", false, "with --resume: go on after a safety trip or --max-failures, once you have checked the rig")
	flags.IntVar(&f.inARow, "max-failures", soak.DefaultInARow, "stop for good when `N` cycles in a row do not pass; 0 never does")
	flags.DurationVar(&f.rest, "rest", 0, "the time between cycles (default: the plan's, or 2s for a vehicle on a real rig)")
	flags.DurationVar(&f.recoverFor, "recover-for", soak.DefaultRecover, "how long to try to bring a failed rig back")
	flags.IntVar(&f.keepPasses, "keep-passes", soak.DefaultKeepPasses, "keep the records of at most `N` passes, spread over the soak")
	flags.IntVar(&f.maxDisk, "max-disk-mb", soak.DefaultMaxDiskMB, "stop before the folder outgrows `N` megabytes; 0 is no limit")
	flags.IntVar(&f.minFree, "min-free-mb", soak.DefaultMinFreeMB, "stop before less than `N` megabytes of the disk are free")
	return cmd
}

// given returns nil for a flag that was left out, which a resumed soak then keeps as it was.
func given[T any](cmd *cobra.Command, name string, value T) *T {
	if cmd.Flags().Changed(name) {
		return &value
	}
	return nil
}

func (f *soakFlags) config(cmd *cobra.Command) soak.Config {
	spec := soak.SpecOf(f.options(cmd))
	spec.Plan, spec.Suite, spec.Case, spec.Seed = f.plan, f.suite, f.testCase, given(cmd, "seed", f.seed)
	spec.Supports, spec.Only, spec.Reset = f.supports, f.only, f.reset
	if !cmd.Flags().Changed("rig") {
		spec.Rig = ""
	}
	if !cmd.Flags().Changed("role") {
		spec.Role = ""
	}
	return soak.Config{Spec: spec, Resume: f.resume, Acknowledge: f.acknowledge, Version: buildVersion(), Limits: soak.Limits{
		Cycles: given(cmd, "cycles", f.cycles), For: given(cmd, "for", profiles.Duration(f.length)),
		InARow: given(cmd, "max-failures", f.inARow), Rest: given(cmd, "rest", profiles.Duration(f.rest)),
		Recover: given(cmd, "recover-for", profiles.Duration(f.recoverFor)), KeepPasses: given(cmd, "keep-passes", f.keepPasses),
		MaxDiskMB: given(cmd, "max-disk-mb", f.maxDisk), MinFreeMB: given(cmd, "min-free-mb", f.minFree),
	}}
}

// place returns the soak's folder. It never guesses between two soaks, since either would switch on a rig.
func (f *soakFlags) place() (string, error) {
	switch {
	case f.acknowledge && !f.resume:
		return "", errors.New("--acknowledge lifts the stop of an earlier soak; add --resume")
	case f.out != "":
		return f.out, nil
	case !f.resume:
		return f.folder("soak"), nil
	}
	switch dirs := soak.Unfinished("runs"); len(dirs) {
	case 0:
		return "", errors.New("--resume: there is no unfinished soak under runs; name its folder with --out")
	case 1:
		return dirs[0], nil
	default:
		return "", fmt.Errorf("--resume: %s are all unfinished; name one with --out", strings.Join(dirs, ", "))
	}
}

func (f *soakFlags) run(cmd *cobra.Command) error {
	config := f.config(cmd)
	dir, err := f.place()
	if err != nil {
		return err
	}
	s, err := soak.Open(dir, config)
	if err != nil && f.out == "" && !f.resume {
		_, _ = os.Remove(dir), os.Remove("runs") // each goes only if it is empty
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok && strings.HasPrefix(failed.Path, filepath.Clean(dir)) {
		return folderError(err)
	} else if err != nil {
		return err
	}
	defer s.Close()
	f.Options = s.Options() // a resumed soak has the rig that it began with
	o, err := f.oversee(cmd)
	if err != nil {
		if !f.resume && f.out == "" {
			_ = os.RemoveAll(dir) // it was made just now
		}
		return err
	}
	defer o.close()
	if err := o.begin(web.Description{Kind: web.Soak, Name: "soak", Dir: dir, Total: s.Total()}); err != nil {
		return err
	}
	progress := f.progress(cmd)
	summary, err := s.Run(o.ctx, soak.Hooks{
		Stop: o.stop, Watch: o.watch(nil),
		Note: func(text string) {
			o.note(text)
			fmt.Fprintln(progress, printable(text))
		},
		Cycle: func(c *soak.Cycle) {
			if !c.Interrupted {
				o.count(c.Verdict)
			}
			printCycle(progress, c, dir)
		},
	})
	if summary != nil && f.json {
		err = errors.Join(err, summary.WriteJSON(cmd.OutOrStdout()))
	} else if summary != nil {
		printSoak(cmd.OutOrStdout(), summary)
		if err == nil {
			fmt.Fprintln(cmd.OutOrStdout(), "Report:", printable(filepath.Join(dir, soak.ReportFile)))
		}
	}
	if err != nil {
		return benchError{err}
	}
	o.verdict = summary.Verdict
	return verdictExit(summary.Verdict)
}

func printCycle(w io.Writer, c *soak.Cycle, dir string) {
	outcome := string(c.Verdict)
	if c.Interrupted {
		outcome = "interrupted"
	}
	fmt.Fprintf(w, "Cycle %-5d %-12s %7.1f s  %s\n", c.Number, outcome, c.Seconds, printable(c.Variant))
	if c.Cause != nil {
		fmt.Fprintf(w, "  %s (%s)\n", printable(c.Cause.Text), listed([]string{partyName(c.Cause.Party), c.Cause.Rule, c.Cause.Where}))
	}
	if !c.Passed() {
		fmt.Fprintln(w, "  Record:", printable(filepath.Join(dir, c.Folder())))
	}
	if !c.Passed() && !c.Interrupted {
		fmt.Fprintln(w, "  Repeat:", printable(c.Command))
	}
}

func printSoak(w io.Writer, s *soak.Summary) {
	fmt.Fprintf(w, "\n%v, in %v.\n", s.Counts, time.Duration(s.Seconds*float64(time.Second)).Round(time.Second))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if x := s.ChargeX; x.StartSuccess.Of > 0 {
		row := func(name string, r soak.Rate) { fmt.Fprintf(table, "  %s\t%v\t%d of %d\n", name, r, r.N, r.Of) }
		row("Charge start success", x.StartSuccess)
		row("Charge end success", x.EndSuccess)
		row("Session success", x.SessionSuccess)
	}
	if t := s.ChargeX.StartTime; t != nil {
		fmt.Fprintf(table, "  Time to power\t%s\tmedian; slowest %s\n", soak.Milliseconds(t.P50), soak.Milliseconds(t.Max))
	}
	for _, t := range s.Timings {
		if t.Drifting {
			fmt.Fprintf(table, "  Drift of %s\t%s\t\n", printable(t.Name), t.DriftText())
		}
	}
	table.Flush()
	for _, g := range s.Causes {
		e := g.Example
		fmt.Fprintf(w, "\n%d x %s: %s, first in cycle %d\n  %s\n  Repeat: %s\n",
			g.Count, e.Verdict, listed([]string{partyName(e.Party), e.Rule, e.Where}), e.Cycle, printable(e.Text), printable(e.Command))
	}
	fmt.Fprintf(w, "\n%s\n", printable(s.Stop.Text))
	switch s.Stop.Reason {
	case soak.Done:
	case soak.Tripped, soak.InARow:
		fmt.Fprintln(w, "The soak has stopped for good. Check the rig and the device; then --resume --acknowledge goes on.")
	default:
		fmt.Fprintln(w, "--resume goes on from here.")
	}
	printVerdict(w, s.Verdict, s.Simulated)
}
