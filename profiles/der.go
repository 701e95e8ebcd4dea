package profiles

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Inverter is a vehicle's part in AC DER.
type Inverter struct {
	MaxReactivePower Vars     `toml:"max_reactive_power,omitempty" max:"1 Mvar"`
	Lacks            []string `toml:"lacks,omitempty" of:"frequency-watt,volt-watt,volt-var,watt-var,watt-cos-phi,trip,enter-service,ride-through,zero-current,power-factor,reactive-power,active-power,max-discharge"`
}

// DER is the grid support that a charger commands. Percentages are of the vehicle's rated discharge power.
// Negative active power feeds the grid, and negative reactive power is injected.
type DER struct {
	// Functions lists those of the settings below that are on. Set points are on whenever they are given.
	Functions []string `toml:"functions,omitempty" of:"frequency-watt,volt-watt,volt-var,watt-var,watt-cos-phi,trip,enter-service,ride-through,zero-current"`
	SetPoints

	OverFrequency  *Droop        `toml:"over_frequency"`
	UnderFrequency *Droop        `toml:"under_frequency"`
	VoltWatt       *Curve        `toml:"volt_watt"`
	VoltVar        *Curve        `toml:"volt_var"`
	WattVar        *Curve        `toml:"watt_var"`
	WattCosPhi     *Curve        `toml:"watt_cos_phi"`
	EnterService   *EnterService `toml:"enter_service"`
	Trips          []Trip        `toml:"trip,omitempty"`
	RideThrough    []RideThrough `toml:"ride_through,omitempty"`
	ZeroCurrent    []ZeroCurrent `toml:"zero_current,omitempty"`

	Changes []DERChange `toml:"change,omitempty"`
}

// SetPoints are the commands that can change while the vehicle charges.
type SetPoints struct {
	PermitService *bool    `toml:"permit_service"`
	ActivePower   *Watts   `toml:"active_power" min:"-1 MW" max:"1 MW"`
	MaxDischarge  *Percent `toml:"max_discharge" max:"100 %"`
	ReactivePower *Vars    `toml:"reactive_power" min:"-1 Mvar" max:"1 Mvar"`
	PowerFactor   *float64 `toml:"power_factor" min:"-1" max:"1"` // negative to inject
}

// A DERChange gives new set points at a time in the charge loop. With Release, the old ones end first.
type DERChange struct {
	At      Duration `toml:"at" max:"1000h"`
	Release bool     `toml:"release,omitempty"`
	SetPoints
}

// A Droop shifts the power by all of its reference for a deviation of Droop, of the nominal frequency, past Start.
type Droop struct {
	Start     Hertz    `toml:"start" min:"40 Hz" max:"70 Hz"`
	Droop     Percent  `toml:"droop" min:"0.1 %" max:"100 %"`
	Momentary bool     `toml:"momentary,omitempty"`
	Response  Duration `toml:"response,omitempty" max:"1h"`
	Stop      Hertz    `toml:"stop,omitempty" max:"70 Hz"`
	Hold      Duration `toml:"hold,omitempty" max:"1h"`
	Delay     Duration `toml:"delay,omitempty" max:"1h"`
}

// A Curve is followed to 90 % of a step within Response.
type Curve struct {
	Points    []CurvePoint `toml:"points"`
	Response  Duration     `toml:"response,omitempty" max:"1h"`
	Delay     Duration     `toml:"delay,omitempty" max:"1h"`
	MinCosPhi float64      `toml:"min_cos_phi,omitempty" max:"1"`
	LockIn    Volts        `toml:"lock_in,omitempty" max:"500 V"`
	LockOut   Volts        `toml:"lock_out,omitempty" max:"500 V"`
}

// A CurvePoint has the two values that its curve's name gives.
type CurvePoint struct {
	Voltage     *Volts   `toml:"voltage" max:"500 V"`
	Power       *Percent `toml:"power" min:"-100 %" max:"100 %"`
	Reactive    *Percent `toml:"reactive" min:"-100 %" max:"100 %"`
	PowerFactor *float64 `toml:"power_factor" min:"-1" max:"1"`
}

// Values returns those that are given, with their keys. The first is along the curve, and the second what it commands.
func (p CurvePoint) Values() (values []float64, keys []string) {
	for i, v := range []*float64{(*float64)(p.Voltage), (*float64)(p.Power), (*float64)(p.Reactive), p.PowerFactor} {
		if v != nil {
			values, keys = append(values, *v), append(keys, [...]string{"voltage", "power", "reactive", "power_factor"}[i])
		}
	}
	return values, keys
}

// EnterService says when a vehicle may begin to feed the grid.
type EnterService struct {
	MinVoltage   Volts    `toml:"min_voltage" max:"500 V"`
	MaxVoltage   Volts    `toml:"max_voltage" max:"500 V"`
	MinFrequency Hertz    `toml:"min_frequency" max:"70 Hz"`
	MaxFrequency Hertz    `toml:"max_frequency" max:"70 Hz"`
	Delay        Duration `toml:"delay" max:"1h"`
	RandomDelay  Duration `toml:"random_delay,omitempty" max:"1h"`
	Ramp         Duration `toml:"ramp" max:"1h"`
}

// A Trip says what a vehicle does once the grid has been past a voltage or a frequency, seen from the nominal one, for a time.
type Trip struct {
	Do        string   `toml:"do" of:"trip,cease,may-trip"`
	Voltage   *Volts   `toml:"voltage" max:"500 V"`
	Frequency *Hertz   `toml:"frequency" min:"40 Hz" max:"70 Hz"`
	After     Duration `toml:"after" max:"1h"`
}

// RideThrough asks for a reactive current of K times the deviation, past a voltage.
type RideThrough struct {
	Voltage Volts   `toml:"voltage" max:"500 V"`
	K       float64 `toml:"k" max:"10"`
}

// ZeroCurrent asks for none from one voltage until the grid has recovered to another.
type ZeroCurrent struct {
	Voltage  Volts `toml:"voltage" max:"500 V"`
	Recovery Volts `toml:"recovery,omitempty" max:"500 V"`
}

// Over reports whether a trip's level lies above the nominal one.
func (c *Charger) Over(t Trip) bool {
	return t.Voltage != nil && *t.Voltage > c.Limits.MaxVoltage || t.Frequency != nil && *t.Frequency > c.Grid.Frequency
}

func (c *Charger) checkDER(d *decoder) {
	g := &c.DER
	if !strings.HasPrefix(c.Service, "der") {
		return
	}
	given := map[string]bool{
		"frequency-watt": g.OverFrequency != nil || g.UnderFrequency != nil, "volt-watt": g.VoltWatt != nil, "volt-var": g.VoltVar != nil,
		"watt-var": g.WattVar != nil, "watt-cos-phi": g.WattCosPhi != nil, "trip": len(g.Trips) > 0, "enter-service": g.EnterService != nil,
		"ride-through": len(g.RideThrough) > 0, "zero-current": len(g.ZeroCurrent) > 0,
	}
	foreign := map[string][]string{"der-iec": {"trip", "enter-service"}, "der-sae": {"watt-cos-phi", "ride-through", "zero-current"}}[c.Service]
	curves := 0
	for _, name := range g.Functions {
		switch {
		case slices.Contains(foreign, name):
			d.rejectf("der.functions", "%s has no %s; take it off the list", c.Service, name)
		case !given[name]:
			d.rejectf("der.functions", "%s has no settings; `v2gbench show chargers/%s` has an example", name, c.Service)
		case strings.HasSuffix(name, "-var") || name == "watt-cos-phi":
			curves++
		}
	}
	if curves > 1 {
		d.rejectf("der.functions", "only one of volt-var, watt-var and watt-cos-phi can be on")
	}
	g.VoltWatt.check(d, "der.volt_watt", "voltage", "power")
	g.VoltVar.check(d, "der.volt_var", "voltage", "reactive")
	g.WattVar.check(d, "der.watt_var", "power", "reactive")
	g.WattCosPhi.check(d, "der.watt_cos_phi", "power", "power_factor")
	c.checkGridLimits(d)
	g.check(d, "der", c.Service)
	for i, change := range g.Changes {
		change.check(d, fmt.Sprintf("der.change.%d", i+1), c.Service)
	}
	slices.SortStableFunc(g.Changes, func(a, b DERChange) int { return cmp.Compare(a.At, b.At) })
}

// checkGridLimits holds each limit against the nominal grid, so that a profile moved to another grid does not trip at once.
func (c *Charger) checkGridLimits(d *decoder) {
	g, volts, hertz := &c.DER, c.Limits.MaxVoltage, c.Grid.Frequency
	on := func(name string) bool { return slices.Contains(g.Functions, name) }
	if f := g.OverFrequency; on("frequency-watt") && f != nil && (f.Start < hertz || f.Droop == 0) {
		d.rejectf("der.over_frequency", "give a droop, and a start at or above the grid's %v", hertz)
	}
	if f := g.UnderFrequency; on("frequency-watt") && f != nil && (f.Start > hertz || f.Start == 0 || f.Droop == 0) {
		d.rejectf("der.under_frequency", "give a droop, and a start at or below the grid's %v", hertz)
	}
	if e := g.EnterService; on("enter-service") && e != nil && (e.MinVoltage > e.MaxVoltage || e.MinFrequency > e.MaxFrequency || e.MaxVoltage == 0 || e.MaxFrequency == 0) {
		d.rejectf("der.enter_service", "give the least and the most of voltage and frequency, such as around %v and %v", volts, hertz)
	}
	if r := g.VoltWatt; c.Service == "der-iec" && r != nil && len(r.Points) == 2 && r.Points[0].Power != nil && r.Points[1].Power != nil &&
		(*r.Points[0].Power != 100 || *r.Points[1].Power != 0) || c.Service == "der-iec" && r != nil && len(r.Points) > 2 {
		d.rejectf("der.volt_watt.points", "der-iec can only go from 100 %% to 0 %%, in two points")
	}
	levels := map[string]int{}
	for i, t := range g.Trips {
		path, region := fmt.Sprintf("der.trip.%d", i+1), fmt.Sprint(t.Do, t.Voltage != nil, c.Over(t))
		switch levels[region]++; {
		case t.Do == "" || (t.Voltage == nil) == (t.Frequency == nil):
			d.rejectf(path, `say what happens, and at which voltage or frequency, as in { do = "trip", voltage = "288 V", after = "160ms" }`)
		case t.Do == "cease" && t.Voltage == nil:
			d.rejectf(path, "momentary cessation goes by voltage alone")
		case levels[region] > 5:
			d.rejectf(path, "a curve has room for 5 levels")
		}
	}
}

func (c *Curve) check(d *decoder, path string, keys ...string) {
	if c == nil {
		return
	}
	if len(c.Points) < 2 || len(c.Points) > 10 {
		d.rejectf(path+".points", "a curve has 2 to 10 points, not %d", len(c.Points))
	}
	last := 0.0
	for i, p := range c.Points {
		switch values, has := p.Values(); {
		case !slices.Equal(has, keys):
			d.rejectf(fmt.Sprintf("%s.points.%d", path, i+1), "a point of this curve has %s and %s", keys[0], keys[1])
		case i > 0 && values[0] <= last:
			d.rejectf(fmt.Sprintf("%s.points.%d", path, i+1), "its %s must be above that of the point before", keys[0])
		default:
			last = values[0]
		}
	}
}

func (s SetPoints) check(d *decoder, path, service string) {
	switch {
	case s.PowerFactor != nil && s.ReactivePower != nil:
		d.rejectf(path+".power_factor", "give either power_factor or reactive_power")
	case s.PowerFactor != nil && *s.PowerFactor == 0:
		d.rejectf(path+".power_factor", "0 is not possible; write it like 0.95, or -0.95 to inject")
	case service == "der-iec" && (s.PermitService != nil || s.ActivePower != nil):
		d.rejectf(path, "der-iec has neither permit_service nor active_power")
	}
}
