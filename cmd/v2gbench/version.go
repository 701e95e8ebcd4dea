package main

import (
	"encoding/json"
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"v2gbench/stack/v2gtls"
)

func init() { commands = append(commands, versionCommand) }

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version, and which TLS features this build has",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			about := struct {
				Version  string           `json:"version"`
				Go       string           `json:"go"`
				Platform string           `json:"platform"`
				TLS      string           `json:"tls"`
				Lacks    []v2gtls.Feature `json:"tls_unsupported"`
			}{buildVersion(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, v2gtls.Build(), []v2gtls.Feature{}}
			for _, feature := range v2gtls.Features() {
				if !v2gtls.Has(feature) {
					about.Lacks = append(about.Lacks, feature)
				}
			}
			out := cmd.OutOrStdout()
			if asJSON {
				return json.NewEncoder(out).Encode(about)
			}
			fmt.Fprintf(out, "v2gbench %s %s %s\nTLS: %s profile\n", about.Version, about.Go, about.Platform, about.TLS)
			if len(about.Lacks) > 0 {
				fmt.Fprintf(out, "Not supported by this build: %v\nmake build gives the full profile.\n", about.Lacks)
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
