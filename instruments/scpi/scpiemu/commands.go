package scpiemu

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// failure is an entry of the error queue.
type failure int

const (
	fine       failure = 0
	unknown    failure = -100
	syntax     failure = -102
	execution  failure = -200
	panel      failure = -201
	notRemote  failure = -221
	outOfRange failure = -222
)

const queueLength = 10

var failureText = map[failure]string{
	fine: "No error", unknown: "Command error", syntax: "Syntax error", execution: "Execution error",
	panel: "Invalid while in local", notRemote: "Settings conflict", outOfRange: "Data out of range",
}

type command struct {
	set    func(argument string) failure
	get    func(argument string) string // "" for no reply
	always bool                         // works without remote control
}

// shorten brings a header to SCPI's short form.
func shorten(header string) string {
	words := strings.Split(header, ":")
	for i, w := range words {
		if len(w) > 4 && w[0] != '*' && !slices.Contains([]string{"IRANG", "VRANG"}, w) {
			if w = w[:4]; strings.ContainsAny(w[3:], "AEIOU") {
				w = w[:3]
			}
			words[i] = w
		}
	}
	return strings.Join(words, ":")
}

func (in *Instrument) execute(text string) string {
	header, argument, _ := strings.Cut(strings.ToUpper(strings.TrimSpace(text)), " ")
	header, query := strings.CutSuffix(strings.TrimPrefix(header, ":"), "?")
	c, ok := in.commands[header]
	if !ok && !in.family.longForms {
		c = in.commands[shorten(header)]
	}
	result := unknown
	switch {
	case header == "":
		return ""
	case query && c.get != nil:
		if reply := c.get(argument); reply != "" {
			return reply
		}
		result = execution
	case query || c.set == nil:
	case in.locked:
		result = panel
	case in.family.needsRemote && !in.remote && !c.always:
		result = notRemote
	default:
		result = c.set(strings.TrimSpace(argument))
	}
	if result != fine && len(in.errors) < queueLength {
		in.errors = append(in.errors, result)
	}
	return ""
}

func (in *Instrument) define() {
	v, a, w := in.limits()
	in.query("*IDN", func() string { return in.family.identity(v, a, w) })
	in.action("*CLS", func() { in.errors = nil })
	in.query("*ESR", func() string {
		register := 0
		for _, e := range in.errors {
			register |= 64 >> (-e / 100)
		}
		in.errors = nil
		return strconv.Itoa(register)
	})
	in.family.define(in)
}

func (in *Instrument) query(header string, get func() string) {
	in.commands[header] = command{get: func(string) string { return get() }}
}

func (in *Instrument) action(header string, do func()) {
	in.commands[header] = command{always: true, set: func(string) failure { do(); return fine }}
}

// level defines a number from 0 to most, which is sent with the sign of most.
func (in *Instrument) level(header string, value *float64, most float64, unit string) {
	sign := 1.0
	if most < 0 {
		sign = -1
	}
	in.commands[header] = command{
		set: func(argument string) failure {
			n, err := strconv.ParseFloat(strings.TrimSuffix(argument, unit), 64)
			in.settings++
			switch {
			case err != nil:
				return syntax
			case !(n*sign >= 0 && n*sign <= most*sign):
				return outOfRange
			case in.family.dropsEvery == 0 || in.settings%in.family.dropsEvery != 0:
				*value = n * sign
			}
			return fine
		},
		get: func(argument string) string {
			if argument == "MAX" {
				return in.family.number(most, unit)
			}
			return in.family.number(*value*sign, unit)
		},
	}
}

// guard makes a setting fail while check does, and its query go unanswered if mute.
func (in *Instrument) guard(header string, mute bool, check func(argument string) failure) {
	c := in.commands[header]
	in.commands[header] = command{
		set: func(argument string) failure {
			if f := check(argument); f != fine {
				return f
			}
			return c.set(argument)
		},
		get: func(argument string) string {
			if mute && check(argument) != fine {
				return ""
			}
			return c.get(argument)
		},
	}
}

// choice defines a setting of two states. It takes any of the words for each, and answers with the first.
func (in *Instrument) choice(header string, value *bool, yes, no string) {
	yeses, noes := strings.Fields(yes), strings.Fields(no)
	in.commands[header] = command{
		set: func(argument string) failure {
			if !slices.Contains(yeses, argument) && !slices.Contains(noes, argument) {
				return syntax
			}
			*value = slices.Contains(yeses, argument)
			return fine
		},
		get: func(string) string {
			if *value {
				return yeses[0]
			}
			return noes[0]
		},
	}
}

// output defines the output's switch. Unless a trip has to be cleared first, switching on clears it.
func (in *Instrument) output(header, yes, no string, latches bool) {
	in.choice(header, &in.on, yes, no)
	in.guard(header, false, func(argument string) failure {
		switch {
		case argument != "ON" && argument != "1":
		case !latches:
			in.clearAlarms()
		case in.tripped():
			return execution
		}
		return fine
	})
}

func (in *Instrument) clearAlarms() { clear(in.raised[:]) }

func (in *Instrument) meters(voltage, current string) {
	in.query(voltage, func() string {
		v, _ := in.terminals.Sense()
		return in.family.number(float64(v), "V")
	})
	in.query(current, func() string {
		_, a := in.terminals.Sense()
		if !in.family.sources {
			a = -a
		}
		return in.family.number(float64(a), "A")
	})
}

func (in *Instrument) nextError() failure {
	if len(in.errors) == 0 {
		return fine
	}
	e := in.errors[0]
	in.errors = in.errors[1:]
	return e
}

func (in *Instrument) errorQueue(format string) {
	in.query("SYST:ERR", func() string {
		e := in.nextError()
		return fmt.Sprintf(format, int(e), failureText[e])
	})
}

// register defines a status register from the bits of each alarm, and those that show while the output is on.
func (in *Instrument) register(header string, bits [alarms]int, whileOn int) {
	in.query(header, func() string {
		register := 0
		for a, raised := range in.raised {
			if raised {
				register |= bits[a]
			}
		}
		if in.on {
			register |= whileOn
		}
		return strconv.Itoa(register)
	})
}

func (in *Instrument) watchdog() {
	in.choice("OUTP:PROT:WDOG", &in.watching, "1 ON", "0 OFF")
	in.level("OUTP:PROT:WDOG:DEL", &in.patience, 3600, "")
	in.action("OUTP:PROT:CLE", in.clearAlarms)
}

// withinRange refuses a current above the range in use.
func (in *Instrument) withinRange(argument string) failure {
	if n, _ := strconv.ParseFloat(argument, 64); n > in.ampRange {
		return outOfRange
	}
	return fine
}
