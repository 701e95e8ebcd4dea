package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"v2gbench/bench"
	"v2gbench/bench/scenario"
	"v2gbench/profiles"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

const (
	maxPatterns = 32
	// restBetweenCases lets a real device become idle.
	restBetweenCases = 3 * time.Second
)

// A request is all that a client can say of a job. No field is a path, a limit, a setting or a command.
type request struct {
	Kind       Kind      `json:"kind"`
	Rig        string    `json:"rig"`
	Role       string    `json:"role"`
	Profile    string    `json:"profile"`
	DUT        string    `json:"dut"`
	DUTName    string    `json:"dut_name"`
	Protocols  []string  `json:"protocols"`
	TLS        string    `json:"tls"`
	ChargeTime *duration `json:"charge_time"`

	Case     string   `json:"case"`
	Suite    string   `json:"suite"`
	Only     []string `json:"only"`
	Supports []string `json:"supports"`

	Plan   string    `json:"plan"`
	Cycles *int      `json:"cycles"`
	For    *duration `json:"for"`
	Seed   *uint64   `json:"seed"`
}

type duration time.Duration

func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(strings.ReplaceAll(string(text), " ", ""))
	if err != nil || parsed < 0 {
		return fmt.Errorf("%q is not a time such as 90s or 1h30m", text)
	}
	*d = duration(parsed)
	return nil
}

// check refuses what would otherwise be passed over in silence, or reach a parser of settings.
func (r *request) check() error {
	for _, field := range []struct {
		name   string
		values []string
		valid  []string
	}{
		{"kind", []string{string(r.Kind)}, []string{string(Run), string(Suite), string(Soak)}},
		{"role", []string{cmp.Or(r.Role, "evcc")}, []string{"evcc", "secc"}},
		{"tls", []string{cmp.Or(r.TLS, "auto")}, []string{"on", "off", "auto"}},
		{"protocols", r.Protocols, protocols},
	} {
		for _, value := range field.values {
			if !slices.Contains(field.valid, value) {
				return fmt.Errorf("%s: there is no %q; take %s", field.name, value, strings.Join(field.valid, ", "))
			}
		}
	}
	switch {
	case r.Kind != Soak && (r.Plan != "" || r.Cycles != nil || r.For != nil || r.Seed != nil):
		return errors.New(`plan, cycles, for and seed go with "kind": "soak"`)
	case r.Suite == "" && len(r.Only)+len(r.Supports) > 0:
		return errors.New("only and supports pick the cases of a suite; name one")
	case r.Kind == Run && r.Suite != "", r.Kind == Suite && (r.Suite == "" || r.Case != ""):
		return errors.New(`a "run" takes a case or none, and a "suite" takes a suite`)
	case len(r.Only) > maxPatterns:
		return fmt.Errorf("only: at most %d patterns", maxPatterns)
	}
	return nil
}

// An order is a request with each name replaced by what it stands for on this bench.
type order struct {
	request
	options bench.Options
}

func (c *catalog) resolve(r request) (*order, error) {
	if r.Kind = cmp.Or(r.Kind, Run); r.Case != "" && r.Suite != "" {
		return nil, errors.New("give a case or a suite, not both")
	}
	if err := r.check(); err != nil {
		return nil, err
	}
	rig, err := c.rig(r.Rig)
	if err != nil {
		return nil, err
	}
	o := &order{r, c.on(rig)}
	o.options.Role, o.options.DUTName, o.options.TLS = r.Role, r.DUTName, r.TLS
	o.options.Protocols, o.options.ChargeTime = r.Protocols, (*time.Duration)(r.ChargeTime)
	ours, theirs := profiles.Vehicles, profiles.Chargers
	if r.Role == "secc" {
		ours, theirs = theirs, ours
	}
	var errs [5]error
	o.options.Profile, errs[0] = pick("profile", r.Profile, c.list(ours))
	o.options.DUT, errs[1] = pick("dut", r.DUT, c.list(theirs))
	o.Suite, errs[2] = pick("suite", r.Suite, c.list(profiles.Suites))
	o.Plan, errs[3] = pick("plan", r.Plan, c.list("plans"))
	if r.Case != "" {
		o.Case, errs[4] = pick("case", r.Case, c.cases())
	}
	return o, errors.Join(errs[:]...)
}

// work is a job that has been loaded and checked, and has opened no device.
type work struct {
	Description
	run func(*Job) (rules.Verdict, error)
}

// load claims a folder only once the order is known to be good.
func (s *Server) load(o *order) (*work, error) {
	options := scenario.Options{Options: o.options, Supports: o.Supports}
	w := &work{Description: Description{Kind: o.Kind, DUTName: strings.TrimSpace(o.DUTName), rig: o.Rig}}
	switch {
	case o.Kind == Soak:
		if err := s.loadSoak(w, o); err != nil {
			return nil, err
		}
	case o.Kind == Suite:
		suite, err := scenario.LoadSuite(o.Suite, options, scenario.Selection{Only: o.Only})
		if err != nil {
			return nil, err
		}
		w.Name, w.Total = suite.Name(), len(suite.Cases())
		w.run = func(j *Job) (rules.Verdict, error) {
			index, err := suite.Run(j.ctx, scenario.Batch{
				Session: s.caseSession(j, w.Dir), Rest: restBetweenCases, Progress: func(p scenario.Progress) { j.Count(p.Result.Verdict) },
			})
			if err != nil {
				return "", err
			}
			return index.Verdict, nil
		}
	case o.Case != "":
		c, err := scenario.LoadCase(o.Case, options)
		if err != nil {
			return nil, err
		}
		w.Name = c.ID()
		w.run = func(j *Job) (rules.Verdict, error) {
			result, err := c.Run(j.ctx, s.caseSession(j, w.Dir))
			if err != nil {
				return "", err
			}
			return result.Summary.Verdict, nil
		}
	default:
		setup, err := bench.Load(o.options)
		if err != nil {
			return nil, err
		}
		w.Name = setup.Name()
		w.run = func(j *Job) (rules.Verdict, error) {
			summary, err := setup.Run(j.ctx, bench.Session{
				Dir: w.Dir, Version: s.config.Version, Stop: j.stop, Watch: func(feed *timeline.Feed) { j.Watch(w.Dir, feed) },
			})
			if err != nil {
				return "", err
			}
			return summary.Verdict, nil
		}
	}
	return w, s.archive.claim(w)
}

func (s *Server) caseSession(j *Job, dir string) scenario.Session {
	how := scenario.Session{Dir: dir, Version: s.config.Version, Stop: j.stop, Watch: j.Watch, Operator: j}
	if s.config.Reset != "" {
		how.Reset = scenario.Command(s.config.Reset)
	}
	return how
}

func (s *Server) postJob(w http.ResponseWriter, r *http.Request) error {
	if s.config.Attached {
		return refuse(http.StatusConflict, "this bench runs the one job of its command line; v2gbench serve takes jobs from clients")
	}
	asked, err := readBody[request](w, r)
	if err != nil {
		return err
	}
	job, err := s.start(asked)
	if err != nil {
		if errors.As(err, new(*refusal)) {
			return err
		}
		return badRequest("%v", err)
	}
	s.logf("%s started job %d: %s %q.", sender(r), job.state.ID, job.state.Kind, job.state.Name)
	w.Header().Set("Location", fmt.Sprint("/api/jobs/", job.state.ID))
	return reply(w, http.StatusAccepted, job.json())
}

func (s *Server) start(asked request) (*Job, error) {
	s.starting.Lock()
	defer s.starting.Unlock()
	s.mu.Lock()
	err := s.free()
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	o, err := s.catalog.resolve(asked)
	if err != nil {
		return nil, err
	}
	w, err := s.load(o)
	if err != nil {
		return nil, err
	}
	// The job outlives the request: a client that goes away must not break a session off.
	job, err := s.Begin(context.Background(), nil, w.Description)
	if err != nil { // the safe state was asked for meanwhile
		_ = os.Remove(w.Dir) // it is still empty
		return nil, err
	}
	go func() {
		verdict, err := w.run(job)
		job.End(verdict, err)
		s.logf("Job %d ended: %s, in %s.", job.state.ID, job.state.Verdict, w.Dir)
	}()
	return job, nil
}
