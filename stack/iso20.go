package stack

// A ControlMode says who plans the power in ISO 15118-20.
type ControlMode uint8

// The modes, numbered as the parameter ControlMode.
const (
	AnyMode   ControlMode = iota
	Scheduled             // the vehicle, within the charger's schedules
	Dynamic               // the charger
)

// Conventions are the points of ISO 15118-20 on which devices or the public sources differ. They change what an
// end sends; it understands both ways of each, the slope aside. The zero value is the best reading of the standard.
type Conventions struct {
	// PositiveDischarge sends discharge limits as positive numbers, against V2G20-1213.
	PositiveDischarge bool
	// Seconds counts TimeStamp and TimeAnchor in seconds, not in microseconds.
	Seconds bool
	// MainStream makes a vehicle renegotiate its schedule and confirm the meter without the side streams.
	MainStream bool
	// NoStopProfile makes a vehicle leave its power profile out of PowerDeliveryReq with Stop.
	NoStopProfile bool
	// DERNamespace makes a vehicle offer AC DER under the namespace of its own schema, not that of AC.
	DERNamespace bool
	// SlopeIsDroop takes the slope of an IEC frequency-watt function as a droop in percent, not as percent per hertz.
	SlopeIsDroop bool

	// Connector replaces the value of a charger's parameter Connector. Some stacks write 3 for three-phase AC.
	Connector int32
	// IslandingName replaces GridCodeIslandingDetectionMethod as the name of that parameter.
	IslandingName string
}
