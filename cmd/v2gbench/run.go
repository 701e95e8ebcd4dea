package main

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/spf13/cobra"

	"v2gbench/bench"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

func init() { commands = append(commands, runCommand) }

func runCommand() *cobra.Command {
	var flags sessionFlags
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Play one session against a device under test",
		Example: `  v2gbench run
  v2gbench run --role secc --protocol din --set "dut.battery.soc=85 %"
  v2gbench run --rig modem --interface eth1 --charge-time 1m`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			setup, err := bench.Load(flags.options(cmd))
			if err != nil {
				return err
			}
			ctx, stop, release := interruptible(cmd)
			defer release()
			dir := flags.folder(setup.Name())
			summary, err := setup.Run(ctx, bench.Session{
				Dir: dir, Version: buildVersion(), Stop: stop,
				Watch: func(feed *timeline.Feed) { showProgress(flags.progress(cmd), feed) },
			})
			if err != nil {
				return folderError(err)
			}
			return showSummary(cmd.OutOrStdout(), summary, dir, flags.json)
		},
	}
	flags.add(cmd)
	return cmd
}

// folderError tells a folder that the user chose badly from a disk that fails.
func folderError(err error) error {
	if errors.Is(err, results.ErrOccupied) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return err
	}
	return benchError{err}
}
