// Package report draws a timeline for people: as report.html, which works offline, and as a view that a live page can embed.
// A [Builder] reads one event at a time in bounded memory, and keeps the peaks, the changes and what surrounds each finding.
package report

import (
	"embed"
	"strings"
	"sync"
)

//go:embed assets
var assets embed.FS

// Script returns the timeline view as a classic script. It defines the class TimelineView:
//
//	const view = new TimelineView(element)
//	view.append(data) // a [Data] as JSON; one from time 0 replaces all that the view holds
//	view.goTo(seconds)
//
// The view makes no request and sets no style attribute, so it runs under a strict content security policy.
func Script() string { return script() }

// Style returns the view's style sheet. It also defines the colours, as variables of :root, for light and dark.
func Style() string { return asset("view.css") }

// PageStyle returns the style sheet of report.html's cards, tables and badges, which other pages may share. It follows [Style].
func PageStyle() string { return asset("page.css") }

var script = sync.OnceValue(func() string {
	return "(() => {\n'use strict';\n" + asset("record.js", "lanes.js", "inspector.js", "view.js") + "})();\n"
})

func asset(names ...string) string {
	var all strings.Builder
	for _, name := range names {
		text, _ := assets.ReadFile("assets/" + name) // the names are constants
		all.Write(text)
	}
	// A browser hashes a script after mending its line ends.
	return strings.ReplaceAll(all.String(), "\r\n", "\n")
}
