package exi

import (
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Field is a value in a tree. Its path joins the names of elements, and lastly of an attribute, with dots. Entries of a
// list carry their place, counted from 0: "supportedAppProtocolReq.AppProtocol[1].Priority".
//
// Where a path is asked for, any end of it that names one field will do, in any letter case, with dots or slashes.
type Field struct{ Path, Value string }

// ErrAbsent is wrapped by the error for a path that matches nothing.
var ErrAbsent = errors.New("no such field")

// Fields returns the attributes and the elements without children, in document order.
func (e *Element) Fields() []Field {
	var fields []Field
	e.visit(func(s spot) {
		if s.attr >= 0 || len(s.e.Children) == 0 {
			fields = append(fields, Field{s.path(), s.text()})
		}
	})
	return fields
}

// Get returns the value at a path.
func (e *Element) Get(path string) (string, error) {
	s, err := e.find(path)
	if err != nil {
		return "", err
	}
	if s.attr < 0 && len(s.e.Children) > 0 {
		return "", noValue(s.path(), s.e.Children[0].Name.Local)
	}
	return s.text(), nil
}

// Omit removes the element or attribute at a path, even a required one.
func (e *Element) Omit(path string) error {
	s, err := e.find(path)
	switch {
	case err != nil:
		return err
	case s.attr >= 0:
		s.e.Attrs = slices.Delete(s.e.Attrs, s.attr, s.attr+1)
	case s.parent == nil:
		return fmt.Errorf("%s is the whole message", s.path())
	default:
		s.parent.Children = slices.DeleteFunc(s.parent.Children, func(c *Element) bool { return c == s.e })
	}
	return nil
}

func (e *Element) setAttr(name xml.Name, text string) {
	e.Attrs = append(e.Attrs, xml.Attr{Name: name, Value: text})
}

// A pathStep is a name with its place in a list, or -1 if there is no list or a path does not say.
type pathStep struct {
	name  string
	index int
}

func (s pathStep) String() string {
	if s.index < 0 {
		return s.name
	}
	return s.name + "[" + strconv.Itoa(s.index) + "]"
}

// matches reports whether s, from a user, names the actual step.
func (s pathStep) matches(actual pathStep) bool {
	return strings.EqualFold(s.name, actual.name) && (s.index < 0 || s.index == max(actual.index, 0))
}

func parsePath(path string) ([]pathStep, error) {
	var steps []pathStep
	for part := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '/' }) {
		name, index, indexed := strings.Cut(strings.TrimPrefix(strings.TrimSpace(part), "@"), "[")
		s := pathStep{name, -1}
		if indexed {
			n, err := strconv.ParseUint(strings.TrimSuffix(index, "]"), 10, 16)
			if err != nil || !strings.HasSuffix(index, "]") {
				return nil, fmt.Errorf("path %q: write an entry of a list as %s[0]", clip(path), clip(name))
			}
			s.index = int(n)
		}
		steps = append(steps, s)
	}
	if len(steps) == 0 || len(steps) > maxDepth {
		return nil, fmt.Errorf("path %q: name a field, such as EVTargetVoltage.Value", clip(path))
	}
	return steps, nil
}

func endsWith(actual, want []pathStep) bool {
	return len(want) <= len(actual) && slices.EqualFunc(want, actual[len(actual)-len(want):], pathStep.matches)
}

func formatPath(steps []pathStep) (path string) {
	for i, s := range steps {
		if i > 0 || s.name != envelopeName || len(steps) == 1 {
			path = join(path, s.String())
		}
	}
	return path
}

func join(path, name string) string {
	if path == "" || name == "" {
		return path + name
	}
	return path + "." + name
}

// step names a child within its parent.
func step(parent, child *Element) string {
	s, namesakes := pathStep{clip(child.Name.Local), -1}, 0
	for _, c := range parent.Children {
		if c == child {
			s.index = namesakes
		}
		if c.Name.Local == child.Name.Local {
			namesakes++
		}
	}
	if namesakes < 2 {
		s.index = -1
	}
	return s.String()
}

// A spot is an element, or one of its attributes.
type spot struct {
	steps     []pathStep
	parent, e *Element
	attr      int
}

func (s spot) path() string { return formatPath(s.steps) }

func (s spot) text() string {
	if s.attr >= 0 {
		return s.e.Attrs[s.attr].Value
	}
	return s.e.Text
}

// visit calls f for every spot. The steps are valid only during the call.
func (e *Element) visit(f func(spot)) {
	spot{steps: []pathStep{{e.Name.Local, -1}}, e: e, attr: -1}.visit(f)
}

func (s spot) visit(f func(spot)) {
	f(s)
	for i, a := range s.e.Attrs {
		f(spot{append(s.steps, pathStep{a.Name.Local, -1}), s.parent, s.e, i})
	}
	total, seen := map[string]int{}, map[string]int{}
	for _, c := range s.e.Children {
		total[c.Name.Local]++
	}
	for _, c := range s.e.Children {
		next := pathStep{c.Name.Local, -1}
		if total[next.name] > 1 {
			next.index = seen[next.name]
			seen[next.name]++
		}
		if !c.isText() {
			spot{append(s.steps, next), s.e, c, -1}.visit(f)
		}
	}
}

func (e *Element) find(path string) (spot, error) {
	want, err := parsePath(path)
	if err != nil {
		return spot{}, err
	}
	var found []spot
	var ends []string
	e.visit(func(s spot) {
		if endsWith(s.steps, want) {
			s.steps = slices.Clone(s.steps)
			found = append(found, s)
		} else if len(found) == 0 {
			ends = append(ends, formatPath(s.steps[max(len(s.steps)-len(want), 0):]))
		}
	})
	switch len(found) {
	case 0:
		return spot{}, fmt.Errorf("%w: %s%s", ErrAbsent, clip(path), suggest(path, ends))
	case 1:
		return found[0], nil
	}
	return spot{}, ambiguous(path, len(found), found[0].path(), found[1].path())
}

func ambiguous(path string, n int, first, second string) error {
	return fmt.Errorf("%s names %d fields, such as %s and %s; give more of the path", clip(path), n, first, second)
}

// suggest names the candidate that is nearest in spelling.
func suggest(word string, candidates []string) string {
	nearest, least := "", 0
	for _, c := range candidates {
		if d := distance(strings.ToLower(clip(word)), strings.ToLower(clip(c))); c != "" && (nearest == "" || d < least) {
			nearest, least = c, d
		}
	}
	if nearest == "" {
		return ""
	}
	return "; the nearest is " + nearest
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
