package profiles

// Conventions are the points of ISO 15118-20 on which devices differ, and that both ends have.
type Conventions struct {
	PositiveDischarge bool `toml:"positive_discharge,omitempty"`
	TimestampSeconds  bool `toml:"timestamp_seconds,omitempty"`
	SlopeIsDroop      bool `toml:"slope_is_droop,omitempty"`
}

// VehicleISO20 is what only a vehicle of ISO 15118-20 has.
type VehicleISO20 struct {
	Conventions

	EVCCID string `toml:"evccid,omitempty"`
	// TPM is the device, or an emulator's socket, into which a contract is installed.
	TPM Path `toml:"tpm,omitempty"`

	MainStream    bool `toml:"main_stream,omitempty"`
	NoStopProfile bool `toml:"no_stop_profile,omitempty"`
	DERNamespace  bool `toml:"der_namespace,omitempty"`
}

// ChargerISO20 is what only a charger of ISO 15118-20 has.
type ChargerISO20 struct {
	Conventions

	// OnlyControlMode offers the profile's control mode alone, and not the other after it.
	OnlyControlMode bool `toml:"only_control_mode,omitempty"`
	// Prices gives each price level, from 0, its price for a kilowatt-hour.
	Prices         []float64 `toml:"prices,omitempty" min:"-1000" max:"30000"`
	Currency       string    `toml:"currency,omitempty"`
	NoPrices       bool      `toml:"no_prices,omitempty"`
	PowerTolerance Watts     `toml:"power_tolerance,omitempty" max:"4.5 MW"`

	NoServiceRenegotiation bool     `toml:"no_service_renegotiation,omitempty"`
	NoStandby              bool     `toml:"no_standby,omitempty"`
	MaxStandby             Duration `toml:"max_standby,omitempty" max:"1000h"`
	StrictPause            bool     `toml:"strict_pause,omitempty"`

	Connector     int    `toml:"connector,omitempty" max:"255"`
	IslandingName string `toml:"islanding_name,omitempty"`
}

// MCSLevels gives the states of the virtual MCS lines their voltages, which are not public. One left out has none.
type MCSLevels struct {
	A  *Volts `toml:"a" max:"60 V"` // these six are of charge enable
	B0 *Volts `toml:"b0" max:"60 V"`
	B  *Volts `toml:"b" max:"60 V"`
	C  *Volts `toml:"c" max:"60 V"`
	EC *Volts `toml:"ec" max:"60 V"`
	E  *Volts `toml:"e" max:"60 V"`

	Mated   *Volts `toml:"mated" max:"60 V"` // these two of insertion detection
	Unmated *Volts `toml:"unmated" max:"60 V"`
}

func (c *Charger) checkISO20(d *decoder) {
	o := &c.ISO20
	if o.Currency != "" && len(o.Currency) != 3 {
		d.rejectf("iso20.currency", `%q is not a code of ISO 4217, such as "EUR"`, o.Currency)
	}
	for _, schedule := range c.Schedules {
		for _, slot := range schedule.Slots {
			if len(o.Prices) > 0 && slot.Price != nil && *slot.Price >= len(o.Prices) {
				d.rejectf("iso20.prices", "a slot has price level %d; give a price for each level from 0 to that", *slot.Price)
				return
			}
		}
	}
}
