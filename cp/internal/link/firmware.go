package link

import (
	"sync"
	"time"

	"v2gbench/cp/circuit"
)

// Firmware runs an emulated board's main loop: step is called every period, with tick true, and whenever the circuit
// changes. The function returned ends the loop and waits for it.
func Firmware(c *circuit.Circuit, period time.Duration, step func(tick bool)) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	changed := c.Changed()
	go func() {
		defer close(done)
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			select {
			case <-quit:
				return
			case <-ticker.C:
				step(true)
			case <-changed:
				changed = c.Changed()
				step(false)
			}
		}
	}()
	return sync.OnceFunc(func() {
		close(quit)
		<-done
	})
}
