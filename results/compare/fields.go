package compare

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/v2gtp"
)

// volatile matches the values that differ between any two sessions. Whether a message has them is still compared.
var volatile = regexp.MustCompile(`^(SessionID|.*Time[Ss]tamp|DateTimeNow|TimeAnchor|TMeter|GenChallenge|Signature|MeterInfo|Receipt` +
	`|DH.*|.*EncryptedPrivateKey|.*Present(Voltage|Current|ActivePower|ReactivePower|SOC).*|EVRESSSOC|RemainingTime.*|EAmount` +
	`|EV(Target|Maximum|Minimum)?EnergyRequest)$`)

// demanded matches what follows the battery's state from one moment to the next.
var demanded = regexp.MustCompile(`^EVTarget(Voltage|Current)$`)

const (
	present = "present"
	absent  = "absent"
)

// fields compares the first requests, the last responses, and the flags and codes of a loop's last requests.
func (c *Comparison) fields(a, b *step) {
	from := len(c.Fields)
	c.message(a.request, b.request, "", func(exi.Field) bool { return true })
	if first := c.Fields[from:]; a.count > 1 || b.count > 1 {
		c.message(a.lastRequest, b.lastRequest, "last ", func(f exi.Field) bool {
			reported := slices.ContainsFunc(first, func(d Difference) bool { return d.Field == f.Path })
			return !reported && strings.IndexAny(f.Value, "-0123456789") != 0
		})
	}
	c.message(a.response, b.response, "", func(exi.Field) bool { return true })
}

func (c *Comparison) message(a, b *timeline.Message, which string, matters func(exi.Field) bool) {
	if a == nil || b == nil {
		return
	}
	fieldsA, fieldsB := flatten(a), flatten(b)
	inA, inB := index(fieldsA), index(fieldsB)
	const maxPerMessage = 20
	count := 0
	for i, f := range slices.Concat(fieldsA, fieldsB) {
		valueA, okA := inA[f.Path]
		valueB, okB := inB[f.Path]
		switch {
		case i >= len(fieldsA) && okA, okA && okB && valueA == valueB, !matters(f):
			continue
		case okA != okB && a.Schema != b.Schema: // the protocols differ, and with them the fields that there are
			continue
		case !okA:
			valueA = absent
		case !okB:
			valueB = absent
		}
		if count++; count <= maxPerMessage {
			c.Fields = append(c.Fields, Difference{
				Step: which + a.Name, Field: f.Path, A: clip(valueA), B: clip(valueB), TA: a.T.Seconds(), TB: b.T.Seconds(),
			})
		}
	}
	if count > maxPerMessage {
		more := fmt.Sprintf("and %d more fields", count-maxPerMessage)
		c.Fields = append(c.Fields, Difference{Step: which + a.Name, Field: more, TA: a.T.Seconds(), TB: b.T.Seconds()})
	}
}

func index(fields []exi.Field) map[string]string {
	values := make(map[string]string, len(fields))
	for _, f := range fields {
		values[f.Path] = f.Value
	}
	return values
}

func clip(value string) string {
	const longest = 60
	if runes := []rune(value); len(runes) > longest {
		return string(runes[:longest/2]) + "…" + string(runes[len(runes)-longest/2:])
	}
	return value
}

// flatten lists a message's values by path, with each physical value as one number.
func flatten(m *timeline.Message) (fields []exi.Field) {
	root, err := message.ByName(m.Schema).DecodeElement(m.Wire[v2gtp.HeaderLen:], exi.Document)
	if err != nil {
		return nil
	}
	var walk func(e *exi.Element, path string)
	walk = func(e *exi.Element, path string) {
		if value, ok := leaf(e); ok {
			if path != "" {
				fields = append(fields, exi.Field{Path: path, Value: value})
			}
			return
		}
		seen := map[string]int{}
		for _, child := range e.Children {
			walk(child, extend(path, child, m.Name, seen))
		}
	}
	walk(root, "")
	return fields
}

// extend leaves the envelope out of a path, and numbers the repeats of an element.
func extend(path string, e *exi.Element, messageName string, seen map[string]int) string {
	name := e.Name.Local
	if name == "Body" || name == messageName {
		return path
	}
	if seen[name]++; seen[name] > 1 {
		name = fmt.Sprintf("%s[%d]", name, seen[name])
	}
	for _, attr := range e.Attrs {
		if attr.Name.Local == "Name" { // a service's parameter
			name = fmt.Sprintf("%s[%s]", e.Name.Local, attr.Value)
		}
	}
	return strings.TrimPrefix(path+"."+name, ".")
}

// leaf returns the value of an element that is compared as a whole.
func leaf(e *exi.Element) (string, bool) {
	switch name := e.Name.Local; {
	case volatile.MatchString(name) || demanded.MatchString(name):
		return present, true
	case len(e.Children) == 0:
		return e.Text, true
	case e.Children[0].Name.Local != "Multiplier" && e.Children[0].Name.Local != "Exponent":
		return "", false
	}
	value, err := strconv.ParseFloat(e.Children[len(e.Children)-1].Text+"e"+e.Children[0].Text, 64)
	text := strconv.FormatFloat(value, 'f', -1, 64)
	if unit := e.Children[len(e.Children)/2]; unit.Name.Local == "Unit" {
		text += " " + unit.Text
	}
	return text, err == nil
}
