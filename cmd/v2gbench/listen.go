package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"v2gbench/bench/scenario"
	"v2gbench/bench/web"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

const tokenVariable = "V2GBENCH_TOKEN"

// listenFlags say where the page is served. The token is never a flag, which every user of the machine could read.
type listenFlags struct {
	address, tokenFile, cert, key string
	hosts                         []string
}

func (f *listenFlags) add(cmd *cobra.Command, address string) {
	flags := cmd.Flags()
	flags.StringVar(&f.address, "listen", address, "serve the live page and the API at `HOST:PORT`; any host but loopback needs a token")
	flags.StringVar(&f.tokenFile, "token-file", "", "the `FILE` that holds the token which clients must show (default: $"+tokenVariable+")")
	flags.StringVar(&f.cert, "listen-cert", "", "serve HTTPS with the certificate in this PEM `FILE`")
	flags.StringVar(&f.key, "listen-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringSliceVar(&f.hosts, "allow-host", nil, "a `NAME` by which clients reach this machine, besides its addresses and its host name")
}

func (f *listenFlags) token() (string, error) {
	token := os.Getenv(tokenVariable)
	os.Unsetenv(tokenVariable) // a reset command must not get it, and print it into a record
	if f.tokenFile == "" {
		return strings.TrimSpace(token), nil
	}
	file, err := os.Open(f.tokenFile)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	defer file.Close()
	const ample = 4 << 10
	text, err := io.ReadAll(transform.NewReader(io.LimitReader(file, ample), unicode.BOMOverride(transform.Nop)))
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	if token = strings.TrimSpace(string(text)); token == "" {
		return "", fmt.Errorf("--token-file: %s is empty; `openssl rand -hex 16` makes a token", f.tokenFile)
	}
	return token, nil
}

func (f *listenFlags) open(c web.Config, log io.Writer) (server *web.Server, err error) {
	c.Listen, c.CertFile, c.KeyFile, c.Hosts, c.Version, c.Log = f.address, f.cert, f.key, f.hosts, buildVersion(), log
	if c.Token, err = f.token(); err != nil {
		return nil, err
	}
	if server, err = web.Listen(c); err == nil {
		fmt.Fprintln(log, "The live page is at", server.URL())
	}
	return server, err
}

// An oversight is who can watch and end a command's job: the terminal, and with --listen the page.
type oversight struct {
	ctx  context.Context
	stop <-chan struct{}
	// verdict is for the command to set. Left empty, the page is told that the job failed.
	verdict rules.Verdict

	release func()
	dutName string
	server  *web.Server
	job     *web.Job
}

// oversee comes before the job's folder is made, so that a bad address leaves nothing behind. Close what it returns.
func (f *sessionFlags) oversee(cmd *cobra.Command) (o *oversight, err error) {
	o = &oversight{dutName: f.DUTName}
	if l := f.listen; l.address != "" {
		c := web.Config{Attached: true, Rigs: []string{f.Rig}, Interface: f.Interface, Set: f.Set}
		if f.out != "" { // its neighbours may be anything
			out, _ := filepath.Abs(f.out)
			c.Runs, c.Only = filepath.Split(out)
		}
		if o.server, err = l.open(c, f.progress(cmd)); err != nil {
			return nil, err
		}
	} else if l.tokenFile+l.cert+l.key != "" || len(l.hosts) > 0 {
		return nil, errors.New("--token-file, --listen-cert, --listen-key and --allow-host go with --listen")
	}
	o.ctx, o.stop, o.release = interruptible(cmd)
	return o, nil
}

// begin must come before ctx and stop are used.
func (o *oversight) begin(d web.Description) (err error) {
	if o.server == nil {
		return nil
	}
	d.DUTName = o.dutName
	if o.job, err = o.server.Begin(o.ctx, o.stop, d); err != nil {
		return benchError{err}
	}
	o.ctx, o.stop = o.job.Context(), o.job.Stop()
	return nil
}

func (o *oversight) close() {
	defer o.release()
	switch {
	case o.job != nil && o.verdict == "":
		o.job.End("", errors.New("the command failed; its output says why"))
	case o.job != nil:
		o.job.End(o.verdict, nil)
	}
	if o.server != nil {
		o.server.Close(o.ctx)
	}
}

// watch returns what passes a session to the page, and to the terminal unless that is nil. With neither, it is nil.
func (o *oversight) watch(terminal io.Writer) func(string, *timeline.Feed) {
	switch {
	case o.job != nil && terminal != nil:
		return func(dir string, feed *timeline.Feed) { o.job.Share(dir, feed, newProgress(terminal).observe) }
	case o.job != nil:
		return o.job.Watch
	case terminal != nil:
		return func(_ string, feed *timeline.Feed) { showProgress(terminal, feed) }
	}
	return nil
}

func (o *oversight) count(verdict rules.Verdict) {
	if o.job != nil {
		o.job.Count(verdict)
	}
}

func (o *oversight) note(text string) {
	if o.job != nil {
		o.job.Note(text)
	}
}

// operator adds the page to the person at the terminal, if there is one.
func (o *oversight) operator(terminal scenario.Operator) scenario.Operator {
	switch {
	case o.job == nil:
		return terminal
	case terminal == nil:
		return o.job
	}
	return operators{terminal, o.job}
}

// operators are all asked, and the first answer counts.
type operators []scenario.Operator

func (all operators) Prompt(ctx context.Context, text string) error {
	ctx, takeBack := context.WithCancel(ctx)
	answers := make(chan error)
	for _, operator := range all {
		go func() { answers <- operator.Prompt(ctx, text) }()
	}
	first := <-answers
	takeBack()
	for range len(all) - 1 {
		<-answers //nolint:errcheck // it was taken back
	}
	return first
}
