package web

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// metrics has no label that a user or a device chooses freely, so the number of series is bounded.
type metrics struct {
	handler                      http.Handler
	jobs, steps, sessions, trips *prometheus.CounterVec
	messages                     *prometheus.CounterVec
	responses                    *prometheus.HistogramVec
	faults, lost                 prometheus.Counter
}

func newMetrics(s *Server) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(gauges{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Name: "v2gbench_" + name + "_total", Help: help}, labels)
	}
	m := &metrics{
		handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true}),
		jobs:     counter("jobs", "Runs, suites and soaks that have ended.", "kind", "verdict"),
		steps:    counter("results", "Cases of suites and cycles of soaks that have ended.", "kind", "verdict"),
		sessions: counter("sessions", "Sessions that have ended.", "ending"),
		trips:    counter("safety_trips", "Times that the supervisor opened the power path.", "cause"),
		messages: counter("messages", "V2G messages, by sender.", "party"),
		faults:   counter("bench_faults", "Failures of the bench or its rig.").WithLabelValues(),
		lost:     counter("stream_lost_events", "Events that slow clients of the stream missed.").WithLabelValues(),
		responses: promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{
			Name: "v2gbench_response_seconds", Help: "From a request's last byte to its response's.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1.5, 2, 4.5, 5}, // with the standards' limits
		}, []string{"message"}),
	}
	// A series that appears at 1 shows no increase, and the first failure is the one to alert on.
	for _, verdict := range verdicts {
		m.jobs.WithLabelValues(string(Run), string(verdict))
		for _, kind := range []Kind{Suite, Soak} {
			m.jobs.WithLabelValues(string(kind), string(verdict))
			m.steps.WithLabelValues(string(kind), string(verdict))
		}
	}
	for _, how := range []timeline.Ending{timeline.Completed, timeline.Aborted, timeline.Stopped, timeline.Tripped, timeline.Faulted} {
		m.sessions.WithLabelValues(string(how))
	}
	return m
}

var verdicts = []rules.Verdict{rules.Pass, rules.Warn, rules.Inconclusive, rules.Fail, rules.Error}

func (m *metrics) serve(w http.ResponseWriter, r *http.Request) error {
	m.handler.ServeHTTP(w, r)
	return nil
}

// A meter counts one session's events.
type meter struct {
	*metrics
	request *timeline.Message // the one that waits for its response
}

func (m *meter) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Message:
		m.messages.WithLabelValues(e.Party.String()).Inc()
		if strings.HasSuffix(e.Name, "Req") {
			m.request = e
		} else if pair, ok := strings.CutSuffix(e.Name, "Res"); ok && m.request != nil && m.request.Name == pair+"Req" && m.request.Conn == e.Conn {
			m.responses.WithLabelValues(pair).Observe((e.T - m.request.T).Seconds())
			m.request = nil
		}
	case *timeline.SafetyTrip:
		m.trips.WithLabelValues(e.Cause).Inc()
	case *timeline.BenchFault:
		m.faults.Inc()
	case *timeline.End:
		m.sessions.WithLabelValues(string(e.How)).Inc()
	}
}

// gauges are read off the state at each scrape. What is not being measured is left out, and never given as zero.
type gauges struct{ server *Server }

func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	for _, metric := range g.read() {
		out <- metric
	}
}

func (g gauges) read() (list []prometheus.Metric) {
	add := func(name, help string, value *float64, labels prometheus.Labels) {
		if value != nil {
			list = append(list, prometheus.MustNewConstMetric(prometheus.NewDesc("v2gbench_"+name, help, nil, labels), prometheus.GaugeValue, *value))
		}
	}
	flag := func(on bool) *float64 {
		if on {
			return new(1.0)
		}
		return new(0.0)
	}
	s := g.server
	s.mu.Lock()
	defer s.mu.Unlock()
	add("build_info", "The program's version.", flag(true), prometheus.Labels{"version": s.config.Version})
	add("busy", "A job is running.", flag(s.running() != nil), nil)
	add("safe_held", "The bench is held in its safe state.", flag(s.safe != nil), nil)
	add("prompts_waiting", "Prompts that wait for the operator.", new(float64(len(s.prompts))), nil)
	if s.session == nil || !s.session.state.Live {
		return list
	}
	now := s.session.state
	add("simulated", "A part of the running session's rig is emulated or modelled.", flag(now.Simulated), nil)
	add("phase", "The phase of the running session.", flag(true), prometheus.Labels{"phase": now.Phase})
	if p := now.Pilot; p != nil {
		add("pilot_state", "The state of the control pilot.", flag(true), prometheus.Labels{"state": string(p.State)})
		add("pilot_duty_percent", "The duty cycle of the control pilot.", p.Duty, nil)
	}
	if p := now.Power; p != nil {
		add("connector_volts", "The voltage at the connector; for AC, of L1.", p.Volts, nil)
		add("connector_amperes", "The current to the vehicle; for AC, in L1.", p.Amps, nil)
		add("connector_watts", "The power to the vehicle.", p.Watts, nil)
	}
	return list
}
