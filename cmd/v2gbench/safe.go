package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"v2gbench/bench"
	"v2gbench/results/rules"
)

func init() { commands = append(commands, safeCommand) }

func safeCommand() *cobra.Command {
	var flags rigFlags
	cmd := &cobra.Command{
		Use:   "safe",
		Short: "Put every output of a rig in its safe state",
		Long: "Switches the power stages off, releases the relays and withdraws the pilots of both ends, also after a crash.\n" +
			"A process that owns the rig is ended first. The exit code is 3 if anything could not be confirmed.",
		Example: "  v2gbench safe --rig lab.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// It ends by itself, and half of it is no use.
			unheeded := make(chan os.Signal, 1)
			signal.Notify(unheeded, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
			defer signal.Stop(unheeded)
			report, err := bench.Safe(cmd.Context(), flags.Options)
			if err != nil {
				return err
			}
			for _, check := range report.Checks {
				flags.show(cmd, check)
			}
			ending := "Every output is in its safe state."
			if report.Verdict == rules.Error {
				ending = "NOT CONFIRMED. Treat the rig as live, and press its emergency stop."
			} else if len(report.Checks) == 0 {
				ending = "This rig has no outputs, so nothing was switched."
			}
			return flags.conclude(cmd, report, ending)
		},
	}
	flags.add(cmd)
	return cmd
}
