package message

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
)

// A Reading is what one schema set makes of a stream.
type Reading struct {
	Codec *exi.Codec
	Root  *exi.Element
}

// Guess decodes a stream with each of the candidates, and returns the readings that fit it best, in the candidates' order.
// A stream does not name its set, so a short one can fit several. If none fits, the error is that of the set that got furthest.
func Guess(data []byte, g exi.Grammar, candidates []*exi.Codec) ([]Reading, error) {
	var best []Reading
	var least []int
	failure, furthest := errors.New("bit 0: no schema set reads this as a message"), -1
	for _, c := range candidates {
		root, err := c.DecodeElement(data, g)
		var doubts []int
		if err == nil {
			doubts, err = doubt(c, root, data, g)
		}
		if e, ok := errors.AsType[*exi.Error](err); ok && reach(c, e) > furthest {
			failure, furthest = fmt.Errorf("%w (no schema set fits; %s got furthest)", e, c.Name()), reach(c, e)
		}
		switch order := slices.Compare(doubts, least); {
		case err != nil:
		case best == nil || order < 0:
			best, least = []Reading{{c, root}}, doubts
		case order == 0:
			best = append(best, Reading{c, root})
		}
	}
	if best == nil {
		return nil, failure
	}
	return best, nil
}

// doubt ranks a reading, by the weightiest objection first. Almost any bytes are some element of some set, so a document
// that is not a message must be flawless.
func doubt(c *exi.Codec, root *exi.Element, data []byte, g exi.Grammar) ([]int, error) {
	again, _ := c.AppendElement(nil, root, g)
	inexact, violations := 0, c.Check(root)
	if !bytes.Equal(again, data) {
		inexact = 1
		if _, err := c.DecodeElement(data[:len(data)-1], g); err == nil {
			inexact = 2 // bytes are left over
		}
	}
	declared := !slices.ContainsFunc(violations, func(v exi.Violation) bool { return v.Undeclared })
	_, err := c.Message(root)
	switch {
	case err == nil && g == exi.Document:
		return []int{0, inexact, len(violations)}, nil
	case declared && (len(violations) == 0 && inexact == 0 || g == exi.Fragment):
		return []int{1, inexact, len(violations)}, nil
	}
	return nil, err
}

// reach says how far a set got. Any way into a message counts for more than one into another element.
func reach(c *exi.Codec, e *exi.Error) int {
	roots := c.Messages()
	if c == din.Codec || c == iso2.Codec {
		roots = []string{"V2G_Message", "Header", "Body"}
	}
	if root, _, _ := strings.Cut(e.Path, "."); slices.Contains(roots, root) {
		return 8*exi.MaxSize + e.Bit
	}
	return e.Bit
}
