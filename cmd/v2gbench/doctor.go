package main

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"v2gbench/bench"
	"v2gbench/results/rules"
)

func init() { commands = append(commands, doctorCommand) }

func doctorCommand() *cobra.Command {
	var flags rigFlags
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check a rig, device by device, without energising anything",
		Example: `  v2gbench doctor --rig lab.toml --profile mycar.toml
  v2gbench doctor --rig modem --interface eth1 --role secc`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := bench.Doctor(cmd.Context(), flags.Options, func(c bench.Check) { flags.show(cmd, c) })
			if err != nil {
				return err
			}
			return flags.conclude(cmd, report, map[rules.Verdict]string{
				rules.Pass: "The rig is ready.", rules.Warn: "The rig can run; see the warnings.", rules.Error: "The rig is not ready; mend the errors.",
			}[report.Verdict])
		},
	}
	flags.add(cmd)
	cmd.Flags().StringVar(&flags.Interface, "interface", "", "the Ethernet interface, by `NAME` (default: the rig's)")
	cmd.Flags().StringVar(&flags.Role, "role", "", "the end to check: `evcc` or secc (default: each that is wired)")
	cmd.Flags().StringVar(&flags.Profile, "profile", "", "the profile to hold the rig against, by `NAME` or file (default dc, or ac)")
	return cmd
}

// rigFlags are the flags that doctor and safe share.
type rigFlags struct {
	bench.Options
	json bool
}

func (f *rigFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Rig, "rig", "virtual", "a built-in `NAME` or a rig file")
	cmd.Flags().StringArrayVar(&f.Set, "set", nil, "override a key, as `KEY=VALUE`")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the report as JSON, and nothing else")
}

func (f *rigFlags) show(cmd *cobra.Command, c bench.Check) {
	if !f.json {
		fmt.Fprintf(cmd.OutOrStdout(), "%-5s  %-7s  %-18s  %s\n", c.Verdict, c.End, c.Device, printable(c.Text))
	}
}

func (f *rigFlags) conclude(cmd *cobra.Command, report *bench.Report, ending string) error {
	switch out := cmd.OutOrStdout(); {
	case f.json:
		if err := json.NewEncoder(out).Encode(report); err != nil {
			return benchError{err}
		}
	case report.Simulated && cmd.Flags().Changed("rig"):
		fmt.Fprintln(out, "\nThis rig is virtual: no real device was touched.")
	case report.Simulated:
		fmt.Fprintln(out, "\nThis rig is virtual: no real device was touched. Name a real one with --rig.")
	default:
		fmt.Fprintln(out, "\n"+ending)
	}
	return verdictExit(report.Verdict)
}
