package export

import (
	"encoding/csv"
	"encoding/hex"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
)

// Samples writes a row for each reading of the pilot or of the power pins. What was not measured is left empty.
func Samples(w io.Writer, events timeline.Stream) error {
	header := []string{
		"t_s", "uncertainty_s", "layer", "simulated", "device", "volts", "amps", "watts", "vars",
		"l1_volts", "l1_amps", "l2_volts", "l2_amps", "l3_volts", "l3_amps", "battery_volts", "soc_percent",
		"frequency_hz", "pilot_state", "pilot_high_volts", "pilot_low_volts", "duty_percent", "pp_ohms",
	}
	const pilotColumns = 5
	var start timeline.Start
	return table(w, header, events, func(event timeline.Event) []string {
		switch e := event.(type) {
		case *timeline.Start:
			start = *e
		case *timeline.Sample:
			watts, known := e.Power()
			row := []string{
				seconds(e.T), seconds(e.Uncertainty), "power", strconv.FormatBool(e.Modelled || start.Power == timeline.Emulated), text(e.Device),
				number(e.Volts), number(e.Amps), number(timeline.Optional[timeline.Watts]{Value: watts, Valid: known}), number(e.Vars),
			}
			for _, line := range e.Lines {
				row = append(row, number(line.Volts), number(line.Amps))
			}
			return append(append(row, number(e.BatteryVolts), number(e.SoC), number(e.Frequency)), make([]string, pilotColumns)...)
		case *timeline.Pilot:
			row := make([]string, len(header)-pilotColumns-1)
			copy(row, []string{seconds(e.T), seconds(e.Uncertainty), "pilot", strconv.FormatBool(e.Modelled || start.Pilot == timeline.Emulated)})
			return append(row, number(e.Frequency), text(string(e.State)), number(e.High), number(e.Low), number(e.Duty), number(e.PP))
		}
		return nil
	})
}

// Messages writes a row for each V2G message. Hex begins with 0x, so that no spreadsheet takes it for a number.
func Messages(w io.Writer, events timeline.Stream) error {
	header := []string{
		"t_s", "uncertainty_s", "simulated", "connection", "sender", "schema", "message", "response_code", "response_ms",
		"session_id", "bytes", "error", "hex",
	}
	var request *timeline.Message
	simulated := false
	return table(w, header, events, func(event timeline.Event) []string {
		if start, ok := event.(*timeline.Start); ok {
			simulated = start.Simulated
		}
		m, ok := event.(*timeline.Message)
		if !ok {
			return nil
		}
		var code, took, session string
		if m.Body != nil {
			session = hexCell(m.Body.GetSessionID())
		}
		if response, ok := m.Body.(exi.Response); ok {
			code = response.GetResponseCode()
			if request != nil && request.Conn == m.Conn && strings.TrimSuffix(request.Name, "Req") == strings.TrimSuffix(m.Name, "Res") {
				took, request = strconv.FormatFloat(float64(m.T-request.T)/float64(time.Millisecond), 'f', 3, 64), nil
			}
		} else if m.Body != nil {
			request = m
		}
		return []string{
			seconds(m.T), seconds(m.Uncertainty), strconv.FormatBool(simulated), strconv.Itoa(int(m.Conn)), m.Party.String(),
			text(m.Schema), text(m.Name), text(code), took, session, strconv.Itoa(len(m.Wire)), text(m.Error), hexCell(m.Wire),
		}
	})
}

func table(w io.Writer, header []string, events timeline.Stream, row func(timeline.Event) []string) error {
	out := csv.NewWriter(w)
	err := out.Write(header)
	for err == nil {
		var event timeline.Event
		if event, err = events.Next(); err == nil {
			if cells := row(event); cells != nil {
				err = out.Write(cells)
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	out.Flush()
	return out.Error()
}

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', 6, 64) }

func number[T ~float64](v timeline.Optional[T]) string {
	if !v.Valid {
		return ""
	}
	return strconv.FormatFloat(float64(v.Value), 'f', -1, 32)
}

// hexCell stays within the 32,767 characters of a spreadsheet's cell.
func hexCell(b []byte) string {
	const maxBytes = 16000
	switch {
	case len(b) == 0:
		return ""
	case len(b) > maxBytes:
		return "0x" + hex.EncodeToString(b[:maxBytes]) + "..."
	}
	return "0x" + hex.EncodeToString(b)
}

// text keeps a spreadsheet from running a cell as a formula, also where it splits rows at semicolons or tabs.
func text(s string) string {
	s = strings.Map(func(r rune) rune {
		if r == ';' {
			return ','
		} else if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, s)
	if first := strings.TrimLeftFunc(s, unicode.IsSpace); strings.IndexAny(first, "=+-@＝＋－＠") == 0 {
		return "'" + s
	}
	return s
}
