package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"v2gbench/bench/scenario"
	"v2gbench/bench/web"
	"v2gbench/results/rules"
)

func init() { commands = append(commands, suiteCommand) }

type suiteFlags struct {
	sessionFlags
	caseFlags
	scenario.Selection
	supports    []string
	shard       string
	jobs        int
	rest        time.Duration
	list, merge bool
}

func suiteCommand() *cobra.Command {
	var f suiteFlags
	cmd := &cobra.Command{
		Use:   "suite NAME|FILE",
		Short: "Run many test cases, and write one report of them",
		Long: `Run many test cases, and write one report of them.

The flags say which cases apply. Without --role, the virtual rig runs both roles, and a real one plays the vehicle.`,
		Example: `  v2gbench suite smoke
  v2gbench suite conformance --rig lab.toml --supports dc,din,iso2,pause --shard 1/3 --out a
  v2gbench suite conformance --rig lab.toml --supports dc,din,iso2,pause --failed a
  v2gbench suite --merge a b c --out all`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if f.merge && len(args) > 0 {
				return f.mergeRuns(cmd, args)
			}
			if len(args) != 1 {
				return errors.New("name one suite, such as smoke, or with --merge the folders of its runs; v2gbench list suites shows the built-in ones")
			}
			return f.run(cmd, args[0])
		},
	}
	f.sessionFlags.add(cmd)
	f.caseFlags.add(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&f.supports, "supports", nil, "what the device can do, as a `LIST` such as dc,iso2,din,pause (default: as the profile says)")
	flags.StringArrayVar(&f.Only, "only", nil, "run the cases whose id fits this `GLOB`; may be repeated")
	flags.StringVar(&f.Failed, "failed", "", "run the cases that did not pass in the earlier run in `DIR`")
	flags.StringVar(&f.shard, "shard", "", "run part `I/N` of the cases")
	flags.IntVar(&f.jobs, "jobs", 0, "on the virtual rig, run `N` cases at once (default: 12 for each core)")
	flags.DurationVar(&f.rest, "rest", 3*time.Second, "on a real rig, leave the device idle for this long between cases")
	flags.BoolVar(&f.list, "list", false, "print the id of each case, and run none")
	flags.BoolVar(&f.merge, "merge", false, "join the folders of shards or repeats, given in place of a name")
	return cmd
}

func (f *suiteFlags) load(cmd *cobra.Command, name string) (*scenario.Suite, error) {
	if f.shard != "" {
		part, of, _ := strings.Cut(f.shard, "/")
		f.Shard, _ = strconv.Atoi(part)
		if f.Shards, _ = strconv.Atoi(of); f.Shards < 1 {
			return nil, fmt.Errorf("--shard %q: write I/N, such as 2/4 for the second of four parts", f.shard)
		}
	}
	const mostJobs = 1000
	if f.jobs < 0 || f.jobs > mostJobs || f.jobs == 0 && cmd.Flags().Changed("jobs") {
		return nil, fmt.Errorf("--jobs %d: take a number from 1 to %d", f.jobs, mostJobs)
	}
	o := f.caseOptions(cmd, &f.sessionFlags)
	o.Supports = f.supports
	return scenario.LoadSuite(name, o, f.Selection)
}

func (f *suiteFlags) run(cmd *cobra.Command, name string) error {
	suite, err := f.load(cmd, name)
	if err != nil {
		return err
	}
	if f.list {
		for _, c := range suite.Cases() {
			fmt.Fprintln(cmd.OutOrStdout(), printable(c.ID()))
		}
		return nil
	}
	o, err := f.oversee(cmd)
	if err != nil {
		return err
	}
	defer o.close()
	w, dir := f.progress(cmd), f.folder(suite.Name())
	fmt.Fprintf(w, "Running %d cases of %s.\n", len(suite.Cases()), printable(suite.Name()))
	if err := o.begin(web.Description{Kind: web.Suite, Name: suite.Name(), Dir: dir, Total: len(suite.Cases())}); err != nil {
		return err
	}
	how := f.session(cmd, dir, o.stop)
	how.Watch, how.Operator = o.watch(nil), o.operator(how.Operator)
	index, err := suite.Run(o.ctx, scenario.Batch{
		Session: how, Jobs: f.jobs, Rest: f.rest,
		Progress: func(p scenario.Progress) {
			o.count(p.Result.Verdict)
			printProgress(w, p)
		},
	})
	if errors.Is(err, scenario.ErrJobs) {
		return err
	} else if err != nil {
		return folderError(err)
	}
	o.verdict = index.Verdict
	return showIndex(cmd.OutOrStdout(), index, dir, f.json)
}

func (f *suiteFlags) mergeRuns(cmd *cobra.Command, dirs []string) error {
	for _, dir := range dirs { // before a folder is made for nothing
		if _, err := scenario.ReadIndex(dir); err != nil {
			return err
		}
	}
	dir := f.folder("merged")
	index, err := scenario.Merge(dir, dirs...)
	if err != nil {
		return err
	}
	return showIndex(cmd.OutOrStdout(), index, dir, f.json)
}

func printProgress(w io.Writer, p scenario.Progress) {
	left := ""
	if p.Done < p.Total {
		left = fmt.Sprintf("  (about %v left)", p.Left.Round(time.Second))
	}
	total := strconv.Itoa(p.Total)
	fmt.Fprintf(w, "[%*d/%s] %-12s %s%s\n", len(total), p.Done, total, p.Result.Verdict, printable(p.Result.ID), left)
	if p.Result.Reason != "" {
		fmt.Fprintf(w, "%*s %s\n", 2*len(total)+3, "", printable(p.Result.Reason))
	}
}

func showIndex(w io.Writer, index *scenario.Index, dir string, asJSON bool) error {
	if asJSON {
		if err := index.WriteJSON(w); err != nil {
			return benchError{err}
		}
		return verdictExit(index.Verdict)
	}
	fmt.Fprintln(w)
	var counts []string
	for _, verdict := range scenario.Verdicts() {
		if n := index.Counts[verdict]; n > 0 {
			counts = append(counts, fmt.Sprint(n, " ", verdict))
		}
		for _, r := range index.Cases {
			if r.Verdict == verdict && (verdict == rules.Fail || verdict == rules.Error) {
				fmt.Fprintf(w, "%-5s %s: %s\n", verdict, printable(r.ID), printable(r.Reason))
			}
		}
	}
	for _, note := range index.Notes {
		fmt.Fprintln(w, "Note:", printable(note))
	}
	simulated := ""
	if index.Simulated {
		simulated = " (simulated: a part of the rig was emulated or modelled)"
	}
	fmt.Fprintf(w, "Cases: %s\nVerdict: %s%s\nFolder: %s\n", listed(counts), index.Verdict, simulated, printable(dir))
	return verdictExit(index.Verdict)
}

// caseFlags are the flags of the commands that run cases.
type caseFlags struct {
	reset  string
	defect bool
}

func (f *caseFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.reset, "reset", "", "a shell `COMMAND` that brings the device back to idle; it runs before each case")
	cmd.Flags().BoolVar(&f.defect, "defect", false, "give the virtual device the fault that each case is meant to find")
}

// caseOptions leaves the role to the case, unless the user gave one.
func (f *caseFlags) caseOptions(cmd *cobra.Command, session *sessionFlags) scenario.Options {
	o := scenario.Options{Options: session.options(cmd), Defect: f.defect}
	if !cmd.Flags().Changed("role") {
		o.Role = ""
	}
	return o
}

func (f *caseFlags) session(cmd *cobra.Command, dir string, stop <-chan struct{}) scenario.Session {
	how := scenario.Session{Dir: dir, Version: buildVersion(), Stop: stop}
	if f.reset != "" {
		how.Reset = scenario.Command(f.reset)
	}
	if in, ok := cmd.InOrStdin().(*os.File); ok {
		if _, err := unix.IoctlGetWinsize(int(in.Fd()), unix.TIOCGWINSZ); err == nil { // a terminal
			how.Operator = &scenario.Console{In: in, Out: cmd.ErrOrStderr()}
		}
	}
	return how
}
