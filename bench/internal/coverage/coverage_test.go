package coverage

import (
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/results/rules"
)

var update = flag.Bool("update", false, "rewrite the tables of docs/coverage.md")

// The page is written by hand above this line.
const mark = "<!-- The rest is made by: go generate ./bench/internal/coverage -->\n"

// A set holds requirement numbers.
type set map[int]bool

// add takes the ids of one standard out of a text. Of a range it takes only the ends, so as to claim no more than is named.
func (s set) add(prefix, text string) set {
	for _, match := range regexp.MustCompile(prefix+`-(\d+)`).FindAllStringSubmatch(text, -1) {
		if n, _ := strconv.Atoi(match[1]); n > 0 {
			s[n] = true
		}
	}
	return s
}

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// claims returns what the comments of the playing code cite, and what the rules name.
func claims(t *testing.T, prefix string) (implemented, judged set) {
	implemented, judged = set{}, set{}
	for _, dir := range []string{"stack", "bench/internal/seat", "bench/internal/vehicle", "bench/internal/charger"} {
		err := filepath.WalkDir(filepath.Join(need.Root(t), dir), func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
				implemented.add(prefix, strings.Join(regexp.MustCompile(`// .*`).FindAllString(read(t, path), -1), " "))
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, rule := range rules.All() {
		judged.add(prefix, fmt.Sprint(rule.Requirement.Any, " ", rule.Requirement.ISO2, " ", rule.Requirement.ISO20))
	}
	// A finding can name a narrower requirement than its rule does.
	files, _ := filepath.Glob(filepath.Join(need.Root(t), "results", "rules", "*.go"))
	for _, path := range append(files, filepath.Join(need.Root(t), "stack", "pki", "grade.go")) {
		if !strings.HasSuffix(path, "_test.go") {
			judged.add(prefix, strings.Join(regexp.MustCompile(`"V2G[^"]*"`).FindAllString(read(t, path), -1), " "))
		}
	}
	return implemented, judged
}

type clause struct {
	number string
	ids    set
}

// clauses reads the standard's own summary of its requirements.
func clauses(t *testing.T) (list []clause) {
	text := read(t, need.Shared(t, "standards/iso15118-2.txt"))
	_, summary, _ := strings.Cut(text, "Subclause including requirement(s)")
	listed := set{}
	for line := range strings.Lines(summary) {
		title, ids, _ := strings.Cut(line, "\t")
		number := regexp.MustCompile(`^(Annex \w|[\w.]+)`).FindString(title)
		if parts := strings.Split(number, "."); len(parts) > 3 {
			number = strings.Join(parts[:3], ".")
		} else if number == "Error" { // a broken cross-reference in the standard itself
			number = "8.8.3"
		}
		found := set{}.add("V2G2", ids)
		if maps.DeleteFunc(found, func(n int, _ bool) bool { return listed[n] }); len(found) == 0 {
			continue
		}
		if maps.Copy(listed, found); len(list) == 0 || list[len(list)-1].number != number {
			list = append(list, clause{number, set{}})
		}
		maps.Copy(list[len(list)-1].ids, found)
	}
	rest := set{}.add("V2G2", text)
	maps.DeleteFunc(rest, func(n int, _ bool) bool { return listed[n] })
	return append(list, clause{"not in its summary", rest})
}

// of writes the ids that a test admits, with runs of three or more as ranges.
func (s set) of(admit func(int) bool) string {
	ids := slices.DeleteFunc(slices.Sorted(maps.Keys(s)), func(n int) bool { return !admit(n) })
	var words []string
	for i := 0; i < len(ids); i++ {
		last := i
		for last+1 < len(ids) && ids[last+1] == ids[last]+1 {
			last++
		}
		word := fmt.Sprintf("%03d", ids[i])
		if last-i >= 2 {
			word, i = fmt.Sprintf("%s–%03d", word, ids[last]), last
		}
		words = append(words, word)
	}
	return strings.Join(words, ", ")
}

func (s set) has(n int) bool { return s[n] }

func iso2(t *testing.T) string {
	implemented, judged := claims(t, "V2G2")
	claimed := func(n int) bool { return implemented[n] || judged[n] }
	var table, reasons strings.Builder
	excused, all := set{}, set{}
	for _, scope := range outOfScope {
		fmt.Fprintf(&reasons, "| %s | %s |\n", scope.name, scope.reason)
		for _, n := range scope.ids {
			excused[n] = true
		}
	}
	for _, c := range clauses(t) {
		maps.Copy(all, c.ids)
		var scopes []string
		for _, scope := range outOfScope {
			if ids := c.ids.of(func(n int) bool { return !claimed(n) && slices.Contains(scope.ids, n) }); ids != "" {
				scopes = append(scopes, scope.name+": "+ids)
			}
		}
		fmt.Fprintf(&table, "| %s | %s | %s | %s | %s |\n", c.number, c.ids.of(implemented.has), c.ids.of(judged.has),
			strings.Join(scopes, "; "), c.ids.of(func(n int) bool { return !claimed(n) && !excused[n] }))
	}
	count := func(admit func(int) bool) int {
		return len(slices.DeleteFunc(slices.Collect(maps.Keys(all)), func(n int) bool { return !admit(n) }))
	}
	if unknown := implemented.of(func(n int) bool { return !all[n] }); unknown != "" {
		t.Errorf("the code cites ids that the standard does not have: %s", unknown)
	}
	return fmt.Sprintf("\n## ISO 15118-2\n\nOf %d ids (V2G2-nnn), %d are implemented, %d judged, %d out of scope and %d not covered.\n\n"+
		"| Clause | Implemented | Judged | Out of scope | Not covered |\n| --- | --- | --- | --- | --- |\n%s\n| Out of scope | Because |\n| --- | --- |\n%s",
		len(all), count(implemented.has), count(judged.has), count(func(n int) bool { return !claimed(n) && excused[n] }),
		count(func(n int) bool { return !claimed(n) && !excused[n] }), &table, &reasons)
}

func iso20(t *testing.T) string {
	implemented, judged := claims(t, "V2G20")
	text := read(t, need.Shared(t, "standards/iso15118-20-amd1-preview.txt"))
	withdrawals := regexp.MustCompile(`(?:Replace|Delete) the (?:following )?requirements?:?(?:[\s,]|and|\[V2G20-\d+\])+`).FindAllString(text, -1)
	withdrawn := set{}.add("V2G20", strings.Join(withdrawals, " "))
	added := set{}.add("V2G20", strings.Join(regexp.MustCompile(`V2G20-3\d{3}`).FindAllString(text, -1), " "))
	current := func(n int) bool { return !withdrawn[n] }
	return fmt.Sprintf("\n## ISO 15118-20\n\n| | V2G20-nnnn |\n| --- | --- |\n| Implemented | %s |\n| Judged | %s |\n"+
		"| Added by the amendment's public clauses, and not covered | %s |\n| Replaced or deleted by those clauses | %s |\n",
		implemented.of(current), judged.of(current), added.of(func(n int) bool { return !implemented[n] && !judged[n] }), withdrawn.of(withdrawn.has))
}

func unconfirmed() string {
	byProtocols := map[string][]string{}
	for _, rule := range rules.All() {
		if rule.Unconfirmed != 0 {
			byProtocols[rule.Unconfirmed.String()] = append(byProtocols[rule.Unconfirmed.String()], "`"+rule.ID+"`")
		}
	}
	text := "\n## Unconfirmed\n\nThese rules rest on second-hand sources, and only warn.\n\n| In | Rules |\n| --- | --- |\n"
	for _, protocols := range slices.Sorted(maps.Keys(byProtocols)) {
		text += fmt.Sprintf("| %s | %s |\n", protocols, strings.Join(byProtocols[protocols], ", "))
	}
	return text
}

func TestPageIsCurrent(t *testing.T) {
	path := filepath.Join(need.Root(t), "docs", "coverage.md")
	head, tables, _ := strings.Cut(read(t, path), mark)
	switch want := iso2(t) + iso20(t) + unconfirmed(); {
	case *update:
		if err := os.WriteFile(path, []byte(head+mark+want), 0o666); err != nil {
			t.Fatal(err)
		}
	case tables != want:
		t.Error("docs/coverage.md is out of date; run go generate ./bench/internal/coverage")
	}
}
