package report_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"v2gbench/.ci/need"
)

// A tab is headless Chromium. A script error, a breach of the page's policy or a request for anything but a file fails the test.
type tab struct {
	testing.TB
	ctx context.Context
}

func newTab(t testing.TB) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(need.Tool(t, "chromium", "chromium")), chromedp.DisableGPU, chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(2*time.Minute), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	var mu sync.Mutex
	var complaints []string
	err := chromedp.Listen(ctx, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			complaints = append(complaints, fmt.Sprintf("%s %+v", e.ExceptionDetails.Text, e.ExceptionDetails.Exception))
		case *log.EventEntryAdded:
			if e.Entry.Level == "error" {
				complaints = append(complaints, e.Entry.Text)
			}
		case *network.EventRequestWillBeSent:
			if url := e.Request.URL; !strings.HasPrefix(url, "file:") && !strings.HasPrefix(url, "data:") {
				complaints = append(complaints, "a request for "+url)
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		mu.Lock()
		defer mu.Unlock()
		for _, complaint := range complaints {
			t.Error(complaint)
		}
	})
	return tab{t, ctx}
}

func (b tab) store(page []byte) (url string) {
	path := filepath.Join(b.TempDir(), "report.html")
	must(0, os.WriteFile(path, page, 0o666))
	return "file://" + path
}

func (b tab) open(page []byte) {
	b.Helper()
	b.do(chromedp.EmulateViewport(1280, 2400), chromedp.Navigate(b.store(page)))
}

// do acts, and waits until the page has drawn the result.
func (b tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	if err := chromedp.Do(b.ctx, actions...); err != nil {
		b.Fatal(err)
	}
	ask[bool](b, `new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => done(true))))`)
}

func ask[T any](b tab, script string, args ...any) T {
	b.Helper()
	answer, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(script, args...), chromedp.EvalAwaitPromise))
	if err != nil {
		b.Fatal(err)
	}
	return answer
}

// shows checks that an element's text has each of the pieces.
func (b tab) shows(selector string, pieces ...string) {
	b.Helper()
	text := strings.Join(strings.Fields(ask[string](b, `document.querySelector(%q)?.innerText ?? ''`, selector)), " ")
	for _, piece := range pieces {
		if !strings.Contains(text, piece) {
			b.Errorf("%s lacks %q: %s", selector, piece, text)
		}
	}
}

// place returns the pixel of a moment, so far down a lane.
func (b tab) place(lane string, t, down float64) (x, y float64) {
	at := ask[[2]float64](b, `{
		const box = document.querySelector('[data-lane=%s] svg').getBoundingClientRect(), [from, to] = view.range;
		[box.left + (%v - from) / (to - from) * box.width, box.top + %v * box.height]
	}`, lane, t, down)
	return at[0], at[1]
}

func (b tab) span() float64 { return ask[float64](b, `view.range[1] - view.range[0]`) }
