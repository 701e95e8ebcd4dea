// Command v2gbench tests the charging communication of vehicles and chargers.
// Each file here holds one command: flags in, one call, text out.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

// An exitCode is the process's status. As an error, it ends the program with that status and no further words.
type exitCode int

const (
	exitPass         exitCode = 0
	exitFail         exitCode = 1
	exitUsage        exitCode = 2 // also a bad configuration or input file
	exitBench        exitCode = 3
	exitInconclusive exitCode = 4
)

func (c exitCode) Error() string { return fmt.Sprintf("exit status %d", int(c)) }

// A benchError is a failure of the bench or its rig. Any other error that a command returns is the user's input.
type benchError struct{ error }

func (e benchError) Unwrap() error { return e.error }

// commands is filled by each command's file.
var commands []func() *cobra.Command

func main() {
	os.Exit(int(execute(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)))
}

func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) exitCode {
	root := &cobra.Command{
		Use:           "v2gbench",
		Short:         "A hardware-in-the-loop bench for EV charging communication",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	for _, command := range commands {
		root.AddCommand(command())
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	err := root.ExecuteContext(ctx)
	if err == nil {
		return exitPass
	}
	if code, ok := errors.AsType[exitCode](err); ok {
		return code
	}
	fmt.Fprintln(stderr, "v2gbench:", err)
	if errors.As(err, new(benchError)) {
		return exitBench
	}
	return exitUsage
}
