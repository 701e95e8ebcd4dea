package report_test

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"v2gbench/.ci/need"
	"v2gbench/results"
	"v2gbench/results/report"
	"v2gbench/results/timeline"
)

// TestInChromium starts the browser once, since that is most of the cost.
func TestInChromium(t *testing.T) {
	browser := newTab(t)
	for _, test := range []struct {
		name string
		run  func(tab)
	}{
		{"mouse", mouse}, {"keyboard", keyboard}, {"phone, dark and print", media}, {"device text", deviceText},
		{"spike", spike}, {"appending", appending}, {"captures", captures},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(tab{t, browser.ctx}) })
	}
}

// timedOut is 30 s of charging, and then a response that comes too late.
func timedOut() []byte {
	r := newRecord(timeline.Start{Name: "late", Role: timeline.EV})
	r.add(&timeline.TCPOpen{Conn: 1})
	charge(300, func(e timeline.Event) { r.add(e) })
	r.say(30*time.Second, demand(77))
	r.say(30400*time.Millisecond, supply())
	r.add(&timeline.TCPClose{Stamp: timeline.Stamp{T: 30500 * time.Millisecond}, Conn: 1, Party: timeline.EV})
	r.add(&timeline.Injection{Stamp: timeline.Stamp{T: 33 * time.Second}, Action: "open", Target: "pilot"})
	r.add(&timeline.Step{Stamp: timeline.Stamp{T: 34 * time.Second}, Case: "lost-pilot", Index: 2, Outcome: timeline.StepPassed, Text: "The current fell."})
	r.add(&timeline.End{Stamp: timeline.Stamp{T: 40 * time.Second}, How: timeline.Aborted})
	return r.page(report.About{})
}

func mouse(b tab) {
	b.open(timedOut())
	b.shows("#cause", "CHARGER", "CurrentDemandRes took 400 ms")
	b.shows("#steps", "lost-pilot", "PASS step 2 34.000 s The current fell.")
	b.shows("#responses", "CurrentDemand 301", "400.0 25 250")

	b.do(chromedp.Click(`#cause .at`))
	if t := ask[float64](b, `view.cursor`); t != 30.25 || b.span() > 5 {
		b.Errorf("the cause's link went to %v s, with %v s in view", t, b.span())
	}
	b.shows(".tl-status", "took 400 ms")
	b.shows("[data-lane=amps]", "demanded 77 A", "reported 100 A")
	b.shows("[data-lane=state]", "Pilot state C")

	b.do(chromedp.MouseClickXY(b.place("messages", 30.4, 0.85)))
	b.shows(".tl-detail", "CurrentDemandRes", "400 ms after the request", "EVSEStatusCode EVSE_Ready", "01 fe 80 01")
	b.do(chromedp.MouseClickXY(b.place("messages", 30, 0.55)))
	b.shows(".tl-detail", "CurrentDemandReq", "EVTargetCurrent 77 A was 101 A")

	b.do(chromedp.Click(`button[title="Show all"]`))
	x1, y := b.place("volts", 10, 0.5)
	x2, _ := b.place("volts", 20, 0.5)
	b.do(chromedp.DragAndDropXY(x1, y, x2, y, 2))
	if view := ask[[2]float64](b, `view.range`); math.Abs(view[0]-10) > 0.1 || math.Abs(view[1]-20) > 0.1 {
		b.Errorf("dragging from 10 to 20 s shows %v", view)
	}
	b.do(chromedp.MouseClickXY(b.place("findings", moment(laterAt, 300)+0.09, 0.5)))
	b.shows(".tl-status", "took 90 ms")
}

func keyboard(b tab) {
	b.open(timedOut())
	whole := b.span()
	b.do(chromedp.Focus(".tl-stack"), chromedp.KeyEvent("++"))
	if b.span() > whole/3.9 {
		b.Errorf("zooming in twice left %v of %v s", b.span(), whole)
	}
	b.do(chromedp.KeyEvent(kb.ArrowRight + kb.ArrowRight + "0"))
	b.shows(".tl-detail", "TCP close")
	if b.span() != whole {
		b.Errorf("0 shows %v of %v s", b.span(), whole)
	}
	b.do(chromedp.KeyEvent("p"))
	if t := ask[float64](b, `view.cursor`); t >= 30.5 || ask[string](b, `document.querySelector('.tl-status').className`) == "tl-status " {
		b.Errorf("P went to %v s, where there is no finding", t)
	}
	b.do(chromedp.KeyEvent("\twarning\t" + kb.Home))
	b.shows(".tl-below", "1 event", "EVSEIsolationStatus Warning")
}

func media(b tab) {
	b.open(timedOut())
	paper := func() string {
		return ask[string](b, `getComputedStyle(document.querySelector('section')).backgroundColor`)
	}
	emulate := func(media, scheme string) {
		must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Media: media, Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		}))
	}
	const white = "rgb(255, 255, 255)"
	if emulate("", "dark"); paper() == white {
		b.Error("the dark page is white")
	}
	if emulate("print", "dark"); paper() != white {
		b.Errorf("it prints on %s", paper())
	}
	emulate("", "light")
	if pdf := must(chromedp.Run(b.ctx, chromedp.PrintToPDF())); len(pdf) < 10000 {
		b.Errorf("the print has %d bytes", len(pdf))
	}
	b.fitsPhone()
}

func (b tab) fitsPhone() {
	b.Helper()
	b.do(chromedp.EmulateViewport(360, 740))
	if over := ask[int](b, `document.documentElement.scrollWidth - document.documentElement.clientWidth`); over > 0 {
		b.Errorf("the page is %d pixels too wide for a phone", over)
	}
}

func deviceText(b tab) {
	const text = `</script><img id=x src=x>&amp;<!--`
	r := newRecord(timeline.Start{Name: text, Role: timeline.EV})
	r.say(time.Second, said("SessionSetupRes", "EVSEID", text))
	at := timeline.Stamp{T: 2 * time.Second}
	r.add(&timeline.Phase{Stamp: at, Name: text}, &timeline.RelayCommand{Stamp: at, Name: text}, &timeline.Note{Stamp: at, Warning: true, Text: text},
		&timeline.Injection{Stamp: at, Action: text}, &timeline.BenchFault{Stamp: at, Text: text}, &timeline.End{Stamp: timeline.Stamp{T: 9 * time.Second}})
	b.open(r.page(report.About{Version: text, DUT: text, Instruments: []report.Instrument{{Name: text, Identity: text}}}))
	ask[any](b, `view.goTo(1), 0`)
	for _, selector := range []string{"header", "#verdict", "#devices", "#findings", "#rig", ".tl-detail", ".tl-list", "[data-lane=relays]"} {
		b.shows(selector, text)
	}
	if n := ask[int](b, `document.querySelectorAll('img').length`); n > 0 {
		b.Errorf("text became %d elements", n)
	}
	b.fitsPhone()
}

func longCharge(rounds int) []byte {
	r := newRecord(timeline.Start{Name: "long"})
	charge(rounds, func(e timeline.Event) { r.add(e) })
	return r.page(report.About{})
}

// spike looks at the drawn line itself: with the whole record in view, its top is the one sample.
func spike(b tab) {
	const rounds = 40000
	b.open(longCharge(rounds))
	ys := ask[[3]float64](b, `{
		const lane = document.querySelector('[data-lane=amps]'), box = lane.querySelector('[data-label=measured]').getBBox();
		const [zero, hundred] = ['0 A', '100 A'].map(text => [...lane.querySelectorAll('.tl-level')].find(label => label.textContent === text)).map(label => label.y.baseVal[0].value);
		[zero, hundred, box.y]
	}`)
	if top := (ys[0] - ys[2]) / (ys[0] - ys[1]) * 100; math.Abs(top-spikeAmps) > 2 {
		b.Errorf("the line reaches %.1f A", top)
	}
	ask[any](b, `view.goTo(%v), 0`, moment(spikeAt, rounds)+0.05)
	b.shows("[data-lane=amps]", "measured 187.5 A")
	b.shows("#timeline", "only in timeline.jsonl")
}

// appending feeds a view piece by piece, and expects the picture that the whole gives.
func appending(b tab) {
	builder, n := report.NewBuilder(), 0
	pieces := []*report.Data{builder.Data(0)}
	charge(50, func(e timeline.Event) {
		if builder.Observe(e); n%7 == 3 {
			pieces = append(pieces, builder.Data(pieces[len(pieces)-1].Next))
		}
		n++
	})
	pieces = append(pieces, builder.Data(pieces[len(pieces)-1].Next))
	b.open(newRecord(timeline.Start{}).page(report.About{}))
	pictures := ask[[2]string](b, `[%s, [%s]].map(pieces => {
		const root = document.querySelector('#timeline').appendChild(document.createElement('div')), view = new TimelineView(root);
		pieces.forEach(piece => view.append(piece));
		return root.querySelector('.tl-stack').innerHTML + root.querySelector('.tl-pane .tl-dim').textContent;
	})`, must(json.Marshal(pieces)), must(json.Marshal(builder.Data(0))))
	if pictures[0] != pictures[1] || len(pictures[0]) < 5000 {
		b.Errorf("in pieces:\n%s\nwhole:\n%s", pictures[0], pictures[1])
	}
}

func captures(b tab) {
	dir := need.Shared(b, "reference/captures")
	analyze := func(name string, options results.Options) {
		options.Out = b.TempDir()
		must(results.Analyze(filepath.Join(dir, name), options))
		b.open(must(os.ReadFile(filepath.Join(options.Out, results.ReportFile))))
	}
	analyze("alpitronic-din-sequence-error.pcapng", results.Options{})
	b.shows("header", "Capture")
	b.shows("#cause", "VEHICLE", "FAILED_SequenceError")
	b.shows(".tl-detail", "CurrentDemandReq", "EVTargetVoltage 230")
	b.shows("#attenuation", "6a:79:9c:3a:13:58", "mean")

	analyze("bench-iso20-dc-tls13.pcapng", results.Options{KeyLog: filepath.Join(dir, "bench-iso20-dc-tls13.keylog")})
	b.shows("#devices", "ISO 15118-20 DC", "TLS 1.3, TLS_AES_256_GCM_SHA384")
	b.shows("#certificates", "CPO EVSE Test-PKI (DC=CPO)", "2025-10-28 to 2026-01-26 p521", "charger, TLS Certificate")

	analyze("audi-q4-din-three-attempts.pcap", results.Options{})
	b.shows("#reasons", "FAIL charger", "PowerDeliveryReq got no response")
	b.shows("#responses", "PowerDelivery 3 with no response")
	b.shows("#sessions", "Sessions 3")

	const contract = "bench-iso2-dc-pnc-cert-install-tls12"
	options := results.Options{KeyLog: filepath.Join(dir, contract+".keylog")}
	analyze(contract+".pcapng", options)
	b.shows("#devices", "Plug and Charge", "TLS 1.2")
	b.shows("#certificates", "charger, TLS Certificate", "vehicle, CertificateInstallationReq")
	b.fitsPhone()
	options.Redact = true
	analyze(contract+".pcapng", options)
	b.shows("#verdict", "Redacted")
	if ask[bool](b, `/Test-PKI|"MII/.test(document.documentElement.outerHTML)`) {
		b.Error("the redacted report has a certificate, or a name from one")
	}
}

// BenchmarkOpen times the report of an 8-hour charge from navigation to its first painted frame.
func BenchmarkOpen(b *testing.B) {
	browser, page := newTab(b), longCharge(eightHours)
	url := browser.store(page)
	for b.Loop() {
		browser.do(chromedp.Navigate(url))
	}
	b.ReportMetric(float64(len(page))/1e6, "file-MB")
}
