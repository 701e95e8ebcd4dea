package redact

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/v2gtp"
)

// private matches the elements whose value is an identifier, a certificate, a key, a signature or a device's free text.
var private = regexp.MustCompile(`(?i)^(EVCCID|EVSEID|MeterID|E?MAID|ContractID|PCID|ProviderID|B?SSID|IPAddress|RootCertificateID` +
	`|.*Certificate|.*Cert|X509.*|.*Key|DHParams|KeyName|MgmtData|SigMeterReading|MeterSignature|SignatureValue|DigestValue` +
	`|stringValue|finiteString|FaultMsg|EVTerminationExplanation|.*SerialNumber)$`)

// sealed matches the elements of a signature that may hold anything, all of which is replaced.
var sealed = regexp.MustCompile(`^(KeyInfo|Object)$`)

// emobilityID matches the country, the operator and the type letter of an EVSEID or a contract id. Its stand-in keeps that
// form, or the rules would find fault with it.
var (
	emobilityID = regexp.MustCompile(`^[A-Za-z]{2}[*-]?\w{3}[*-]?[EC]`)
	notKept     = regexp.MustCompile(`\w`)
)

const longestID = 37

// message returns the message's bytes with its private values replaced. One that does not decode is blanked.
func (r *Redactor) message(m *timeline.Message) []byte {
	codec := message.ByName(m.Schema)
	if m.Body == nil || codec == nil {
		return blanked(m.Wire)
	}
	root, err := codec.DecodeElement(m.Wire[v2gtp.HeaderLen:], exi.Document)
	if err != nil {
		return blanked(m.Wire)
	}
	r.element(root, false)
	// Encoding even an unchanged message anew leaves out any bytes after its end.
	payload, err := codec.AppendElement(nil, root, exi.Document)
	if err != nil {
		return blanked(m.Wire)
	}
	return v2gtp.Append(nil, v2gtp.PayloadType(m.PayloadType), payload)
}

func (r *Redactor) element(e *exi.Element, within bool) {
	name := e.Name.Local
	within = within || r.matches(sealed, name)
	switch {
	case e.Text == "":
	case within || name == "" || r.matches(private, name):
		e.Text = r.value(e.Text)
	case name == "SessionID": // some chargers make it of a MAC address
		e.Text = r.known(e.Text)
	}
	for _, child := range e.Children {
		r.element(child, within)
	}
}

type match struct {
	pattern *regexp.Regexp
	name    string
}

// matches remembers its answers, since the same few names come in every message.
func (r *Redactor) matches(pattern *regexp.Regexp, name string) bool {
	const maxMatches = 1 << 12
	found, known := r.matched[match{pattern, name}]
	if !known {
		if found = pattern.MatchString(name); len(r.matched) < maxMatches {
			r.matched[match{pattern, name}] = found
		}
	}
	return found
}

// value returns a stand-in of the same length. Digits are valid as text, as a number, in hex and in base64.
func (r *Redactor) value(text string) string {
	if strings.Trim(text, "0") == "" || text == "ZZ00000" { // the ways to say that there is no id
		return text
	}
	if b, err := hex.DecodeString(text); err == nil && len(b) >= 6 && len(b) <= 8 { // as a rule, a MAC address
		r.replace(b)
		return strings.ToUpper(hex.EncodeToString(b))
	}
	padding := text[len(strings.TrimRight(text, "=")):]
	if padding != "" && len(padding) < len(text) {
		padding = "A" + padding // the bits that base64 has to spare must be zero
	}
	width := len([]rune(text)) - len(padding)
	digits := fmt.Sprintf("%s%d", strings.Repeat("0", width), r.number(text))
	standIn := digits[len(digits)-width:] + padding
	isHex := strings.Trim(text, "0123456789ABCDEFabcdef") == ""
	if prefix := emobilityID.FindString(text); prefix != "" && !isHex && len(text) <= longestID && len(standIn) == len(text) {
		standIn = "ZZ" + notKept.ReplaceAllString(prefix[2:len(prefix)-1], "0") + prefix[len(prefix)-1:] + standIn[len(prefix):]
	}
	r.learn(text, standIn)
	return standIn
}
