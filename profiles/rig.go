package profiles

import (
	"fmt"
	"reflect"
	"time"
)

// Rig says what is wired. It may have an end for each role; a run uses one.
type Rig struct {
	Header

	// Emulated runs the drivers against emulators on a physical model, with a virtual device under test.
	Emulated bool `toml:"emulated"`
	// Interface is the Ethernet interface of either end that names none of its own.
	Interface string `toml:"interface,omitempty"`

	Safety  Safety `toml:"safety"`
	Vehicle End    `toml:"vehicle,omitempty"`
	Charger End    `toml:"charger,omitempty"`
}

// Safety holds what the supervisor enforces, in the units of the wire. Only a rig file can loosen it.
type Safety struct {
	MaxVoltage Volts `toml:"max_voltage,omitempty" min:"1 V" max:"1500 V"`
	MaxCurrent Amps  `toml:"max_current,omitempty" min:"0.1 A" max:"3500 A"`
	MaxPower   Watts `toml:"max_power,omitempty" min:"1 W" max:"5 MW"`

	ClosingDifference Volts    `toml:"closing_difference" min:"0.1 V" max:"100 V"`
	OpeningCurrent    Amps     `toml:"opening_current" min:"0.6 A" max:"100 A"`
	SafeVoltage       Volts    `toml:"safe_voltage" min:"1 V" max:"60 V"`
	DischargeTime     Duration `toml:"discharge_time" min:"100ms" max:"5m"`
	StaleAfter        Duration `toml:"stale_after" min:"250ms" max:"10s"`
	AcceptNoDeadMan   bool     `toml:"accept_no_dead_man"`
}

// End is the devices with which the bench plays one role. A device with no driver, or the driver "none", is not there.
type End struct {
	Interface  string   `toml:"interface,omitempty"`
	Modem      Modem    `toml:"modem,omitempty"`
	Pilot      Pilot    `toml:"pilot,omitempty"`
	Power      Power    `toml:"power,omitempty"`
	Relays     Relays   `toml:"relays,omitempty"`
	Inputs     Inputs   `toml:"inputs,omitempty"`
	DeadMan    DeadMan  `toml:"dead_man,omitempty"`
	Meter      Device   `toml:"meter,omitempty"`
	ACMeter    Device   `toml:"ac_meter,omitempty"`
	Insulation Monitor  `toml:"insulation,omitempty"`
	Accuracy   Accuracy `toml:"accuracy,omitempty"`
}

// Accuracy is how far a reading of the end's stage or meters may be from the truth: a part of the reading, plus so many
// volts or amps on the wire. What is left out has a default.
type Accuracy struct {
	Reading Percent `toml:"reading,omitempty" min:"0.001 %" max:"10 %"`
	Voltage Volts   `toml:"voltage,omitempty" min:"0.001 V" max:"50 V"`
	Current Amps    `toml:"current,omitempty" min:"0.001 A" max:"50 A"`
}

// A Driver names a device's driver.
type Driver string

// Fitted reports whether there is a device.
func (d Driver) Fitted() bool { return d != "" && fold(string(d)) != "none" }

// Device is anything on a serial line or a socket.
type Device struct {
	Driver  Driver `toml:"driver,omitempty"`
	Address string `toml:"address,omitempty"`
	Unit    int    `toml:"unit,omitempty" max:"247"` // Modbus
}

// Modem is the Green PHY modem behind the interface.
type Modem struct {
	Driver   Driver `toml:"driver,omitempty" of:"none,auto,qualcomm,lumissil,vertexcom,generic"`
	ResetPin string `toml:"reset_pin,omitempty"` // active low
}

// Pilot is the front end on CP and PP.
type Pilot struct {
	Driver    Driver   `toml:"driver,omitempty"`
	Address   string   `toml:"address,omitempty"`
	Connector string   `toml:"connector,omitempty" of:"type2,type1"`
	Inlet     Ohms     `toml:"inlet,omitempty"`
	Socket    bool     `toml:"socket,omitempty"`
	Timeout   Duration `toml:"timeout,omitempty" max:"5s"`
	ResetPin  string   `toml:"reset_pin,omitempty"` // active low

	VoltsPerUnit Volts    `toml:"volts_per_unit,omitempty"`
	DutyPerUnit  Percent  `toml:"duty_per_unit,omitempty"`
	Latency      Duration `toml:"latency,omitempty" max:"5s"`

	Direct Direct `toml:"direct,omitempty"`
}

// Direct is the wiring of the pilot circuit on a Pi's own pins.
type Direct struct {
	SPI   string   `toml:"spi,omitempty"`
	ADC   string   `toml:"adc,omitempty" of:"MCP3008,MCP3202,MCP3208"`
	Clock Hertz    `toml:"clock,omitempty"`
	CP    Channel  `toml:"cp,omitempty"`
	PP    *Channel `toml:"pp"`

	PWM        string `toml:"pwm,omitempty"`
	Generator  string `toml:"generator,omitempty"`
	Plugs      []Plug `toml:"plug,omitempty"`
	Permanent  string `toml:"permanent,omitempty"`
	C          string `toml:"c,omitempty"`
	D          string `toml:"d,omitempty"`
	DiodeShort string `toml:"diode_short,omitempty"`
	Short      string `toml:"short,omitempty"`
	Edges      string `toml:"edges,omitempty"`
}

// Channel is an input of the converter, with none or two points of calibration.
type Channel struct {
	Channel     int     `toml:"channel" max:"7"`
	Calibration []Point `toml:"calibration,omitempty"`
}

// Point is a known voltage and what the converter read for it.
type Point struct {
	Voltage Volts   `toml:"voltage" min:"-20 V" max:"20 V"`
	Counts  float64 `toml:"counts" max:"4095"`
}

// Plug is a resistor that a pin switches from PP to PE.
type Plug struct {
	Resistance Ohms   `toml:"resistance" min:"1 ohm"`
	Pin        string `toml:"pin"`
}

// Power is the DC load, supply or bidirectional unit.
type Power struct {
	Driver  Driver `toml:"driver,omitempty"`
	Table   Path   `toml:"table,omitempty"` // the user's own commands, in place of a driver
	Address string `toml:"address,omitempty"`
	// The volts and amps in messages for each one on the wire.
	VoltageScale float64 `toml:"voltage_scale,omitempty" min:"1" max:"1000"`
	CurrentScale float64 `toml:"current_scale,omitempty" min:"1" max:"10000"`
}

// Fitted reports whether there is a stage.
func (p Power) Fitted() bool { return p.Driver.Fitted() || p.Table != "" }

// Relays is a relay board, or pins that drive relays. Channels count from 1, and 0 is not wired.
type Relays struct {
	Device
	Channels  int      `toml:"channels,omitempty" max:"32"`
	Pins      []string `toml:"pins,omitempty"`
	ActiveLow bool     `toml:"active_low,omitempty"`

	Contactor   int `toml:"contactor,omitempty" max:"32"`
	ACContactor int `toml:"ac_contactor,omitempty" max:"32"`
	Discharge   int `toml:"discharge,omitempty" max:"32"`
}

// Inputs are pins, or those of the relay board. Each is active while its contact is closed.
type Inputs struct {
	Driver    Driver   `toml:"driver,omitempty" of:"none,gpio,relays"`
	Pins      []string `toml:"pins,omitempty"`
	ActiveLow bool     `toml:"active_low,omitempty"`

	Contactor     int `toml:"contactor,omitempty" max:"32"`
	ACContactor   int `toml:"ac_contactor,omitempty" max:"32"`
	EmergencyStop int `toml:"emergency_stop,omitempty" max:"32"`
	Interlock     int `toml:"interlock,omitempty" max:"32"`
}

// DeadMan is a pin whose edges keep the contactors' supply on.
type DeadMan struct {
	Pin string `toml:"pin,omitempty"`
}

// Monitor is an insulation monitor.
type Monitor struct {
	Device
	Warning Ohms `toml:"warning,omitempty" min:"1 kohm" max:"10 Mohm"`
	Fault   Ohms `toml:"fault,omitempty" min:"1 kohm" max:"10 Mohm"`
}

// LoadRig reads a built-in by its name, or else a file.
func LoadRig(name string, settings ...Setting) (*Rig, error) {
	blank := func() *Rig {
		return &Rig{Safety: Safety{
			ClosingDifference: 20, OpeningCurrent: 5, SafeVoltage: 60, DischargeTime: Duration(10 * time.Second), StaleAfter: Duration(time.Second),
		}}
	}
	r := blank()
	if err := load(r, Rigs, name, settings); err != nil || len(settings) == 0 {
		return r, err
	}
	written := blank()
	_ = load(written, Rigs, name, nil) // the settings may be what completes it
	return r, r.keeps(written)
}

// keeps refuses settings that loosen the file's safety.
func (r *Rig) keeps(written *Rig) error {
	for key, ends := range map[string][2]End{"vehicle": {r.Vehicle, written.Vehicle}, "charger": {r.Charger, written.Charger}} {
		guards := func(e End) []any {
			e.Relays.Address = "" // a port may move; what is switched, and in which sense, may not
			return []any{
				e.Relays, e.Inputs, e.DeadMan, e.Insulation.Driver, e.Insulation.Fault,
				e.Meter.Driver.Fitted(), e.ACMeter.Driver.Fitted(), e.Power.Fitted(), e.Power.Table, e.Power.VoltageScale, e.Power.CurrentScale,
			}
		}
		if !r.Emulated && ends[1].HasPower() && !reflect.DeepEqual(guards(ends[0]), guards(ends[1])) {
			return r.Errorf(key, "a setting may only tighten the rig's safety; change relays, inputs, dead-man, meters, insulation monitor, table and scale in the rig file")
		}
	}
	now, file := r.Safety, written.Safety
	for _, key := range []struct {
		name   string
		looser bool
	}{
		{"max_voltage", now.MaxVoltage > file.MaxVoltage}, {"max_current", now.MaxCurrent > file.MaxCurrent},
		{"max_power", now.MaxPower > file.MaxPower}, {"closing_difference", now.ClosingDifference > file.ClosingDifference},
		{"opening_current", now.OpeningCurrent > file.OpeningCurrent}, {"safe_voltage", now.SafeVoltage > file.SafeVoltage},
		{"discharge_time", now.DischargeTime > file.DischargeTime}, {"stale_after", now.StaleAfter > file.StaleAfter},
		{"accept_no_dead_man", now.AcceptNoDeadMan && !file.AcceptNoDeadMan},
	} {
		if key.looser {
			return r.Errorf("safety."+key.name, "a setting may only tighten the rig's safety; change the rig file")
		}
	}
	return nil
}

func (*Rig) fallback(func(string) string) string { return "" }

func (r *Rig) check(d *decoder) {
	r.Vehicle.check(d, "vehicle", r)
	r.Charger.check(d, "charger", r)
}

// HasPower reports whether the end can switch or drive power.
func (e *End) HasPower() bool {
	return e.Power.Fitted() || e.Relays.Driver.Fitted() && e.Relays.Contactor+e.Relays.ACContactor > 0
}

func (e *End) check(d *decoder, path string, r *Rig) {
	if s := r.Safety; e.HasPower() && (s.MaxVoltage == 0 || s.MaxCurrent == 0 || s.MaxPower == 0) {
		d.rejectf("safety", "a rig with a power path must give max_voltage, max_current and max_power")
	}
	if e.HasPower() && !e.Pilot.Driver.Fitted() {
		d.rejectf(path, "a power path needs a pilot, without which nothing would open it when the plug is pulled; add [%s.pilot]", path)
	}
	if e.Relays.Contactor != 0 && e.Relays.Driver.Fitted() && !e.Power.Fitted() {
		d.rejectf(path+".relays.contactor", "a DC contactor needs a load or supply behind it; add [%s.power]", path)
	}
	channels := len(e.Relays.Pins)
	if fold(string(e.Relays.Driver)) != "gpio" {
		if channels = e.Relays.Channels; channels == 0 {
			channels = 8
		}
	}
	if e.Relays.Driver.Fitted() {
		checkChannels(d, path+".relays", channels, []channel{
			{"contactor", e.Relays.Contactor}, {"ac_contactor", e.Relays.ACContactor}, {"discharge", e.Relays.Discharge},
		})
	} else if e.Relays.Driver == "" && e.Relays.Contactor+e.Relays.ACContactor+e.Relays.Discharge > 0 {
		d.rejectf(path+".relays", `name the driver, such as driver = "gpio"`)
	}
	e.Inputs.check(d, path+".inputs", channels)
	direct := e.Pilot.Direct
	for key, input := range map[string]*Channel{"cp": &direct.CP, "pp": direct.PP} {
		if input != nil && len(input.Calibration) != 0 && len(input.Calibration) != 2 {
			d.rejectf(fmt.Sprintf("%s.pilot.direct.%s.calibration", path, key), "give two points, or none")
		}
	}
}

func (in Inputs) check(d *decoder, path string, onBoard int) {
	wired := []channel{
		{"contactor", in.Contactor}, {"ac_contactor", in.ACContactor}, {"emergency_stop", in.EmergencyStop}, {"interlock", in.Interlock},
	}
	switch {
	case in.Driver == "gpio":
		checkChannels(d, path, len(in.Pins), wired)
	case in.Driver == "relays":
		checkChannels(d, path, onBoard, wired)
	case in.Driver == "" && in.Contactor+in.ACContactor+in.EmergencyStop+in.Interlock > 0:
		d.rejectf(path, `name the driver: "gpio", or "relays" for the relay board's inputs`)
	}
}

type channel struct {
	key    string
	number int
}

func checkChannels(d *decoder, path string, count int, channels []channel) {
	used := map[int]string{}
	for _, c := range channels {
		if c.number > count {
			d.rejectf(path+"."+c.key, "there is no channel %d, since there are %d; channels count from 1, in the order of pins", c.number, count)
		} else if other, taken := used[c.number]; taken && c.number != 0 {
			d.rejectf(path+"."+c.key, "channel %d is also %s", c.number, other)
		}
		used[c.number] = c.key
	}
}
