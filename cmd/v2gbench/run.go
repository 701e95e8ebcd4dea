package main

import (
	"errors"
	"io/fs"
	"os"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"v2gbench/bench"
	"v2gbench/bench/scenario"
	"v2gbench/bench/web"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

// gcPercent keeps the heap small. One session makes so little garbage that collecting often is cheap.
const gcPercent = 20

func init() { commands = append(commands, runCommand) }

func runCommand() *cobra.Command {
	var flags sessionFlags
	var cases caseFlags
	var name string
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Play one session against a device under test",
		Example: `  v2gbench run
  v2gbench run --role secc --protocol din --set "dut.battery.soc=85 %"
  v2gbench run --case example
  v2gbench run --rig modem --interface eth1 --charge-time 1m`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if os.Getenv("GOGC") == "" {
				defer debug.SetGCPercent(debug.SetGCPercent(gcPercent))
			}
			if cmd.Flags().Changed("case") {
				return runCase(cmd, name, &flags, &cases)
			}
			if cases != (caseFlags{}) {
				return errors.New("--reset and --defect go with a case; add --case")
			}
			return runSession(cmd, &flags)
		},
	}
	flags.add(cmd)
	cmd.Flags().StringVar(&name, "case", "", "the test case to run, by `NAME` or file")
	cases.add(cmd)
	return cmd
}

func runSession(cmd *cobra.Command, flags *sessionFlags) error {
	setup, err := bench.Load(flags.options(cmd))
	if err != nil {
		return err
	}
	o, err := flags.oversee(cmd)
	if err != nil {
		return err
	}
	defer o.close()
	dir := flags.folder(setup.Name())
	if err := o.begin(web.Description{Kind: web.Run, Name: setup.Name(), Dir: dir}); err != nil {
		return err
	}
	summary, err := setup.Run(o.ctx, bench.Session{
		Dir: dir, Version: buildVersion(), Stop: o.stop,
		Watch: func(feed *timeline.Feed) { o.watch(flags.progress(cmd))(dir, feed) },
	})
	if err != nil {
		return folderError(err)
	}
	o.verdict = summary.Verdict
	return showSummary(cmd.OutOrStdout(), summary, dir, flags.json)
}

func runCase(cmd *cobra.Command, name string, flags *sessionFlags, cases *caseFlags) error {
	c, err := scenario.LoadCase(name, cases.caseOptions(cmd, flags))
	if err != nil {
		return err
	}
	o, err := flags.oversee(cmd)
	if err != nil {
		return err
	}
	defer o.close()
	dir := flags.folder(strings.ReplaceAll(c.ID(), "/", "_"))
	if err := o.begin(web.Description{Kind: web.Run, Name: c.ID(), Dir: dir}); err != nil {
		return err
	}
	how := cases.session(cmd, dir, o.stop)
	how.Watch, how.Operator = o.watch(flags.progress(cmd)), o.operator(how.Operator)
	result, err := c.Run(o.ctx, how)
	if err != nil {
		return folderError(err)
	}
	o.verdict = result.Summary.Verdict
	return showSummary(cmd.OutOrStdout(), result.Summary, dir, flags.json)
}

// folderError tells a folder that the user chose badly from a disk that fails.
func folderError(err error) error {
	if errors.Is(err, results.ErrOccupied) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return err
	}
	return benchError{err}
}
