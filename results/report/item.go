package report

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"v2gbench/plc/homeplug"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/sdp"
	"v2gbench/stack/v2gtp"
)

const (
	maxFields = 1000 // of one item
	maxText   = 1200 // bytes of one value
)

// An item is an entry as the view gets it.
type item struct {
	Lane     string         `json:"lane"`
	N        int            `json:"n"`
	T        float64        `json:"t"`
	Error    float64        `json:"error,omitempty"` // the uncertainty of T
	Party    timeline.Party `json:"party,omitempty"`
	Name     string         `json:"name"`
	Brief    string         `json:"brief,omitempty"`
	Took     *float64       `json:"took,omitempty"` // milliseconds since the request
	Bad      bool           `json:"bad,omitempty"`
	Faint    bool           `json:"faint,omitempty"` // housekeeping
	Problems []string       `json:"problems,omitempty"`
	Shape    int            `json:"shape"`
	Values   []string       `json:"values,omitempty"`
	Wire     string         `json:"wire,omitempty"`

	certificates []certificate
}

// A describer decodes entries. That waits until they are asked for, since most are never shown.
type describer struct {
	shapes  [][]string
	known   map[string]int
	names   []string // of the fields of the item at hand
	reading signals.Reading
	line    bytes.Buffer
	writer  *timeline.Writer
}

func newDescriber() *describer {
	d := &describer{known: map[string]int{}, shapes: [][]string{}}
	d.writer = timeline.NewWriter(&d.line)
	return d
}

func (d *describer) item(lane string, e entry) item {
	it := item{Lane: lane, N: e.n, T: seconds(e.t), Error: seconds(e.event.When().Uncertainty)}
	d.names = d.names[:0]
	wire := wireOf(e.event)
	if len(wire) > maxWire {
		it.Problems = append(it.Problems, fmt.Sprintf("Only the first %d of %d bytes are shown.", maxWire, len(wire)))
	}
	it.Wire = hex.EncodeToString(wire[:min(len(wire), maxWire)])
	switch event := e.event.(type) {
	case *timeline.Message:
		d.message(&it, event)
	case *timeline.HomePlug:
		d.frame(&it, event)
	default:
		d.stored(&it, event)
		d.headline(&it, event)
	}
	if e.took.Valid {
		it.Took = new(milliseconds(e.took.Value))
	}
	for i, c := range it.certificates {
		for _, field := range c.fields() {
			d.field(&it, fmt.Sprintf("Certificate %d.%s", i+1, field.Name), field.Value)
		}
	}
	it.Name, it.Brief = shorten(it.Name, 100), shorten(it.Brief, 300)

	key := strings.Join(d.names, "\n")
	shape, known := d.known[key]
	if !known {
		shape, d.shapes = len(d.shapes), append(d.shapes, slices.Clone(d.names))
		d.known[key] = shape
	}
	it.Shape = shape
	return it
}

func (d *describer) field(it *item, name, value string) {
	if len(d.names) == maxFields {
		name, value = "…", "further fields are left out"
	}
	if len(d.names) <= maxFields {
		d.names, it.Values = append(d.names, shorten(name, maxText)), append(it.Values, shorten(value, maxText))
	}
}

func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}

func wireOf(event timeline.Event) []byte {
	switch e := event.(type) {
	case *timeline.Message:
		return e.Wire
	case *timeline.HomePlug:
		return e.Frame
	case *timeline.SDPRequest:
		return e.Wire
	case *timeline.SDPResponse:
		return e.Wire
	case *timeline.TLSHandshake:
		return e.Wire
	case *timeline.Garbage:
		return e.Wire
	}
	return nil
}

func (d *describer) message(it *item, m *timeline.Message) {
	r := &d.reading
	r.Read(m.Body)
	it.Party, it.Name, it.Brief = m.Party, cmp.Or(m.Name, "Message that does not decode"), brief(r)
	it.Bad = m.Error != "" || r.Code.Failed()
	if m.Error != "" {
		it.Problems = append(it.Problems, shorten(m.Error, maxText))
	}
	for _, v := range m.Violations[:min(len(m.Violations), 10)] {
		it.Problems = append(it.Problems, shorten(v.String(), maxText))
	}
	if m.Retransmitted {
		it.Problems = append(it.Problems, "It arrived only with a TCP retransmission.")
	}
	codec := message.ByName(m.Schema)
	if codec == nil || len(m.Wire) < v2gtp.HeaderLen || len(m.Wire) > maxWire {
		return
	}
	root, err := codec.DecodeElement(m.Wire[v2gtp.HeaderLen:], exi.Document)
	if err != nil {
		return
	}
	for _, field := range root.Fields() {
		path := strings.TrimPrefix(strings.TrimPrefix(field.Path, "V2G_Message."), "Body.")
		if path == m.Name { // an empty body
			continue
		}
		d.field(it, strings.TrimPrefix(path, m.Name+"."), field.Value)
		it.certificates = appendEncoded(it.certificates, path, field.Value)
	}
}

// brief is the few things of a message that a list has room for.
func brief(r *signals.Reading) string {
	words := []string{
		string(r.Progress), string(r.Processing), string(r.Notification), r.EVError, r.Fault, choose(r.Step == signals.SessionSetup, r.ID, ""),
		choose(r.Code == "OK", "", string(r.Code)), choose(r.Status == "EVSE_Ready", "", r.Status),
	}
	for _, f := range [...]signals.Flow{r.Target, r.Present} {
		words = append(words, amount(f.Volts, 1, "V"), amount(f.Amps, 1, "A"), amount(f.Watts, 1000, "kW"), amount(f.Vars, 1000, "kvar"))
	}
	return join(" · ", append(words, amount(r.SoC, 1, "%"))...)
}

func amount[T ~float64](value timeline.Optional[T], scale float64, unit string) string {
	if !value.Valid {
		return ""
	}
	return number(float64(value.Value)/scale) + " " + unit
}

// number gives five digits at most, and no exponent.
func number(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 5, 64), 64)
	return strconv.FormatFloat(v+0, 'f', -1, 64)
}

// join leaves out empty words.
func join(separator string, words ...string) string {
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w == "" }), separator)
}

func (d *describer) frame(it *item, e *timeline.HomePlug) {
	kind := homeplug.MMType(e.Type)
	it.Party, it.Name, it.Faint = e.Party, cmp.Or(e.Name, kind.String()), !kind.IsSLAC()
	frame, err := homeplug.Parse(e.Frame)
	if err != nil {
		it.Bad, it.Problems = true, append(it.Problems, err.Error())
	}
	if frame.Message == nil {
		return
	}
	d.field(it, "From", frame.Src.String())
	d.field(it, "To", frame.Dst.String())
	switch m := frame.Message.(type) {
	case *homeplug.AttenCharInd:
		it.Brief = fmt.Sprintf("%.1f dB", m.Attenuation.Mean())
	case *homeplug.AttenProfileInd:
		it.Brief = fmt.Sprintf("%.1f dB", m.Attenuation.Mean())
	case *homeplug.Vendor:
		it.Brief = "modem management"
		d.field(it, "OUI", m.OUI.String())
		return // its body is the bytes
	}
	for _, field := range frame.Fields() {
		d.field(it, field.Name, field.Value)
	}
}

// stored gives an event the fields of its line in timeline.jsonl, so that a new kind of event needs nothing here.
func (d *describer) stored(it *item, event timeline.Event) {
	kind := event.Kind()
	it.Name = strings.ReplaceAll(kind.Name, "_", " ")
	switch kind.Layer {
	case timeline.LayerSDP, timeline.LayerTCP, timeline.LayerTLS:
		it.Name = strings.ToUpper(string(kind.Layer)) + " " + it.Name
	}
	d.line.Reset()
	if d.writer.Write(event) != nil || d.writer.Flush() != nil {
		return
	}
	line := json.NewDecoder(&d.line)
	line.UseNumber()
	for _, err := line.Token(); err == nil && line.More(); {
		var key json.Token
		var value any
		if key, err = line.Token(); err == nil {
			err = line.Decode(&value)
		}
		switch name, text := fmt.Sprint(key), fmt.Sprint(value); name {
		case "t", "layer", "event", "uncertainty", "wire":
		case "party":
			_ = it.Party.UnmarshalText([]byte(text)) // it takes any name
		case "text":
			it.Brief = text
			fallthrough
		default:
			d.field(it, name, text)
		}
	}
}

// headline says more than its kind of an event that people look for.
func (d *describer) headline(it *item, event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Link:
		it.Name = choose(e.Up, "link up", "link down")
	case *timeline.SDPRequest, *timeline.SDPResponse:
		it.Party = choose(it.Name == "SDP request", timeline.EV, timeline.EVSE)
		d.discovery(it, wireOf(e))
	case *timeline.TCPConnect:
		it.Party = timeline.EV
	case *timeline.TCPOpen:
		it.Party = timeline.EVSE
	case *timeline.TCPClose:
		it.Name, it.Bad = choose(e.Reset, "TCP reset", "TCP close"), e.Reset
	case *timeline.TLSHandshake:
		it.Name, it.certificates = "TLS "+e.Name, presented(e.Wire)
	case *timeline.TLSAlert:
		it.Brief, it.Bad = e.Name, e.Fatal
	case *timeline.TLSEstablished:
		it.Brief = security(e)
	case *timeline.TLSEncrypted:
		it.Brief, it.Faint = fmt.Sprintf("%d bytes", e.Bytes), !e.Alert
	case *timeline.TCPRetransmission:
		it.Faint = true
	case *timeline.PilotDrive:
		it.Name, it.Brief = "drive "+cmp.Or(join(" ", string(e.State), amount(e.Duty, 1, "%"), string(e.Proximity)), "pilot"), ""
	case *timeline.Injection:
		it.Name = join(" ", e.Action, e.Target)
	case *timeline.Step:
		it.Name, it.Bad = fmt.Sprintf("step %d: %s", e.Index, e.Outcome), e.Outcome == timeline.StepFailed
	case *timeline.RelayCommand:
		it.Name = choose(e.Closed, "close ", "open ") + e.Name
	case *timeline.RelayFeedback:
		it.Name = e.Name + choose(e.Closed, " is closed", " is open")
	case *timeline.End:
		it.Brief = join(": ", strings.ReplaceAll(string(e.How), "_", " "), e.Text)
	case *timeline.TCPRefused, *timeline.Garbage, *timeline.BenchFault, *timeline.SafetyTrip, *timeline.Damage:
		it.Bad = true
	}
}

func (d *describer) discovery(it *item, wire []byte) {
	parsed, err := sdp.Parse(wire)
	if err != nil {
		it.Bad, it.Problems = true, append(it.Problems, err.Error())
	}
	switch m := parsed.(type) {
	case *sdp.Request:
		it.Brief = fmt.Sprint(m.Security)
		d.field(it, "security", it.Brief)
	case *sdp.Response:
		it.Brief = fmt.Sprint(m.Security, " · ", m.Address)
		d.field(it, "security", fmt.Sprint(m.Security))
		d.field(it, "address", m.Address.String())
	}
}
