package scpiemu

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"v2gbench/instruments"
)

type family struct {
	sources, sinks bool
	rated          instruments.Limits
	fixed          bool // the ratings cannot be chosen
	identity       func(volts, amps, watts float64) string
	number         func(value float64, unit string) string
	define         func(*Instrument)
	powerUp        func(*state)
	starve         func(*state) // what the watchdog does, if not a trip

	gap, idle          time.Duration
	crlf               bool
	ending             string // of a reply, if not LF alone
	longForms          bool
	needsRemote        bool
	readsOnWhenTripped bool
	dropsEvery         int
}

var families = map[string]*family{
	"ea-el":  ea("ELR", false, true),
	"ea-ps":  ea("PSI", true, false),
	"ea-psb": ea("PSB", true, true),
	"delta-sm15k": {
		sources: true, sinks: true, rated: limits(1500, 30, 15000), longForms: true, needsRemote: true,
		identity: func(v, a, _ float64) string {
			return fmt.Sprintf("DELTA ELEKTRONIKA BV,SM%.0f-CP-%.0f,EMULATED,H0_P0150,0", v, a)
		},
		number: decimals(4), define: delta,
		powerUp: func(s *state) { s.giveWatts, s.drawWatts = 0, 0 },
	},
	"itech-it6000c": {
		sources: true, sinks: true, rated: limits(1500, 40, 18000), needsRemote: true,
		identity: func(v, a, w float64) string {
			return fmt.Sprintf("ITECH Ltd.,IT6%03.0fC-%.0f-%.0f,EMULATED,1.0", max(1, math.Floor(w/1000)), math.Floor(v), math.Floor(a))
		},
		number: exponent, define: it6000,
		powerUp: func(s *state) { s.otherMode = true },
	},
	"keysight-rp7900": {
		sources: true, sinks: true, rated: limits(1000, 60, 20000), fixed: true, readsOnWhenTripped: true,
		identity: named("Keysight Technologies,RP7972A,EMULATED,B.06.04"), number: exponent, define: rp7900,
		powerUp: func(s *state) { s.otherMode, s.patience = true, 60 },
	},
	"chroma-63200a": {
		sinks: true, rated: limits(1200, 240, 6000), needsRemote: true,
		identity: func(v, a, w float64) string {
			return fmt.Sprintf("Chroma,632%02.0fA-%.0f-%.0f,EMULATED,1.00", min(99, max(1, math.Floor(w/1000))), math.Floor(v), math.Floor(a))
		},
		number: decimals(3), define: chroma,
		powerUp: func(s *state) { s.otherMode = true },
	},
	"itech-it8800": {
		sinks: true, rated: limits(500, 60, 1500), needsRemote: true,
		identity: named("ITECH Ltd, IT8816B, EMULATED, 1.21-1.28"), number: decimals(4), define: it8800,
		powerUp: func(s *state) { s.otherMode, s.ampRange = true, s.ampRange/10 },
	},
	"rigol-dl3000": {
		sinks: true, rated: limits(150, 40, 200), fixed: true, crlf: true, ending: "\n0",
		identity: named("RIGOL TECHNOLOGIES,DL3021,EMULATED,00.01.05.00.01"), number: decimals(6), define: rigol,
		powerUp: func(s *state) { s.otherMode, s.ampRange = true, 4 },
	},
	"siglent-sdl1000x": {
		sinks: true, rated: limits(150, 30, 200), fixed: true, dropsEvery: 7,
		identity: named("Siglent Technologies,SDL1020X,EMULATED,1.1.1.23R4"), number: decimals(6), define: siglent,
		powerUp: func(s *state) { s.otherMode, s.ampRange, s.voltRange = true, 5, 36 },
	},
}

func limits(v instruments.Volts, a instruments.Amps, w instruments.Watts) instruments.Limits {
	return instruments.Limits{Volts: v, Amps: a, Watts: w}
}

func named(identity string) func(_, _, _ float64) string {
	return func(_, _, _ float64) string { return identity }
}

func decimals(n int) func(float64, string) string {
	return func(v float64, _ string) string { return strconv.FormatFloat(v, 'f', n, 64) }
}

func exponent(v float64, _ string) string { return fmt.Sprintf("%+.6E", v) }

func ea(series string, sources, sinks bool) *family {
	return &family{
		sources: sources, sinks: sinks, rated: limits(1000, 80, 30000), needsRemote: true,
		gap: 5 * time.Millisecond, idle: 5 * time.Second,
		identity: func(v, a, _ float64) string {
			return fmt.Sprintf("EA Elektro-Automatik GmbH & Co. KG, %s %.0f-%.0f, EMULATED, V3.02 V2.08,", series, 10000+v, a)
		},
		number: func(v float64, unit string) string {
			switch {
			case unit == "":
				return strconv.FormatFloat(v, 'f', 0, 64)
			case unit == "W" && v >= 1000:
				return strconv.FormatFloat(v/1000, 'f', 3, 64) + "kW"
			}
			return strconv.FormatFloat(v, 'f', 2, 64) + " " + unit
		},
		define:  defineEA,
		powerUp: func(s *state) { s.giveWatts, s.drawWatts = 0, 0 },
		starve:  func(s *state) { s.remote, s.on = false, s.on && !s.offAfterRemote },
	}
}

func defineEA(in *Instrument) {
	v, a, w := in.limits()
	f := in.family
	in.commands["SYST:LOCK"] = command{always: true, set: func(argument string) failure {
		if in.remote = argument == "ON" || argument == "1"; !in.remote {
			f.starve(&in.state)
		}
		return fine
	}}
	in.query("SYST:LOCK:OWN", func() string {
		switch {
		case in.locked:
			return "LOCAL"
		case in.remote:
			return "REMOTE"
		}
		return "NONE"
	})
	in.query("SYST:NOM:VOLT", func() string { return f.number(v, "V") })
	in.query("SYST:NOM:CURR", func() string { return f.number(a, "A") })
	in.query("SYST:NOM:POW", func() string { return f.number(w, "W") })
	in.level("VOLT", &in.volts, 1.02*v, "V")
	in.level("VOLT:PROT", &in.tripVolts, 1.1*v, "V")
	in.level("CURR:PROT", &in.tripAmps, 1.1*a, "A")
	sink, output := "", "INP"
	if f.sources {
		sink, output = "SINK:", "OUTP"
		in.level("CURR", &in.giveAmps, 1.02*a, "A")
		in.level("POW", &in.giveWatts, 1.02*w, "W")
	}
	if f.sinks {
		in.level(sink+"CURR", &in.drawAmps, 1.02*a, "A")
		in.level(sink+"POW", &in.drawWatts, 1.02*w, "W")
	}
	in.output(output, "ON 1", "OFF 0", true)
	in.meters("MEAS:VOLT", "MEAS:CURR")
	in.register("STAT:QUES:COND", [alarms]int{Overvoltage: 1, Overcurrent: 2, Overtemperature: 8}, 1<<10|1<<11)
	in.query("SYST:ERR", func() string {
		in.clearAlarms()
		e := in.nextError()
		return fmt.Sprintf("%d,%q", e, failureText[e])
	})
	in.level("SYST:COMM:MON:TIM", &in.patience, 36000, "")
	in.choice("SYST:COMM:MON:ACT", &in.watching, "ON 1", "OFF 0")
	in.choice("POW:STAG:AFT:REM", &in.offAfterRemote, "OFF", "AUTO")
}

func delta(in *Instrument) {
	v, a, w := in.limits()
	var remote [3]bool
	for i, loop := range []string{"CV", "CC", "CP"} {
		in.commands["SYSTEM:REMOTE:"+loop] = command{always: true, set: func(argument string) failure {
			remote[i] = argument == "REMOTE"
			in.remote = remote == [3]bool{true, true, true}
			return fine
		}}
	}
	level := func(name string, value *float64, most float64) {
		in.level("SOURCE:"+name, value, most, "")
		in.query("SOURCE:"+name+":MAXIMUM", func() string { return in.family.number(most, "") })
	}
	level("VOLTAGE", &in.volts, v)
	level("CURRENT", &in.giveAmps, a)
	level("POWER", &in.giveWatts, w)
	level("CURRENT:NEGATIVE", &in.drawAmps, -a)
	level("POWER:NEGATIVE", &in.drawWatts, -w)
	in.output("OUTPUT", "1 ON", "0 OFF", false)
	in.meters("MEASURE:VOLTAGE", "MEASURE:CURRENT")
	in.register("STATUS:REGISTER:A", [alarms]int{Overvoltage: 1 << 6, Overtemperature: 1 << 8}, 1|1<<13)
	in.query("SYSTEM:ERROR", func() string {
		if e := in.nextError(); e != fine {
			return fmt.Sprintf("%d,%s", e, failureText[e])
		}
		return "0,None"
	})
	in.commands["SYSTEM:COMMUNICATE:WATCHDOG"] = command{always: true, set: in.setDeltaWatchdog, get: func(string) string {
		switch {
		case in.raised[starved]:
			in.raised[starved] = false
			return "0"
		case !in.watching:
			return "-1"
		}
		return strconv.FormatInt((in.timeout() - time.Since(in.fed)).Milliseconds(), 10)
	}}
}

func (in *Instrument) setDeltaWatchdog(argument string) failure {
	switch ms, err := strconv.Atoi(strings.TrimPrefix(argument, "SET,")); {
	case argument == "STOP":
		in.watching = false
	case argument == "TEST":
		in.trip(starved)
	case err != nil:
		return syntax
	case ms < 20 || ms > 10000:
		return outOfRange
	default:
		in.watching, in.patience = true, float64(ms)/1000
	}
	return fine
}

func (in *Instrument) remoteAndLocal() {
	in.action("SYST:REM", func() { in.remote = true })
	in.action("SYST:LOC", func() { in.remote = false })
}

// voltagePriority defines the levels of a bidirectional unit, which do not exist in current priority.
func (in *Instrument) voltagePriority(root, voltage string) {
	v, a, _ := in.limits()
	in.choice(root+"FUNC", &in.otherMode, "CURR CURRENT", "VOLT VOLTAGE")
	in.level(root+voltage, &in.volts, v, "")
	in.level(root+"CURR:LIM", &in.giveAmps, a, "")
	in.level(root+"CURR:LIM:NEG", &in.drawAmps, -a, "")
	for _, header := range []string{voltage, "CURR:LIM", "CURR:LIM:NEG"} {
		in.guard(root+header, true, func(string) failure {
			if in.otherMode {
				return execution
			}
			return fine
		})
	}
	in.meters("MEAS:VOLT", "MEAS:CURR")
	in.watchdog()
}

func it6000(in *Instrument) {
	_, _, w := in.limits()
	in.remoteAndLocal()
	in.voltagePriority("", "VOLT")
	in.level("POW:LIM", &in.giveWatts, w, "")
	in.level("POW:LIM:NEG", &in.drawWatts, -w, "")
	in.output("OUTP", "1 ON", "0 OFF", true)
	in.errorQueue("%d, %q")
}

func rp7900(in *Instrument) {
	v, _, _ := in.limits()
	in.voltagePriority("SOUR:", "VOLT:LEV")
	in.level("SOUR:VOLT:PROT", &in.tripVolts, 1.2*v, "")
	in.output("OUTP:STAT", "1 ON", "0 OFF", true)
	in.register("STAT:QUES:COND", [alarms]int{Overvoltage: 1, Overcurrent: 2, Overtemperature: 16, starved: 1 << 11}, 0)
	in.errorQueue("%+d,%q")
}

func chroma(in *Instrument) {
	_, a, _ := in.limits()
	in.commands["CONF:REM"] = command{always: true, set: func(argument string) failure {
		in.remote = argument == "ON"
		return fine
	}}
	in.choice("MODE", &in.otherMode, "CRH CCL CCM CVH CPH", "CCH")
	in.level("CURR:STAT:L1", &in.drawAmps, a, "")
	in.output("LOAD", "ON 1", "OFF 0", false)
	in.meters("MEAS:VOLT", "MEAS:CURR")
}

// smallLoad defines what the bench-top loads share.
func (in *Instrument) smallLoad(level, ampRange string) {
	_, a, _ := in.limits()
	in.level(ampRange, &in.ampRange, a, "")
	in.level(level, &in.drawAmps, a, "")
	in.guard(level, false, in.withinRange)
	in.meters("MEAS:VOLT", "MEAS:CURR")
}

var loadAlarms = [alarms]int{Overvoltage: 1<<12 | 1<<13, Overcurrent: 2 | 1<<13, Overtemperature: 1 << 13}

func it8800(in *Instrument) {
	v, _, w := in.limits()
	in.remoteAndLocal()
	in.smallLoad("CURR", "CURR:RANG")
	in.choice("FUNC", &in.otherMode, "RESISTANCE RES VOLT POW", "CURRENT CURR")
	in.level("VOLT", new(float64), v, "")
	in.level("POW", new(float64), w, "")
	in.output("INP", "1 ON", "0 OFF", true)
	in.action("PROT:CLE", in.clearAlarms)
	in.register("STAT:QUES:COND", loadAlarms, 0)
	in.errorQueue("%d,%q")
}

func rigol(in *Instrument) {
	in.smallLoad("SOUR:CURR:LEV:IMM", "SOUR:CURR:RANG")
	in.choice("SOUR:FUNC", &in.otherMode, "CR RES VOLT POW", "CC CURR")
	in.output("SOUR:INP:STAT", "1 ON", "0 OFF", false)
	in.register("STAT:QUES:COND", loadAlarms, 0)
	in.errorQueue("%d,%q")
}

func siglent(in *Instrument) {
	in.smallLoad("SOUR:CURR:LEV:IMM", "SOUR:CURR:IRANG")
	in.level("SOUR:CURR:VRANG", &in.voltRange, 150, "")
	in.choice("SOUR:FUNC", &in.otherMode, "RESISTANCE RES VOLT POW", "CURRENT CURR")
	in.output("SOUR:INP:STAT", "1 ON", "0 OFF", false)
}
