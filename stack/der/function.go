package der

// A Function is a set of grid-support functions. Its low half is the SAE bitmap, and its high half the IEC one.
type Function uint64

// The functions, with their bits in each variant that has them.
const (
	iec = 1 << 32

	Charge        Function = 1 << 0
	Discharge     Function = 1 << 1
	Service       Function = 1 << 3
	CosPhi        Function = absorbing | injecting | iec<<7
	ConstantVar   Function = 1<<6 | iec<<6
	ConstantWatt  Function = 1 << 7
	FrequencyWatt Function = 1<<8 | iec<<0 | iec<<1
	Trip          Function = 0x3FF << 10
	LimitPower    Function = 1 << 20
	Targets       Function = 1<<21 | 1<<22
	VoltVar       Function = 1<<23 | iec<<3
	VoltWatt      Function = 1<<24 | iec<<2
	WattVar       Function = 1<<26 | iec<<4
	WattCosPhi    Function = iec << 5
	DCInjection   Function = iec << 8
	NoCurrent     Function = iec << 9
	FaultSupport  Function = iec<<10 | iec<<11

	// All leaves out the bits that have no meaning (V2G20-3411).
	All = Charge | Discharge | Service | CosPhi | ConstantVar | ConstantWatt | FrequencyWatt | Trip | LimitPower | Targets |
		VoltVar | VoltWatt | WattVar | WattCosPhi | DCInjection | NoCurrent | FaultSupport

	absorbing, injecting = 1 << 4, 1 << 5
)

// SAE returns the set as SupportedModes or EnabledModes.
func (f Function) SAE() uint32 { return uint32(f) }

// IEC returns the set as the parameter DERControlFunctions.
func (f Function) IEC() uint32 { return uint32(f >> 32) }

// FromSAE reads SupportedModes or EnabledModes.
func FromSAE(bits uint32) Function { return Function(bits) & All }

// FromIEC reads the parameter DERControlFunctions.
func FromIEC(bits uint32) Function { return Function(bits) << 32 & All }

// A use ties the bits of a function to its place in the settings.
type use struct {
	bits Function
	on   bool
	off  func()
}

func pointer[T any](bits Function, p **T) use { return use{bits, *p != nil, func() { *p = nil }} }

func region(bit int, c *Curve) use { return use{1 << bit, len(*c) > 0, func() { *c = nil }} }

func (s *Settings) uses() []use {
	factor := CosPhi &^ injecting
	if s.PowerFactor != nil && s.PowerFactor.Injecting {
		factor = CosPhi &^ absorbing
	}
	return []use{
		pointer(FrequencyWatt&^(iec<<1), &s.OverFrequency), pointer(FrequencyWatt&^(iec<<0), &s.UnderFrequency),
		pointer(VoltWatt, &s.VoltWatt), pointer(ConstantWatt, &s.Watts), pointer(LimitPower, &s.MaxDischarge),
		pointer(factor, &s.PowerFactor), pointer(ConstantVar, &s.Vars),
		pointer(VoltVar, &s.VoltVar), pointer(WattVar, &s.WattVar), pointer(WattCosPhi, &s.WattCosPhi),
		pointer(Service, &s.EnterService),
		region(10, &s.OverHertz.MayTrip), region(11, &s.OverHertz.MustTrip),
		region(12, &s.OverVolts.MayTrip), region(13, &s.OverVolts.Cease), region(14, &s.OverVolts.MustTrip),
		region(15, &s.UnderHertz.MayTrip), region(16, &s.UnderHertz.MustTrip),
		region(17, &s.UnderVolts.MayTrip), region(18, &s.UnderVolts.Cease), region(19, &s.UnderVolts.MustTrip),
		pointer(NoCurrent, &s.OverVoltsZero), pointer(NoCurrent, &s.UnderVoltsZero),
		pointer(iec<<10, &s.OverVoltsRideThrough), pointer(iec<<11, &s.UnderVoltsRideThrough),
	}
}

// Enabled returns the functions that are on.
func (s Settings) Enabled() Function {
	f := Charge | Discharge
	for _, u := range s.uses() {
		if u.on {
			f |= u.bits
		}
	}
	return f
}

// Only returns the settings with every function turned off that is not in f.
func (s Settings) Only(f Function) Settings {
	for _, u := range s.uses() {
		if u.bits&f == 0 {
			u.off()
		}
	}
	return s
}
