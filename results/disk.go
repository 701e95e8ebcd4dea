package results

import (
	"errors"
	"sync/atomic"
	"time"
)

// diskPatience is well past the few seconds for which a sound SD card can stall.
const diskPatience = 30 * time.Second

var errDiskHung = errors.New("the disk has not answered for " + diskPatience.String() + "; check it, or the network that it is on")

// A disk bounds the calls to a run's folder, which nothing can interrupt.
type disk struct{ hung atomic.Bool }

// do leaves a call behind that takes too long. That one may still use the files, so no other begins after it.
func (d *disk) do(call func() error) error {
	if d.hung.Load() {
		return errDiskHung
	}
	done := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				done <- panicked(cause)
			}
		}()
		done <- call()
	}()
	// Counting ticks keeps a process that was frozen from blaming the disk.
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for range diskPatience / time.Second {
		select {
		case err := <-done:
			return err
		case <-ticker.C:
		}
	}
	d.hung.Store(true)
	return errDiskHung
}
