package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"v2gbench/bench/web"
)

func init() { commands = append(commands, serveCommand) }

func serveCommand() *cobra.Command {
	var (
		listen listenFlags
		config web.Config
	)
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve the live page, the HTTP API and Prometheus metrics",
		Long: "Serve the live page, the HTTP API and Prometheus metrics.\n\n" +
			"Clients pick by name from the rigs given here, the library and the built-ins. They can give no file, limit or setting.",
		Example: `  v2gbench serve
  v2gbench serve --rig lab.toml --library ~/bench --listen :8118 --token-file ~/.bench-token`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop, release := interruptible(cmd)
			defer release()
			server, err := listen.open(config, cmd.OutOrStdout())
			if err != nil {
				return err
			}
			defer server.Close(ctx)
			fmt.Fprintln(cmd.OutOrStdout(), "Runs are kept in", printable(config.Runs))
			select {
			case <-stop:
			case <-ctx.Done():
			}
			return nil
		},
	}
	listen.add(cmd, web.DefaultAddress)
	flags := cmd.Flags()
	flags.StringArrayVar(&config.Rigs, "rig", nil, "offer this rig, by `NAME` or file; may be repeated, and the first is the default (default virtual)")
	flags.StringVar(&config.Interface, "interface", "", "the Ethernet interface of the rigs network and modem, by `NAME`")
	flags.StringVar(&config.Library, "library", "", "offer the files in the folders rigs, vehicles, chargers, cases, suites and plans of `DIR`")
	flags.StringVar(&config.Runs, "runs", "runs", "the folder of past and new runs, `DIR`")
	flags.StringArrayVar(&config.Set, "set", nil, "override a key of the rig or profile in every job, as `KEY=VALUE`")
	flags.StringVar(&config.Reset, "reset", "", "a shell `COMMAND` that brings the device back to idle; it runs before each case and cycle")
	return cmd
}
