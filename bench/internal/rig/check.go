package rig

import (
	"errors"
	"slices"

	"v2gbench/cp/frontend"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/port"
	"v2gbench/instruments/scpi"
	"v2gbench/profiles"
)

// GPIO is the driver of relays and inputs on the board's own pins.
const GPIO = "gpio"

// Two relay boards differ from the rest.
const (
	holdingRelays = "waveshare" // it has a timer and inputs
	muteRelays    = "lcus"      // it never replies
)

// Check finds the mistakes of a rig file that only the drivers know of, and gives their names the drivers' spelling.
// It opens nothing.
func Check(r *profiles.Rig) error {
	if err := errors.Join(checkEnd(r, &r.Vehicle, "vehicle"), checkEnd(r, &r.Charger, "charger")); err != nil {
		return err
	}
	return errors.Join(checkParts(r, &r.Vehicle, "vehicle"), checkParts(r, &r.Charger, "charger"), checkUses(r))
}

func checkEnd(r *profiles.Rig, e *profiles.End, end string) error {
	pilots := frontend.Drivers()
	if !r.Emulated {
		pilots = slices.DeleteFunc(pilots, func(name string) bool { return name == frontend.Ideal })
	}
	var errs []error
	for _, device := range []struct {
		key     string
		driver  *profiles.Driver
		address string
		valid   []string
	}{
		{"pilot", &e.Pilot.Driver, e.Pilot.Address, pilots},
		{"power", &e.Power.Driver, e.Power.Address, catalog.Drivers(catalog.Stage)},
		{"relays", &e.Relays.Driver, e.Relays.Address, append(catalog.Drivers(catalog.Relays), GPIO)},
		{"meter", &e.Meter.Driver, e.Meter.Address, catalog.Drivers(catalog.DCMeter)},
		{"ac_meter", &e.ACMeter.Driver, e.ACMeter.Address, catalog.Drivers(catalog.ACMeter)},
		{"insulation", &e.Insulation.Driver, e.Insulation.Address, catalog.Drivers(catalog.Insulation)},
	} {
		key := end + "." + device.key
		if *device.driver == "" && device.address != "" && (device.key != "power" || e.Power.Table == "") {
			errs = append(errs, r.Errorf(key, "it has an address and no driver; add one, such as driver = %q", device.valid[0]))
		}
		if !device.driver.Fitted() {
			continue
		}
		name, err := r.OneOf(key+".driver", string(*device.driver), device.valid)
		if *device.driver = profiles.Driver(name); err == nil && !r.Emulated && name != GPIO && name != frontend.Direct {
			if _, err = port.Parse(device.address, "9600 8N1"); err != nil {
				err = r.Errorf(key+".address", "%v", err)
			}
		}
		errs = append(errs, err)
	}
	if e.Power.Table != "" {
		if _, err := scpi.Load(string(e.Power.Table)); err != nil {
			errs = append(errs, r.Errorf(end+".power.table", "%v", err))
		} else if _, err := port.Parse(e.Power.Address, "9600"); err != nil && !r.Emulated && !e.Power.Driver.Fitted() {
			errs = append(errs, r.Errorf(end+".power.address", "%v", err))
		} else if r.Emulated && !e.Power.Driver.Fitted() {
			errs = append(errs, r.Errorf(end+".power.table", "to emulate it, also name the family that it is like as driver"))
		}
	}
	return errors.Join(errs...)
}

// Fit says whether a checked rig can play the role for the service.
func (c Config) Fit() error {
	wired, key := c.Wired()
	other := &c.Rig.Vehicle
	if wired == other {
		other = &c.Rig.Charger
	}
	switch {
	case !wired.Pilot.Driver.Fitted() && other.Pilot.Driver.Fitted():
		return c.Rig.Errorf(key, "this rig is wired only for the other role; give the other --role, or add [%s.pilot]", key)
	case !c.Digital && !wired.Pilot.Driver.Fitted():
		return c.Rig.Errorf(key+".pilot", "charging with no protocol needs a pilot, and this rig has none")
	case c.Digital && !c.Rig.Emulated && c.Interface() == "":
		return c.Rig.Errorf("interface", "this rig needs an Ethernet interface; name it with --interface")
	case wired.HasPower() && c.Service.IsAC() && wired.Relays.ACContactor == 0:
		return c.Rig.Errorf(key+".relays", "the profile is for AC, and this rig's power path is for DC; take a DC profile, or add ac_contactor")
	case wired.HasPower() && !c.Service.IsAC() && !wired.Power.Fitted():
		return c.Rig.Errorf(key+".power", "the profile is for DC, and this rig's power path is for AC; take an AC profile, or add a load or supply")
	}
	return nil
}
