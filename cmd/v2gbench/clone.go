package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"v2gbench/bench"
)

func init() { commands = append(commands, cloneCommand) }

func cloneCommand() *cobra.Command {
	var role, keyLog, out string
	var force bool
	cmd := &cobra.Command{
		Use:   "clone CAPTURE|RUN",
		Short: "Write a profile that behaves like the vehicle or the charger in a capture",
		Example: `  v2gbench clone car.pcapng --out car.toml && v2gbench run --profile car.toml
  v2gbench clone car.pcapng --role secc --out charger.toml`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("clone takes one capture or run's folder; see v2gbench clone --help")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if sameFile(out, args[0]) || sameFile(out, keyLog) {
				return fmt.Errorf("--out %s is a file that clone reads; name another", out)
			}
			text, err := bench.Clone(args[0], keyLog, role)
			if err != nil {
				return err
			}
			if out == "" || out == "-" {
				_, err = cmd.OutOrStdout().Write(text)
				return err
			}
			if err := writeProfile(out, text, force); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. Try it with: v2gbench run --role %s --profile %q\n", out, strings.ToLower(role), out)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&role, "role", "evcc", "the end to clone: evcc for the vehicle, secc for the charger")
	flags.StringVar(&out, "out", "", "write the profile to this new `FILE`, and not to standard output")
	flags.StringVar(&keyLog, "keylog", "", "decrypt TLS with the secrets in this `FILE` (SSLKEYLOGFILE format)")
	flags.BoolVar(&force, "force", false, "replace --out if it exists")
	return cmd
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

func writeProfile(path string, text []byte, replace bool) error {
	how := os.O_EXCL
	if replace {
		how = os.O_TRUNC
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|how, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; name another file with --out, or replace it with --force", path)
	} else if err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Close()); err != nil {
		return benchError{err}
	}
	return nil
}
