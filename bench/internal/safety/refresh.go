package safety

// Refresh has the power stage measured again as soon as it can be, for a limit that is shorter than its usual pace.
func (s *Supervisor) Refresh() { wake(s.wakeStage) }
