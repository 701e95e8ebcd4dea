package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"v2gbench/results/rules"
	"v2gbench/stack/pki"
)

func init() { commands = append(commands, pkiCommand) }

const passwordVariable = "V2GBENCH_PKI_PASSWORD"

func pkiCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pki",
		Short: "Make and inspect test certificates",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	var password string
	cmd.PersistentFlags().StringVar(&password, "password", "", "of PKCS #12 files and encrypted keys (default $"+passwordVariable+")")
	cmd.PersistentPreRun = func(cmd *cobra.Command, _ []string) {
		if !cmd.Flags().Changed("password") {
			password = os.Getenv(passwordVariable)
		}
	}
	cmd.AddCommand(pkiMakeCommand(&password), pkiCheckCommand(&password), &cobra.Command{
		Use:   "flaws",
		Short: "List the flaws that a certificate can be given",
		Args:  cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			kinds := pki.FlawKinds()
			fmt.Fprintf(cmd.OutOrStdout(), "A flaw is ROLE/KIND. The roles are %v, and the kinds:\n", pki.Roles())
			for _, kind := range slices.Sorted(maps.Keys(kinds)) {
				fmt.Fprintf(cmd.OutOrStdout(), "  %-17s %s\n", kind, kinds[kind])
			}
		},
	})
	return cmd
}

func pkiMakeCommand(password *string) *cobra.Command {
	var families, flawNames []string
	var renew bool
	cmd := &cobra.Command{
		Use:     "make DIR",
		Short:   "Write a whole test hierarchy for ISO 15118-2 and -20",
		Example: "  v2gbench pki make certs\n  v2gbench pki make certs --renew --flaw secc/expired,contract/revoked",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, now := args[0], time.Now()
			var flaws []pki.Flaw
			for _, name := range flawNames {
				if err := pki.Flaw(name).Check(); err != nil {
					return err
				}
				flaws = append(flaws, pki.Flaw(name))
			}
			store, err := storeToWrite(dir, *password, families, renew, now)
			if err != nil {
				return err
			}
			if err := store.Save(dir, *password); err != nil {
				return err
			}
			if err := store.SaveFlawed(dir, *password, now, flaws...); err != nil {
				return err
			}
			for _, h := range slices.Concat(store.Hierarchies(pki.ISO2), store.Hierarchies(pki.ISO20)) {
				until := h.Credential(pki.SECC).Chain[0].NotAfter
				fmt.Fprintf(cmd.OutOrStdout(), "%s/%s: renew by %s\n", dir, h.Folder(), until.Format(time.DateOnly))
			}
			return nil
		},
	}
	cmd.Flags().StringSliceVar(&families, "family", []string{"p521", "ed448"}, "key families for ISO 15118-20: p521, ed448, p256")
	cmd.Flags().StringSliceVar(&flawNames, "flaw", nil, "also write these flawed variants, as ROLE/KIND; see pki flaws")
	cmd.Flags().BoolVar(&renew, "renew", false, "reissue what DIR holds, keeping its roots and keys")
	cmd.MarkFlagsMutuallyExclusive("family", "renew")
	return cmd
}

func storeToWrite(dir, password string, names []string, renew bool, now time.Time) (*pki.Store, error) {
	if renew {
		store, err := pki.Open(pki.Options{Dir: dir, Password: password})
		if err != nil {
			return nil, err
		}
		return store.Renew(now)
	}
	if files, _ := os.ReadDir(dir); len(files) > 0 {
		return nil, fmt.Errorf("%s is not empty; choose another folder, or --renew to reissue under the same roots", dir)
	}
	var families []pki.Family
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		families = append(families, pki.Family(name))
	}
	return pki.NewStore(now, families...)
}

func pkiCheckCommand(password *string) *cobra.Command {
	var inspection pki.Inspection
	var rootFiles []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check FILE...|DIR",
		Short: "Verify a chain and grade it against the certificate profiles",
		Long: "Verify a chain and grade it against the certificate profiles. The files, in PEM, DER or PKCS #12, together\n" +
			"make one chain, leaf first. A folder is checked as a session would load it.",
		Example: "  v2gbench pki check charger.pem --root v2g-root.der\n  v2gbench pki check certs",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if inspection.Roots, err = readChain(rootFiles, *password); err != nil {
				return err
			}
			if inspection.At.IsZero() {
				inspection.At = time.Now()
			}
			reports, err := inspect(inspection, args, *password)
			if err != nil {
				return err
			}
			return showReports(cmd.OutOrStdout(), reports, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&inspection.Standard), "standard", "", "iso2 or iso20 (default by the leaf's key)")
	flags.StringVar((*string)(&inspection.Role), "role", "", fmt.Sprintf("one of %v (default by the leaf's subject)", pki.Roles()))
	flags.StringArrayVar(&rootFiles, "root", nil, "a `file` of trusted roots")
	flags.TimeVar(&inspection.At, "at", time.Time{}, []string{time.DateOnly, time.RFC3339}, "judge validity at this date or RFC 3339 time (default now)")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func readChain(paths []string, password string) (pki.Chain, error) {
	var chain pki.Chain
	for _, path := range paths {
		certs, err := pki.ReadCertificates(path, password)
		if err != nil {
			return nil, err
		}
		chain = append(chain, certs...)
	}
	return chain, nil
}

func inspect(inspection pki.Inspection, paths []string, password string) ([]pki.Report, error) {
	if info, err := os.Stat(paths[0]); err == nil && info.IsDir() && len(paths) == 1 {
		if inspection.Standard != "" || inspection.Role != "" || inspection.Roots != nil {
			return nil, fmt.Errorf("%s is a folder, which gives its own standards, roles and roots", paths[0])
		}
		store, err := pki.Open(pki.Options{Dir: paths[0], Password: password})
		if err != nil {
			return nil, err
		}
		if reports := store.Inspect(inspection.At); len(reports) > 0 {
			return reports, nil
		}
		return nil, fmt.Errorf("%s holds no certificate with its key under the name of a role: %v", paths[0], pki.Roles())
	}
	chain, err := readChain(paths, password)
	if err != nil {
		return nil, err
	}
	report, err := inspection.Inspect(paths[0], chain)
	return []pki.Report{report}, err
}

func showReports(w io.Writer, reports []pki.Report, asJSON bool) error {
	verdict := rules.Pass
	weight := map[bool]rules.Verdict{true: rules.Fail, false: rules.Warn}
	for _, r := range reports {
		for _, f := range r.Findings {
			verdict = rules.Worse(verdict, weight[f.Certain])
		}
	}
	if asJSON {
		out := json.NewEncoder(w)
		out.SetIndent("", "  ")
		if err := out.Encode(struct {
			Format  int           `json:"format"`
			Verdict rules.Verdict `json:"verdict"`
			Chains  []pki.Report  `json:"chains"`
		}{1, verdict, reports}); err != nil {
			return err
		}
		return verdictExit(verdict)
	}
	for _, r := range reports {
		anchor := map[bool]string{true: "verified to its root", false: "not verified to a trusted root"}[r.Anchored]
		fmt.Fprintf(w, "%s: %s under %s, %s, until %s\n", printable(r.Name), r.Role, r.Standard, anchor, r.Expires.Format(time.DateOnly))
		for _, subject := range r.Subjects {
			fmt.Fprintf(w, "  %s\n", printable(subject))
		}
		for _, f := range r.Findings {
			fmt.Fprintf(w, "  %s  %s (%s)\n", weight[f.Certain], printable(f.Text), f.Requirement)
		}
	}
	fmt.Fprintln(w, "verdict:", verdict)
	return verdictExit(verdict)
}
