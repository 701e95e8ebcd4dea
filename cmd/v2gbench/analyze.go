package main

import (
	"errors"

	"github.com/spf13/cobra"

	"v2gbench/results"
	"v2gbench/stack/v2gtls"
)

func init() { commands = append(commands, analyzeCommand) }

func analyzeCommand() *cobra.Command {
	options := results.Options{Version: buildVersion(), Build: v2gtls.Build()}
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "analyze CAPTURE|RUN",
		Short: "Judge a capture or a stored run, and say why its session failed",
		Long: `Judge a capture (pcap or pcapng, also gzipped) or a run's folder by the same rules as a live run.
The exit code is the verdict. Nothing is written without --out.`,
		Example: `  v2gbench analyze car.pcapng
  v2gbench analyze tls.pcapng --keylog secrets.txt --out car --csv`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("analyze takes one capture or run's folder; see v2gbench analyze --help")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			summary, err := results.Analyze(args[0], options)
			if errors.As(err, new(results.WriteError)) {
				return benchError{err}
			} else if err != nil {
				return err
			}
			return showSummary(cmd.OutOrStdout(), summary, options.Out, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.KeyLog, "keylog", "", "decrypt TLS with the secrets in this `FILE` (SSLKEYLOGFILE format)")
	flags.StringVar(&options.Out, "out", "", "write the timeline, summary and report to this new `DIR`")
	flags.BoolVar(&options.CSV, "csv", false, "add samples.csv and messages.csv to --out")
	flags.BoolVar(&options.Redact, "redact", false, "replace addresses, identifiers, certificates and keys in --out, so that it can be handed on")
	flags.BoolVar(&asJSON, "json", false, "print the summary, and nothing else, as JSON")
	return cmd
}
