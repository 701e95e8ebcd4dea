package safety

import "time"

// Refresh has the power stage measured again as soon as it can be, for a limit that is shorter than its usual pace.
func (s *Supervisor) Refresh() { wake(s.wakeStage) }

// watchOpening samples closely while an AC charger has its 100 ms to open, of which the usual pace would blur half.
func (s *Supervisor) watchOpening() {
	defer s.Contain()
	const pace, span = 5 * time.Millisecond, 200 * time.Millisecond
	for began := time.Now(); time.Since(began) < span && float64(s.State().Pins.Volts) > float64(s.end.Limits.SafeVolts); {
		s.Refresh()
		select {
		case <-s.watching.Done():
			return
		case <-time.After(pace):
		}
	}
}
