package web

import (
	"v2gbench/bench/soak"
	"v2gbench/profiles"
	"v2gbench/results/rules"
)

func (s *Server) loadSoak(w *work, o *order) error {
	config := soak.Config{
		Spec: soak.SpecOf(o.options), Limits: soak.Limits{Cycles: o.Cycles, For: (*profiles.Duration)(o.For)}, Version: s.config.Version,
	}
	config.Spec.Plan, config.Spec.Suite, config.Spec.Case, config.Spec.Seed = o.Plan, o.Suite, o.Case, o.Seed
	config.Spec.Only, config.Spec.Supports, config.Spec.Reset = o.Only, o.Supports, s.config.Reset
	if err := config.Check(); err != nil {
		return err
	}
	if w.Name = string(Soak); o.Cycles != nil {
		w.Total = *o.Cycles
	}
	w.run = func(j *Job) (rules.Verdict, error) {
		opened, err := soak.Open(w.Dir, config)
		if err != nil {
			return "", err
		}
		defer opened.Close()
		summary, err := opened.Run(j.ctx, soak.Hooks{Stop: j.stop, Watch: j.Watch, Note: j.Note, Cycle: func(c *soak.Cycle) {
			if !c.Interrupted {
				j.Count(c.Verdict)
			}
		}})
		if err != nil {
			return "", err
		}
		j.Note(summary.Stop.Text)
		return summary.Verdict, nil
	}
	return nil
}
