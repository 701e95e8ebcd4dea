package safety

import (
	"fmt"
	"runtime/debug"
	"time"
)

const (
	// haltTime is each device's time to reach its safe state.
	haltTime = 2 * time.Second
	// hungAfter gives up on a call that has ignored haltTime, as one that is stuck in the kernel does.
	hungAfter = haltTime + time.Second
	// armTime covers some forty commands to an instrument that needs a pause before each.
	armTime = 30 * time.Second
)

// program stands for the device in a fault that is v2gbench's own.
const program = "v2gbench"

// Bounded runs a call to a driver. It turns a panic into an error, and leaves behind a call that outlasts the limit.
func Bounded(limit time.Duration, call func() error) error {
	done := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				done <- Panic(cause)
			}
		}()
		done <- call()
	}()
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case err := <-done:
		return err
	case <-timer.C:
		return fmt.Errorf("a driver has hung for %v; replug the rig's adapters, and run v2gbench safe", limit)
	}
}

// Panic makes an error of what recover returned, with the stack of the calling goroutine.
func Panic(cause any) error {
	return fmt.Errorf("panic: %v; please report this\n%s", cause, debug.Stack())
}
