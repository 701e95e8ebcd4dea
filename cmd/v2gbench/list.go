package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"v2gbench/instruments/scpi"
	"v2gbench/profiles"
	"v2gbench/results/rules"
)

func init() { commands = append(commands, listCommand, showCommand) }

// A shelf is one kind of thing that list and show know.
type shelf struct {
	kind string
	rows func() [][]string // a name and what there is to say of it
	show func(name string) (string, error)
}

func shelves() []shelf {
	all := []shelf{}
	for _, kind := range profiles.Kinds() {
		all = append(all, shelf{
			kind: string(kind),
			rows: func() [][]string { return builtInRows(kind) },
			show: func(name string) (string, error) {
				file, _, _ := strings.Cut(name, "/") // a case's id goes on with its row
				return profiles.Text(kind, file)
			},
		})
	}
	return append(all, shelf{"instruments", instrumentRows, showInstrument}, shelf{"rules", ruleRows, showRule})
}

func builtInRows(kind profiles.Kind) (rows [][]string) {
	for _, name := range profiles.Names(kind) {
		if kind != profiles.Cases {
			rows = append(rows, slices.Concat([]string{name}, quirkColumns(kind, name), []string{profiles.Title(kind, name)}))
			continue
		}
		cases, _ := profiles.LoadCases(name) // built in, and tested
		for _, c := range cases {
			rows = append(rows, []string{c.ID, c.Title + " [" + c.Requirement + "]"})
		}
	}
	return rows
}

func quirkColumns(kind profiles.Kind, name string) []string {
	if kind != profiles.Quirks {
		return nil
	}
	q, _ := profiles.LoadQuirk(name) // a built-in
	return []string{q.Number, q.Side}
}

// findShelves takes a kind in the singular too, and "profiles" for vehicles and chargers.
func findShelves(kind string) (found []shelf, err error) {
	plural := strings.TrimSuffix(strings.ToLower(kind), "s") + "s"
	var kinds []string
	for _, s := range shelves() {
		kinds = append(kinds, s.kind)
		if s.kind == plural || plural == "profiles" && slices.Contains([]profiles.Kind{profiles.Vehicles, profiles.Chargers}, profiles.Kind(s.kind)) {
			found = append(found, s)
		}
	}
	if found == nil {
		err = fmt.Errorf("there is no kind %q; take profiles, %s", kind, strings.Join(kinds, ", "))
	}
	return found, err
}

func listCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list [KIND]",
		Short: "List the built-in rigs, profiles, quirks, cases, suites, instruments and rules",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			listed := shelves()
			if len(args) == 1 {
				if listed, err = findShelves(args[0]); err != nil {
					return err
				}
			}
			for i, s := range listed {
				if i > 0 {
					fmt.Fprintln(cmd.OutOrStdout())
				}
				s.print(cmd.OutOrStdout(), len(args) == 0)
			}
			return nil
		},
	}
}

func (s shelf) print(w io.Writer, brief bool) {
	const briefRows = 20
	rows := s.rows()
	if brief && len(rows) > briefRows {
		fmt.Fprintf(w, "%d %s: see v2gbench list %s\n", len(rows), s.kind, s.kind)
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		if s.kind != "rules" { // a rule's id has its own slash
			row[0] = s.kind + "/" + row[0]
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	table.Flush()
}

func showCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "show KIND/NAME",
		Short:   "Print a built-in, to read or to copy",
		Example: "  v2gbench show vehicles/dc > mycar.toml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			kind, name, ok := strings.Cut(args[0], "/")
			if !ok {
				return fmt.Errorf("%q: write KIND/NAME, such as vehicles/dc; v2gbench list shows them", args[0])
			}
			found, err := findShelves(kind)
			if err != nil {
				return err
			}
			text, err := found[0].show(strings.TrimSuffix(name, ".toml"))
			fmt.Fprint(cmd.OutOrStdout(), text)
			return err
		},
	}
}

func instrumentRows() (rows [][]string) {
	for _, family := range scpi.Families() {
		if table, err := scpi.Load(family); err == nil {
			rows = append(rows, []string{family, table.Title()})
		}
	}
	return rows
}

func showInstrument(name string) (string, error) {
	text, err := scpi.Source(name)
	return string(text), err
}

func ruleRows() [][]string {
	rows := [][]string{{"ID", "LIMIT", "REQUIREMENT", "SOURCE"}}
	for _, rule := range rules.All() {
		rows = append(rows, []string{rule.ID, rule.LimitText(), rule.Requirement.String(), rule.Source})
	}
	return rows
}

func showRule(id string) (string, error) {
	for _, rule := range rules.All() {
		if strings.EqualFold(rule.ID, id) {
			return fmt.Sprintf("%s\n%s\n\nRequirement: %s\nLimit: %s\nSource: %s\n", rule.ID, rule.Title, rule.Requirement, rule.LimitText(), rule.Source), nil
		}
	}
	return "", fmt.Errorf("there is no rule %q; v2gbench list rules shows them", id)
}
