package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"v2gbench/bench"
)

// sessionFlags are the flags that run, suite and soak share.
type sessionFlags struct {
	bench.Options
	chargeTime time.Duration
	out        string
	json       bool
	listen     listenFlags
}

func (f *sessionFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Rig, "rig", "virtual", "virtual, network, modem, another built-in `NAME` or a rig file")
	flags.StringVar(&f.Interface, "interface", "", "the Ethernet interface of the rigs network and modem, by `NAME`")
	flags.StringVar(&f.Role, "role", "evcc", "the end that the bench plays: `evcc` (vehicle) or secc (charger)")
	flags.StringVar(&f.Profile, "profile", "", "the vehicle or charger to play, by `NAME` or file (default dc)")
	flags.StringVar(&f.DUT, "dut", "", "on the virtual rig, the other end's profile, by `NAME` or file (default: the same kind)")
	flags.StringVar(&f.DUTName, "dut-name", "", "what to call the device under test in the record, as `TEXT`, such as its model and firmware")
	flags.StringSliceVar(&f.Protocols, "protocol", nil, "a `LIST` of din, j2847, iso2, iso20, best first (default: the profile's)")
	flags.StringVar(&f.TLS, "tls", "", "on, off or `auto` (default: the profile's, which is auto in the built-ins)")
	flags.DurationVar(&f.chargeTime, "charge-time", 0, "end the charge loop after this long (default: the profile's)")
	flags.StringArrayVar(&f.Set, "set", nil, "override a key of the rig or profile, as `KEY=VALUE`; dut.KEY is the virtual device's")
	flags.StringVar(&f.out, "out", "", "the folder for the results, `DIR` (default runs/<time>-<name>)")
	flags.BoolVar(&f.json, "json", false, "print the summary as JSON, and nothing else, on standard output")
	f.listen.add(cmd, "")
}

func (f *sessionFlags) options(cmd *cobra.Command) bench.Options {
	o := f.Options
	if cmd.Flags().Changed("charge-time") {
		o.ChargeTime = &f.chargeTime
	}
	return o
}

// folder returns --out, or a new name under runs.
func (f *sessionFlags) folder(name string) string {
	if f.out != "" {
		return f.out
	}
	stem := filepath.Join("runs", time.Now().Format("20060102-150405")+"-"+name)
	_ = os.MkdirAll("runs", 0o777) // a failure shows when the record is begun
	dir := stem
	for n := 2; errors.Is(os.Mkdir(dir, 0o777), os.ErrExist); n++ {
		dir = fmt.Sprintf("%s-%d", stem, n)
	}
	return dir
}

// progress is where to report while the work goes on.
func (f *sessionFlags) progress(cmd *cobra.Command) io.Writer {
	if f.json {
		return cmd.ErrOrStderr()
	}
	return cmd.OutOrStdout()
}

// interruptible turns the first signal into an orderly stop, and the second into the end of the context, which opens
// the power path at once. No signal that can be caught ends the process with the rig live, a closed terminal included.
func interruptible(cmd *cobra.Command) (_ context.Context, stop <-chan struct{}, release func()) {
	ctx, cancel := context.WithCancelCause(cmd.Context())
	signals, stopping := make(chan os.Signal, 2), make(chan struct{})
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	signal.Ignore(syscall.SIGPIPE, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	go func() {
		for first := true; ; first = false {
			select {
			case <-ctx.Done():
				return
			case got := <-signals:
				if !first || got == syscall.SIGQUIT {
					cancel(fmt.Errorf("signal: %v", got))
					return
				}
				close(stopping)
				// Aside, since a terminal that has stopped must not keep the second signal waiting.
				go fmt.Fprintln(cmd.ErrOrStderr(), "\nEnding the session in good order. Press Ctrl-C again to open the power path at once.")
			}
		}
	}()
	return ctx, stopping, func() {
		cancel(nil)
		signal.Stop(signals)
	}
}
