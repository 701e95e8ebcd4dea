package rules

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/results/timeline"
)

var rewrite = flag.Bool("update", false, "rewrite the tables of docs/rules.md")

// The page is written by hand above this line.
const docsMark = "<!-- The rest is made from the code's table by: go generate ./results/rules -->\n"

func TestDocsAreCurrent(t *testing.T) {
	path := filepath.Join(need.Root(t), "docs", "rules.md")
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	head, tables, _ := strings.Cut(strings.ReplaceAll(string(page), "\r\n", "\n"), docsMark)
	switch want := ruleTables(); {
	case *rewrite:
		if err := os.WriteFile(path, []byte(head+docsMark+want), 0o644); err != nil {
			t.Fatal(err)
		}
	case tables != want:
		t.Error("docs/rules.md is out of date; run: go generate ./results/rules")
	}
}

func ruleTables() string {
	// From the bench and the bottom of the cable upwards; a new layer goes last.
	order := strings.Fields("bench case record pilot power slac sdp tcp tls certificate v2gtp exi handshake v2g signature")
	all := All()
	for _, r := range all {
		if !slices.Contains(order, r.layer()) {
			order = append(order, r.layer())
		}
	}
	var page strings.Builder
	for _, layer := range order {
		heading := fmt.Sprintf("\n### %s\n\n| Rule | What it checks | Binds | Verdict | Limit | Requirement | Source |\n%s|\n", layer, strings.Repeat("| --- ", 7))
		for _, r := range all {
			if r.layer() == layer {
				page.WriteString(heading + ruleRow(r))
				heading = ""
			}
		}
	}
	return page.String()
}

func ruleRow(r Rule) string {
	verdict, binds := either(r.Severity == Pass, "remark", string(r.Severity)), either(r.Party == timeline.Unknown, "either", noun(r.Party))
	if r.Severity == Fail && r.Unconfirmed != 0 {
		verdict = either(r.Unconfirmed == everyProtocol, "warn", "fail; warn in "+r.Unconfirmed.String())
	}
	title := r.Title
	if r.ChargeX != "" {
		title += " ChargeX " + r.ChargeX + "."
	}
	cells := []string{"`" + r.ID + "`", title, binds, verdict, r.LimitText(), r.Requirement.String(), r.Source}
	for i, cell := range cells {
		cells[i] = strings.NewReplacer("|", `\|`, "*", `\*`, "<", "&lt;").Replace(cell)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

func readShared(t *testing.T, paths ...string) (text string) {
	t.Helper()
	for _, path := range paths {
		data, err := os.ReadFile(need.Shared(t, path))
		if err != nil {
			t.Fatal(err)
		}
		text += string(data)
	}
	return text
}

// This catches a mistyped id. That an id is the right one has to be read in the text.
func TestCitedRequirementsExist(t *testing.T) {
	sources := []struct{ cite, find, text string }{
		{`V2G2-(\d+)`, `\[V2G2-%s\]`, readShared(t, "standards/iso15118-2.txt")},
		{`J2847/2 (5[.\d]*\d)`, `\b%s\b`, readShared(t, "standards/sae-j2847-2.txt")},
		{`V2G-DC-(\d+)`, `\b%s\b`, readShared(t, "facts/din70121.md", "facts/pilot.md", "facts/slac.md")},
		{`V2G20-(\d+)`, `\b%s\b`, readShared(t, "facts/iso15118-20.md", "facts/tls.md", "standards/iso15118-20-amd1-preview.txt")},
	}
	files, _ := filepath.Glob("*.go")
	var code []byte
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		code = append(code, data...)
	}
	for _, source := range sources {
		known := map[string]bool{}
		for _, m := range regexp.MustCompile(fmt.Sprintf(source.find, `(\d[.\d]*\d)`)).FindAllStringSubmatch(source.text, -1) {
			known[m[1]] = true
		}
		for _, m := range regexp.MustCompile(source.cite).FindAllSubmatch(code, -1) {
			if !known[string(m[1])] {
				t.Errorf("%s is not in the source", m[0])
			}
		}
	}
}

func TestFieldQuirksOfTheProtocolsAreNamed(t *testing.T) {
	for n := 22; n <= 50; n++ {
		id := fmt.Sprintf("Q%02d", n)
		const tlsSuites, livePins = 29, 44 // quirks of other layers
		if n != tlsSuites && n != livePins && !slices.ContainsFunc(declared, func(r *Rule) bool { return slices.Contains(r.Quirks, id) }) {
			t.Errorf("no rule names %s", id)
		}
	}
}
