package profiles

import "fmt"

// Vehicle is a vehicle that the bench plays.
type Vehicle struct {
	Party

	// Departure is announced to the charger; 0 announces none.
	Departure Duration      `toml:"departure" max:"1000h"`
	Ramp      AmpsPerSecond `toml:"ramp" min:"0.1 A/s" max:"100 kA/s"`
	Battery   Battery       `toml:"battery"`

	// ID is the EVCCID of DIN 70121 and ISO 15118-2; by default the interface's MAC address.
	ID Hex `toml:"id,omitempty"`
	// Offer replaces the handshake's list.
	Offer []AppProtocol `toml:"offer,omitempty"`
	// Pace is the wait from a response to a request of the same kind, and Gap that to any other.
	Pace   Duration      `toml:"pace,omitempty" max:"10m"`
	Gap    Duration      `toml:"gap,omitempty" max:"10m"`
	Timers VehicleTimers `toml:"timers,omitempty"`

	// Contract says how a vehicle that pays by contract comes by it: it has one, or first installs or updates one.
	Contract string `toml:"contract,omitempty" of:"present,install,update"`

	// PreferTLS asks for TLS whatever the protocol, and goes on without it.
	PreferTLS bool `toml:"prefer_tls,omitempty"`
	// AuthorizeOnly makes an AC vehicle end its session once it is authorized, and charge by the duty cycle.
	AuthorizeOnly bool `toml:"authorize_only,omitempty"`
	// RepeatSDP is how often it asks for a charger again while it is charging.
	RepeatSDP Duration `toml:"repeat_sdp,omitempty" max:"1h"`

	SkipWeldingDetection bool `toml:"skip_welding_detection,omitempty"`
	StopAfterFailure     bool `toml:"stop_after_failure,omitempty"`
	CheapestSchedule     bool `toml:"cheapest_schedule,omitempty"`

	ISO20 VehicleISO20 `toml:"iso20,omitempty"`
	Grid  Grid         `toml:"grid,omitempty"`
	DER   Inverter     `toml:"der,omitempty"`
}

// An AppProtocol is one entry of the handshake.
type AppProtocol struct {
	Namespace string `toml:"namespace"`
	Major     int64  `toml:"major" max:"4294967295"`
	Minor     int64  `toml:"minor" max:"4294967295"`
	SchemaID  int    `toml:"schema_id" max:"255"`
	Priority  int    `toml:"priority" min:"1" max:"20"`
}

// VehicleTimers say how long a vehicle waits. One that is left out has the protocol's value.
type VehicleTimers struct {
	SDP              Duration            `toml:"sdp,omitempty"`
	SDPAttempts      int                 `toml:"sdp_attempts,omitempty" max:"100000"`
	Setup            Duration            `toml:"setup,omitempty"`
	Response         Duration            `toml:"response,omitempty"`
	Responses        map[string]Duration `toml:"responses,omitempty"` // by the pair's name, such as CurrentDemand
	Ongoing          Duration            `toml:"ongoing,omitempty"`
	CableCheck       Duration            `toml:"cable_check,omitempty"`
	PreCharge        Duration            `toml:"pre_charge,omitempty"`
	ReadyToCharge    Duration            `toml:"ready_to_charge,omitempty"`
	WeldingDetection Duration            `toml:"welding_detection,omitempty"`
}

// Battery is a vehicle's battery. Its voltage at rest rises evenly from empty to full.
type Battery struct {
	Capacity     WattHours `toml:"capacity" min:"1 Wh" max:"10 MWh"`
	SoC          Percent   `toml:"soc" max:"100 %"`
	MinSoC       Percent   `toml:"min_soc" max:"100 %"`
	TargetSoC    Percent   `toml:"target_soc" max:"100 %"`
	TaperSoC     Percent   `toml:"taper_soc" max:"100 %"` // above it the current falls, to a tenth when full
	EmptyVoltage Volts     `toml:"empty_voltage" min:"1 V" max:"1500 V"`
	FullVoltage  Volts     `toml:"full_voltage" min:"1 V" max:"1500 V"`
	Resistance   Ohms      `toml:"resistance" max:"10 ohm"`
}

// LoadVehicle reads a built-in by its name, or else a file.
func LoadVehicle(name string, settings ...Setting) (*Vehicle, error) {
	v := new(Vehicle)
	return v, load(v, Vehicles, name, settings)
}

func (v *Vehicle) check(d *decoder) {
	v.Party.check(d)
	if len(v.ID) > 8 {
		d.rejectf("id", "an EVCCID has at most 8 bytes, not %d", len(v.ID))
	}
	for i, entry := range v.Offer {
		if entry.Namespace == "" || entry.Priority == 0 {
			d.rejectf(fmt.Sprintf("offer.%d", i+1), "an entry needs a namespace and a priority")
		}
	}
	v.Grid.sort()
	b := v.Battery
	if b.EmptyVoltage > b.FullVoltage {
		d.rejectf(d.later("battery.empty_voltage", "battery.full_voltage"),
			"full_voltage, %v, is below empty_voltage, %v", b.FullVoltage, b.EmptyVoltage)
	}
	if !v.IsAC() && b.FullVoltage > v.Limits.MaxVoltage {
		d.rejectf(d.later("battery.full_voltage", "limits.max_voltage"),
			"battery.full_voltage, %v, is above limits.max_voltage, %v; change both", b.FullVoltage, v.Limits.MaxVoltage)
	}
}
