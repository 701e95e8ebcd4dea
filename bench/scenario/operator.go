package scenario

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode"
)

// A Console is an [Operator] at a terminal.
type Console struct {
	In  io.Reader
	Out io.Writer

	once  sync.Once
	lines chan string
}

// Prompt implements [Operator]. An empty line says that it is done.
func (c *Console) Prompt(ctx context.Context, text string) error {
	c.once.Do(func() {
		c.lines = make(chan string, 16)
		go func() { // a read from a terminal cannot be broken off, so this one serves every prompt
			defer close(c.lines)
			for scanner := bufio.NewScanner(c.In); scanner.Scan(); {
				c.lines <- scanner.Text()
			}
		}()
	})
	for len(c.lines) > 0 { // answers to prompts that were taken back
		<-c.lines
	}
	fmt.Fprintf(c.Out, "\a\n>>> %s\n    Press Enter when it is done, or n and Enter if it cannot be.\n", plain(text))
	select {
	case line, open := <-c.lines:
		if !open || strings.HasPrefix(strings.ToLower(strings.TrimSpace(line)), "n") {
			return errors.New("the operator declined")
		}
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}

const resetTime = 10 * time.Minute

// Command returns a reset that runs a line in the shell, for at most ten minutes. Only the user names it, never a case.
func Command(line string) func(context.Context) error {
	return func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, resetTime)
		defer cancel()
		cmd := exec.CommandContext(ctx, "/bin/sh", "-c", line)
		cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
		cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
		// A command may leave something running, such as the device's own software, which keeps the pipe open.
		if output, err := cmd.CombinedOutput(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
			const kept = 300
			return fmt.Errorf("%s: %w: %s", line, err, strings.TrimSpace(plain(string(output[max(len(output)-kept, 0):]))))
		}
		return nil
	}
}
