package rig

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"v2gbench/cp/frontend"
	"v2gbench/instruments/port"
	"v2gbench/profiles"
)

// A use is one key of a rig file that takes a port or a pin for itself.
type use struct {
	key    string // below the end, such as "power.address"
	thing  string // the same for every way of writing it
	as     string // what it is used as; the two ends must agree on this
	output bool
}

// thingAt names the device at an address, or returns "" if there is none.
func thingAt(address string) string {
	a, err := port.Parse(address, "9600")
	if err != nil {
		return ""
	}
	return a.Device()
}

// pinName lets "17" and "gpio17" stand for "GPIO17", as the drivers do.
func pinName(name string) string {
	if name = strings.ToUpper(name); strings.Trim(name, "0123456789") == "" {
		return "GPIO" + name
	}
	return name
}

func uses(e *profiles.End) (list []use) {
	device := func(key string, driver profiles.Driver, address string, output bool) {
		if thing := thingAt(address); driver.Fitted() && driver != GPIO && driver != frontend.Direct && thing != "" {
			list = append(list, use{key + ".address", thing, "the port of " + string(driver), output})
		}
	}
	device("pilot", e.Pilot.Driver, e.Pilot.Address, true)
	device("power", stageDevice(e.Power).Driver, e.Power.Address, true)
	device("relays", e.Relays.Driver, e.Relays.Address, true)
	device("meter", e.Meter.Driver, e.Meter.Address, false)
	device("ac_meter", e.ACMeter.Driver, e.ACMeter.Address, false)
	device("insulation", e.Insulation.Driver, e.Insulation.Address, true)

	pin := func(key, name, as string, output bool) {
		if name != "" {
			list = append(list, use{key, pinName(name), as, output})
		}
	}
	sense := map[bool]string{false: "an active-high ", true: "an active-low "}
	if e.Relays.Driver == GPIO {
		for i, name := range e.Relays.Pins {
			pin(fmt.Sprint("relays.pins.", i+1), name, sense[e.Relays.ActiveLow]+"relay", true)
		}
	}
	if e.Inputs.Driver == GPIO {
		for i, name := range e.Inputs.Pins {
			pin(fmt.Sprint("inputs.pins.", i+1), name, sense[e.Inputs.ActiveLow]+"input", false)
		}
	}
	pin("dead_man.pin", e.DeadMan.Pin, "a dead-man", true)
	if e.Modem.Driver.Fitted() {
		pin("modem.reset_pin", e.Modem.ResetPin, "a modem's reset", false)
	}
	if e.Pilot.Driver.Fitted() {
		pin("pilot.reset_pin", e.Pilot.ResetPin, "a front end's reset", false)
	}
	if d := e.Pilot.Direct; e.Pilot.Driver == frontend.Direct {
		if d.SPI != "" {
			list = append(list, use{"pilot.direct.spi", d.SPI, "the pilot's converter", true})
		}
		for _, p := range [][2]string{
			{"pwm", d.PWM}, {"generator", d.Generator}, {"permanent", d.Permanent}, {"c", d.C}, {"d", d.D},
			{"diode_short", d.DiodeShort}, {"short", d.Short}, {"edges", d.Edges},
		} {
			pin("pilot.direct."+p[0], p[1], "the pilot's "+p[0], true)
		}
		for i, plug := range d.Plugs {
			pin(fmt.Sprintf("pilot.direct.plug.%d.pin", i+1), plug.Pin, "a PP resistor", true)
		}
	}
	return list
}

func stageDevice(p profiles.Power) profiles.Device {
	return profiles.Device{Driver: cmp.Or(profiles.Driver(p.Table), p.Driver), Address: p.Address}
}

// checkUses gives each port and pin one job. The ends may share one, but only as the same thing: what is "off" for one
// end must not be "on" for the other.
func checkUses(r *profiles.Rig) error {
	var errs []error
	vehicle, charger := uses(&r.Vehicle), uses(&r.Charger)
	for i, list := range [][]use{vehicle, charger} {
		end := [...]string{"vehicle.", "charger."}[i]
		for j, u := range list {
			same := func(o use) bool { return o.thing == u.thing }
			if k := slices.IndexFunc(list[:j], same); k >= 0 {
				errs = append(errs, r.Errorf(end+u.key, "%s is also %s; each device needs a port of its own, and each pin has one job", u.thing, end+list[k].key))
			} else if k := slices.IndexFunc(vehicle, same); i == 1 && k >= 0 && vehicle[k].as != u.as {
				errs = append(errs, r.Errorf(end+u.key, "%s is %s here, and %s in vehicle.%s; the ends may share it only as the same thing",
					u.thing, u.as, vehicle[k].as, vehicle[k].key))
			}
		}
	}
	return errors.Join(errs...)
}

// checkParts finds what would otherwise fail only once the rig is opened, or be left out without a word.
func checkParts(r *profiles.Rig, e *profiles.End, end string) error {
	warning, fault := insulationLevels(e.Insulation)
	d, isDirect := e.Pilot.Direct, e.Pilot.Driver == frontend.Direct && !r.Emulated
	var errs []error
	for _, c := range []struct {
		wrong     bool
		key, text string
	}{
		{e.Inputs.Driver == "relays" && e.Relays.Driver != holdingRelays && !r.Emulated,
			"inputs.driver", `only a waveshare relay board has inputs; wire them to pins, with driver = "gpio"`},
		{e.Relays.Driver == GPIO && len(e.Relays.Pins) == 0, "relays", `name the pins, as in pins = ["GPIO17"]`},
		{e.Insulation.Driver.Fitted() && warning < fault, "insulation", "warning is below fault; the warning comes first, at the higher resistance"},
		{e.Meter.Driver.Fitted() && e.Power.Driver == "" && e.Power.Table == "", "meter", "a DC meter is read only with a load or supply; add one, or take the meter out"},
		{e.Pilot.Driver == frontend.Chargebyte && end == "vehicle", "pilot.driver", "a chargebyte board is a charger's; move it to [charger.pilot]"},
		{isDirect && (d.SPI == "" || d.ADC == ""), "pilot.direct", `name the converter, as in spi = "/dev/spidev1.0" and adc = "MCP3208"`},
		{isDirect && end == "vehicle" && (d.Permanent == "" || d.C == "" || d.Edges == ""), "pilot.direct", "a vehicle needs the pins permanent, c and edges"},
		{isDirect && end == "charger" && d.PWM == "", "pilot.direct", `a charger needs a PWM pin, as in pwm = "GPIO12"`},
		{isDirect && end == "vehicle" && d.Generator == "" && r.Charger.Pilot.Driver == frontend.Direct && r.Charger.Pilot.Direct.SPI == d.SPI,
			"pilot.direct", "this circuit also plays the charger, so the vehicle needs the pin generator, to take the PWM off the pilot"},
	} {
		if c.wrong {
			errs = append(errs, r.Errorf(end+"."+c.key, "%s", c.text))
		}
	}
	return errors.Join(errs...)
}
