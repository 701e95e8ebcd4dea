package redact

import (
	"encoding/hex"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"v2gbench/plc/homeplug"
	"v2gbench/results/rules"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
)

// Only identifiers of these lengths are looked for in free text: shorter ones match by chance, longer ones are not quoted.
const (
	minSpelling  = 6
	maxSpelling  = 128
	maxSpellings = 1 << 16
)

var (
	macPattern = regexp.MustCompile(`(?i)\b[0-9a-f]{2}([:-][0-9a-f]{2}){5}\b`)
	ipPattern  = regexp.MustCompile(`(?i)\b[0-9a-f]{1,4}(:[0-9a-f]{0,4}){1,6}:[0-9a-f]{1,4}\b`)
)

func (r *Redactor) learn(original, standIn string) {
	if len(original) >= minSpelling && len(original) <= maxSpelling && len(r.spellings) < maxSpellings {
		r.spellings[lowerASCII(original)] = standIn
	}
}

func (r *Redactor) learnBytes(original, standIn []byte) {
	r.learn(hex.EncodeToString(original), strings.ToUpper(hex.EncodeToString(standIn)))
}

// lowerASCII keeps each byte in its place.
func lowerASCII(text string) string {
	b := []byte(text)
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			b[i] = c + 'a' - 'A'
		}
	}
	return string(b)
}

// known replaces the identifiers seen so far, the longest first.
func (r *Redactor) known(text string) string {
	var out strings.Builder
	lower := lowerASCII(text)
	for at := 0; at < len(text); {
		piece, n := text[at:at+1], 1
		for size := min(maxSpelling, len(text)-at); size >= minSpelling; size-- {
			if standIn, ok := r.spellings[lower[at:at+size]]; ok {
				piece, n = standIn, size
				break
			}
		}
		out.WriteString(piece)
		at += n
	}
	return out.String()
}

// text replaces known identifiers, and whatever looks like an address.
func (r *Redactor) text(text string) string {
	text = macPattern.ReplaceAllStringFunc(text, func(found string) string {
		var mac homeplug.MAC
		_ = mac.UnmarshalText([]byte(found)) // the pattern lets only addresses through
		return r.mac(mac).String()
	})
	return r.known(ipPattern.ReplaceAllStringFunc(text, func(found string) string {
		if ip, err := netip.ParseAddr(found); err == nil {
			r.ip(ip)
			return ip.String() // in the spelling that is now known
		}
		return found
	}))
}

// Summary redacts the summary of the stream, which was judged as it came.
func (r *Redactor) Summary(s *summary.Summary) {
	s.Name = Name
	for i := range s.Findings {
		f := &s.Findings[i]
		f.Text, f.Excuse = r.finding(f.Rule, f.Text), r.text(f.Excuse)
	}
	if s.Cause != nil {
		cause := *s.Cause
		cause.Text, cause.Evidence = r.finding(cause.Rule, cause.Text), slices.Clone(cause.Evidence)
		for i := range cause.Evidence {
			e := &cause.Evidence[i]
			if e.Text = r.text(e.Text); namesCertificate(e.Text) {
				e.Text = "A remark on a certificate was left out."
			}
		}
		s.Cause = &cause
	}
	for i := range s.Notes {
		s.Notes[i] = r.text(s.Notes[i])
	}
	s.Notes = append(s.Notes, timeline.RedactedNote)
}

// finding gives only the rule's own words where the text may quote a name from a certificate, which is not in the stream.
func (r *Redactor) finding(id, text string) string {
	if rule, ok := rules.Lookup(id); ok && (namesCertificate(id) || namesCertificate(text)) {
		return "The details were left out. The rule: " + rule.Title
	}
	return r.text(text)
}

var certificateWords = regexp.MustCompile(`(?i)certificate\b|signature/|\bCN=`)

func namesCertificate(text string) bool { return certificateWords.MatchString(text) }
