package web

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"v2gbench/.ci/need"
)

// A tab is headless Chromium, in which no name resolves. A script error fails the test.
type tab struct {
	testing.TB
	ctx context.Context
}

func newTab(t testing.TB, page string) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(need.Tool(t, "chromium", "chromium")), chromedp.DisableGPU, chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(2*time.Minute), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	must(0, chromedp.Listen(ctx, func(event any) {
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			t.Errorf("%s %+v", e.ExceptionDetails.Text, e.ExceptionDetails.Exception)
		case *log.EventEntryAdded:
			if e.Entry.Source == "security" && (e.Entry.URL == page || strings.Contains(e.Entry.URL, "/page/") || strings.Contains(e.Entry.URL, "/view/")) {
				t.Error(e.Entry.Text)
			}
		}
	}))
	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1366, 900), chromedp.Navigate(page))
	return b
}

func (b tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	if err := chromedp.Do(ctx, actions...); err != nil {
		b.Fatal(err)
	}
}

// until waits for a script to come out true.
func (b tab) until(script string, args ...any) {
	b.Helper()
	script = fmt.Sprintf(script, args...)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script, chromedp.EvalAwaitPromise)); holds {
			return
		}
	}
	text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
	b.Fatalf("waited in vain for %s on\n%s", script, text)
}

// shows waits until a visible element's text fits a pattern.
func (b tab) shows(selector, pattern string) {
	b.Helper()
	b.until(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && new RegExp(%q, 'is').test(e.innerText))`, selector, pattern)
}

func (b tab) choose(selector, value string) {
	b.Helper()
	b.until(`{const e = document.querySelector(%q); e.value = %q; e.dispatchEvent(new Event('change', {bubbles: true})); e.value === %[2]q}`, selector, value)
}

// look checks at each width that nothing sticks out and that the button is within reach wherever the page is scrolled.
// With V2GBENCH_SCREENSHOTS naming a folder, it leaves pictures there.
func (b tab) look(name string) {
	b.Helper()
	for _, size := range [][2]int64{{360, 740}, {820, 1100}, {1366, 900}} {
		b.do(chromedp.EmulateViewport(size[0], size[1]))
		b.until(`{
			scrollTo(0, 1e6);
			const box = document.getElementById('safe').getBoundingClientRect();
			const reached = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2)?.id === 'safe';
			scrollTo(0, 0);
			const clipped = [...document.querySelectorAll('#readings dd')].some(e => e.scrollWidth > e.clientWidth);
			reached && !clipped && box.width >= 200 && box.height >= 56 && document.documentElement.scrollWidth <= innerWidth
		}`)
		if dir := os.Getenv("V2GBENCH_SCREENSHOTS"); dir != "" {
			time.Sleep(300 * time.Millisecond)
			picture := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
			must(0, os.WriteFile(filepath.Join(dir, fmt.Sprint(name, "-", size[0], ".png")), picture, 0o666))
		}
	}
}

// meddler is a page that tries to use the bench, and then says what it could read.
const meddler = `<body><a href="../suite/report.html">next</a><script>
const attempts = ['safe', 'jobs'].map(path => fetch('%sapi/' + path, {method: 'POST', mode: 'no-cors'}));
Promise.allSettled(attempts).then(() => {
	let stolen = 'nothing';
	try { stolen = localStorage.getItem('token') ?? stolen } catch {}
	document.body.append('origin ' + origin + ', read ' + stolen);
});
</script>`

func TestThePageInChromium(t *testing.T) {
	t.Parallel()
	c := serve(t, Config{Token: token, Runs: pastRuns(t), Library: write(t.TempDir(), "cases/button.toml", promptCase)})
	b := newTab(t, c.URL())

	b.shows("#login", "needs its token")
	b.look("login")
	b.do(chromedp.SendKeys("#token", "not-the-right-token\r"))
	b.shows("#login", "does not accept")
	b.do(chromedp.SendKeys("#token", token+"\r"))
	b.shows("#virtual", "Virtual rig")
	b.shows("#runs", "<img src=x> Unit 12.*It was late")
	b.look("idle")
	b.do(chromedp.Click("[name=kind][value=soak]"))
	b.shows("#start", "Plan.*mixed.*Cycles")
	b.choose("[name=suite]", "smoke")
	b.shows("#start", "Only cases like.*Device supports.*Cycles")
	b.look("soak")
	b.do(chromedp.Click("[name=kind][value=session]"))
	b.choose("#filter [name=dut_name]", "Unit 1")
	b.choose("#filter [name=verdict]", "fail")
	b.shows("#past", "smoke.*1 to 1 of 1")
	b.choose("#filter [name=dut_name]", "")
	b.choose("#filter [name=verdict]", "")

	b.do(chromedp.SendKeys("[name=charge_time]", "soon\r"))
	b.shows("#problem", "Not started.*not a time")
	b.choose("[name=charge_time]", "1h")
	b.do(chromedp.SendKeys("#fields [name=dut_name]", "Charger 7, fw 2.1"), chromedp.Click("#go"))
	b.shows("#readings", `charging.*Pilot\s+C.*3\d\d\.\d V.*[1-9]\d+\.\d A.*CurrentDemand`)
	b.do(chromedp.Reload())
	b.shows("#timeline", "cable check.*charging")
	b.look("charging")
	b.do(chromedp.Click("#safe"))
	b.shows("#held", "Held in safe state")
	b.shows("#job", "Safety trip.*Nothing is measured")
	b.look("held")
	b.do(chromedp.Click("#release"))

	b.shows("#start", "Case")
	b.do(chromedp.Click("[name=kind][value=case]"), chromedp.SendKeys("[name=case]", "button"), chromedp.Click("#go"))
	b.shows("#prompts", "Press the <b>green</b> button")
	b.look("prompt")
	b.do(chromedp.Click("#prompts .primary"))
	b.until(`!document.querySelector('#prompts *')`)
	b.do(chromedp.Click("#stop"))
	b.shows("#job", "button.*Open the report")
	b.shows("#runs li:first-child", "button.*Report")
	b.look("done")

	// The real report works in its sandbox, and a stored page can follow its links and do nothing else.
	b.do(chromedp.Navigate(c.URL() + "runs/" + c.state().Job.Run + "/report.html"))
	b.shows(".tl", "Pilot state")
	write(c.config.Runs, "a/report.html", fmt.Sprintf(meddler, c.URL()), "suite/report.html", "the next one")
	b.do(chromedp.Navigate(c.URL() + "runs/a/report.html"))
	b.shows("body", "origin null, read nothing")
	b.do(chromedp.Click("body > a"))
	b.shows("body", "the next one")

	// With no token, only the guard stands between the bench and a page from another port.
	open := serve(t, Config{})
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, meddler, open.URL()) }))
	defer other.Close()
	b.do(chromedp.Navigate(other.URL))
	b.shows("body", "read nothing")
	if now := open.state(); now.Safe != nil || now.Job != nil || c.state().Safe != nil || c.state().Job.ID != 2 {
		t.Error("another page reached the API")
	}

	b.do(chromedp.Navigate(c.URL()))
	b.shows("#status", "Idle")
	c.Close(t.Context())
	b.shows("#offline", "No connection")
	b.do(chromedp.Click("#safe"))
	b.shows("#problem", "NOT confirmed")
	b.look("offline")
}
