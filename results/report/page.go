package report

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
)

// About is what the report says of a run besides its events and its summary. Any of it may be empty.
type About struct {
	Version     string // of the program
	DUT         string // what the user calls the device under test
	Instruments []Instrument
}

// An Instrument is a device of the rig and what it says that it is.
type Instrument struct{ Name, Identity string }

const (
	maxReasons      = 3
	maxSessions     = 50
	maxCertificates = 24
)

// A page is what the template gets.
type page struct {
	*summary.Summary
	About
	Start             timeline.Start
	Headline, Virtual string
	Cards             []card
	Ranked            []rules.Finding // the gravest first
	Reasons           []rules.Finding // the first of those that gave the verdict, besides the cause
	MoreReasons       int
	Times             []timesRow
	Attenuation, DER  []chart
	Certificates      []seenCertificate
	Steps             []*timeline.Step
	StepCount         int
	Listed            []summary.Session
	Data              func() (template.JS, error) // writes past the template, and fills in Certificates
	*frame
}

type card struct {
	Title, Pen, Role string
	Facts            []fact
}

type seenCertificate struct {
	certificate
	T     float64
	Party timeline.Party
	In    string
}

// A frame is what all reports have in common.
type frame struct {
	template *template.Template
	Style    template.CSS
	Script   template.JS
	Policy   string
}

var pageFrame = sync.OnceValue(func() *frame {
	code := Script() + asset("page.js")
	hash := sha256.Sum256([]byte(code))
	return &frame{
		template: template.Must(template.New("").Funcs(template.FuncMap{
			"clock": clock, "number": number, "party": partyName, "protocol": protocolName, "energy": energy, "measure": measure,
		}).Parse(asset("page.html"))),
		Style: template.CSS(Style() + PageStyle()), Script: template.JS(code),
		Policy: "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'",
	}
})

// WriteHTML writes report.html of the stream so far. For a redacted stream, s and about must be redacted too.
func (b *Builder) WriteHTML(w io.Writer, s *summary.Summary, about About) error {
	p := &page{
		Summary: s, About: about, Start: b.start, Headline: headline(s), Virtual: virtual(s, &b.start), Cards: b.cards(s, about.DUT),
		Ranked: slices.Clone(s.Findings), Times: b.times(s), Attenuation: b.facts.attenuation(), DER: gridCharts(b.grid.Charts()),
		Steps: b.facts.steps, StepCount: b.facts.stepCount,
		Listed: s.Sessions[max(0, len(s.Sessions)-maxSessions):], frame: pageFrame(),
	}
	p.Data = func() (template.JS, error) { return "", b.writeData(w, s, p.noteCertificates) }
	slices.SortStableFunc(p.Ranked, func(a, b rules.Finding) int {
		return choose(a.Verdict == b.Verdict, 0, choose(rules.Worse(a.Verdict, b.Verdict) == a.Verdict, -1, 1))
	})
	for _, f := range p.Ranked {
		isCause := s.Cause != nil && s.Cause.Rule == f.Rule && s.Cause.Party == f.Party
		if f.Verdict == s.Verdict && f.Verdict != rules.Pass && !isCause {
			p.Reasons = append(p.Reasons, f)
		}
	}
	if len(p.Reasons) > maxReasons {
		p.Reasons, p.MoreReasons = p.Reasons[:maxReasons], len(p.Reasons)-maxReasons
	}
	return p.template.Execute(w, p)
}

func headline(s *summary.Summary) string {
	failed := map[string]bool{}
	for _, f := range s.Findings {
		if f.Verdict == rules.Fail {
			failed[partyName(f.Party)] = true
		}
	}
	switch {
	case s.Verdict == rules.Error:
		return "The bench failed, which says nothing of the device under test"
	case s.Verdict == rules.Inconclusive:
		return "The record does not allow a verdict"
	case s.Verdict == rules.Fail && failed["vehicle"] && failed["charger"]:
		return "The vehicle and the charger each broke a requirement"
	case s.Verdict == rules.Fail && (failed["vehicle"] || failed["charger"]):
		return "The " + choose(failed["vehicle"], "vehicle", "charger") + " broke a requirement"
	case s.Verdict == rules.Fail:
		return "The session failed"
	case s.Cause != nil && s.Cause.Rule == "bench/injection":
		return "The bench injected a fault, and the device under test did not fail"
	case s.Cause != nil:
		return "The session did not end properly, but no device is shown to have failed"
	case s.Verdict == rules.Warn:
		return "No device failed, but there are warnings"
	}
	return "Nothing was found against either device"
}

// virtual says which parts of a simulated run were not real.
func virtual(s *summary.Summary, start *timeline.Start) string {
	if !s.Simulated {
		return ""
	}
	if start.Pilot == timeline.Emulated && start.Power == timeline.Emulated && start.Link == timeline.Emulated {
		return "Virtual run. The rig and the device under test were emulated: nothing here was measured on hardware."
	}
	return "Partly simulated. " + fidelities(start) + ". What was emulated or modelled says nothing of the device under test."
}

func fidelities(start *timeline.Start) string {
	word := func(f timeline.Fidelity) timeline.Fidelity { return cmp.Or(f, "not seen") }
	return fmt.Sprintf("Pilot %s, power %s, link %s", word(start.Pilot), word(start.Power), word(start.Link))
}

func (b *Builder) cards(s *summary.Summary, dut string) []card {
	f := &b.facts
	cards := []card{{"Vehicle", "ev", "", f.ofVehicle()}, {"Charger", "evse", "", f.ofCharger()}, {Title: "Session"}}
	for i, party := range []timeline.Party{timeline.EV, timeline.EVSE} {
		if c := &cards[i]; b.start.Role == party {
			c.Role = "played by the bench"
		} else if b.start.Role == party.Peer() {
			c.Role, c.Facts = "device under test", known(append([]fact{{"Name", dut}}, c.Facts...))
		}
	}
	kind := join(", ", strings.ToUpper(string(cmp.Or(b.start.Coupling, f.coupling))), choose(f.bpt, "bidirectional", ""),
		choose(f.der, "grid support"+f.variant, ""), choose(f.mode != "", string(f.mode)+" control", ""))
	payment := map[string]string{"Contract": "Plug and Charge", "ExternalPayment": "external"}[string(f.payment)]
	session := []fact{{"Charging", kind}, {"Payment", payment}, {"Includes", f.extras.String()}}
	if n := len(s.Sessions); n > 0 {
		last := s.Sessions[n-1]
		protocol := "none seen to be agreed"
		if last.Protocol != nil {
			protocol = protocolName(*last.Protocol)
		}
		session = append([]fact{{"Protocol", protocol}, {"Security", cmp.Or(f.security, "no TLS")}}, session...)
		session = append(session, fact{"Energy", choose(last.EnergyWh != 0, energy(last.EnergyWh), "")}, fact{"Ends with", last.LastMessage})
		cards[2].Role = choose(n > 1, fmt.Sprintf("the last of %d", n), "")
	}
	cards[2].Facts = known(session)
	return cards
}

func (p *page) noteCertificates(it *item) {
	for _, c := range it.certificates {
		if len(p.Certificates) < maxCertificates && !slices.ContainsFunc(p.Certificates, func(s seenCertificate) bool { return s.certificate == c }) {
			p.Certificates = append(p.Certificates, seenCertificate{c, it.T, it.Party, it.Name})
		}
	}
}

// A timesRow is one kind of response against its limits.
type timesRow struct {
	Name string
	summary.ResponseTimes
	Unanswered           int
	Performance, Timeout float64
	SlowestAt            float64
	Tone                 rules.Verdict
}

// X places milliseconds on the row's scale, which runs from 0.1 ms to 100 s by powers of ten.
func (timesRow) X(ms float64) string {
	return fmt.Sprintf("%.2f%%", min(99, max(1, (math.Log10(max(ms, 0.1))+1)/6*100)))
}

func (b *Builder) times(s *summary.Summary) (rows []timesRow) {
	if len(s.Responses) == 0 {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(b.talk.kinds)) {
		kind := b.talk.kinds[name]
		row := timesRow{
			Name: name, ResponseTimes: s.Responses[name], Unanswered: max(0, s.Messages[name+"Req"]-s.Messages[name+"Res"]),
			Performance: kind.performance, Timeout: kind.timeout, SlowestAt: seconds(kind.slowestAt),
		}
		row.First = seconds(kind.first)
		row.Tone = choose(row.Max > row.Timeout, rules.Fail, choose(row.Max > row.Performance, rules.Warn, rules.Pass))
		rows = append(rows, row)
	}
	slices.SortStableFunc(rows, func(a, b timesRow) int { return cmp.Compare(a.First, b.First) })
	return rows
}

// clock writes seconds since the start as the view does.
func clock(t float64) string {
	d := time.Duration(math.Round(t*1000)) * time.Millisecond
	rest := (d % time.Minute).Seconds()
	switch {
	case d < time.Minute:
		return fmt.Sprintf("%.3f\u00a0s", d.Seconds())
	case d < time.Hour:
		return fmt.Sprintf("%d:%06.3f", d/time.Minute, rest)
	}
	return fmt.Sprintf("%d:%02d:%06.3f", d/time.Hour, d%time.Hour/time.Minute, rest)
}

func partyName(p timeline.Party) string { return cmp.Or(p.Noun(), "unknown") }

func energy(wattHours float64) string {
	text := fmt.Sprintf("%.1f Wh", math.Abs(wattHours))
	if math.Abs(wattHours) >= 1000 {
		text = fmt.Sprintf("%.2f kWh", math.Abs(wattHours)/1000)
	}
	return text + choose(wattHours <= -0.05, " from the vehicle", "")
}

// measure gives a finding's value with its error bar, and its limit.
func measure(f rules.Finding) string {
	if f.Measured == nil {
		return ""
	}
	text := number(*f.Measured)
	if f.Uncertainty != nil && *f.Uncertainty >= 0.001 {
		text += " ± " + number(math.Round(*f.Uncertainty*1000)/1000)
	}
	if text = join(" ", text, f.Unit); f.Limit != nil {
		text += ", limit " + join(" ", number(*f.Limit), f.Unit)
	}
	return text
}
