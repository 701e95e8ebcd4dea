package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"v2gbench/results"
	"v2gbench/results/compare"
)

func init() { commands = append(commands, compareCommand) }

func compareCommand() *cobra.Command {
	var keyLog string
	var sessions [2]uint16
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "compare A B",
		Short: "Show where two runs or captures part ways",
		Long: `Show where the last sessions of two runs or captures part ways, in sequence, fields and timing.
Session ids, clocks, measurements and the length of the charge are left out. The exit code is 0 whatever differs.`,
		Example: "  v2gbench compare runs/good failed.pcapng",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("compare takes two captures or runs' folders; see v2gbench compare --help")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			var outlines [2]*compare.Outline
			for i, path := range args {
				source, err := results.Open(path, keyLog)
				if err != nil {
					return err
				}
				outlines[i], err = compare.Read(source, int(sessions[i]))
				if source.Close(); err != nil {
					return err
				}
			}
			comparison := compare.Compare(outlines[0], outlines[1])
			if asJSON {
				encoder := json.NewEncoder(cmd.OutOrStdout())
				encoder.SetIndent("", "  ")
				return encoder.Encode(comparison)
			}
			printComparison(cmd.OutOrStdout(), comparison)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&keyLog, "keylog", "", "decrypt TLS in both with the secrets in this `FILE`")
	flags.Uint16Var(&sessions[0], "session-a", 0, "compare session `N` of A, counted from 1, and not its last")
	flags.Uint16Var(&sessions[1], "session-b", 0, "the same for session `N` of B")
	flags.BoolVar(&asJSON, "json", false, "print the differences as JSON")
	return cmd
}

func printComparison(w io.Writer, c *compare.Comparison) {
	printSide(w, "A", c.A)
	printSide(w, "B", c.B)
	if p := c.Parting; p != nil {
		fmt.Fprintf(w, "\nThey part ways after %s:\n  A, at %.3f s: %s\n  B, at %.3f s: %s\n",
			printable(p.Step), p.TA, printable(cmp.Or(p.A, "nothing")), p.TB, printable(cmp.Or(p.B, "nothing")))
		for _, d := range c.Sequence {
			if d != *p {
				fmt.Fprintf(w, "Also, after %s:\n  A: %s\n  B: %s\n",
					printable(d.Step), printable(cmp.Or(d.A, "nothing")), printable(cmp.Or(d.B, "nothing")))
			}
		}
	} else if len(c.Fields)+len(c.Timing) == 0 {
		fmt.Fprintln(w, "\nNo differences in sequence, fields or timing.")
	} else {
		fmt.Fprintln(w, "\nBoth go through the same steps.")
	}
	printDifferences(w, "Fields", c.Fields)
	printDifferences(w, "Timing", c.Timing)
}

func printSide(w io.Writer, letter string, side compare.Side) {
	facts := []string{"no session", "verdict " + string(side.Verdict)}
	if side.Session > 0 {
		facts[0] = fmt.Sprintf("session %d of %d", side.Session, side.Sessions)
	}
	if side.Simulated {
		facts = append(facts, "simulated")
	}
	fmt.Fprintf(w, "%s: %s (%s)\n", letter, printable(side.Name), listed(facts))
	if side.Cause != nil {
		fmt.Fprintln(w, "   Cause:", printable(side.Cause.Text))
	}
	for _, note := range side.Notes {
		fmt.Fprintln(w, "   Note:", printable(note))
	}
}

func printDifferences(w io.Writer, title string, differences []compare.Difference) {
	if len(differences) == 0 {
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%s\tA\tB\n", title)
	for i, d := range differences {
		if i == 0 || d.Step != differences[i-1].Step {
			fmt.Fprintf(table, "  %s\t\t\n", printable(d.Step))
		}
		fmt.Fprintf(table, "    %s\t%s\t%s\n", printable(shortPath(d.Field)), printable(d.A), printable(d.B))
	}
	table.Flush()
}

// shortPath keeps the end of a path, which names the field, so that the table fits a terminal.
func shortPath(path string) string {
	const longest = 56
	if runes := []rune(path); len(runes) > longest {
		return "…" + string(runes[len(runes)-longest:])
	}
	return path
}
