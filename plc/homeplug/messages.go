package homeplug

// The types of the messages that ISO 15118-3 uses.
const (
	TypeSetKeyReq         MMType = 0x6008
	TypeSetKeyCnf         MMType = 0x6009
	TypeAmpMapReq         MMType = 0x601C
	TypeAmpMapCnf         MMType = 0x601D
	TypeSlacParmReq       MMType = 0x6064
	TypeSlacParmCnf       MMType = 0x6065
	TypeStartAttenCharInd MMType = 0x606A
	TypeAttenCharInd      MMType = 0x606E
	TypeAttenCharRsp      MMType = 0x606F
	TypeMNBCSoundInd      MMType = 0x6076
	TypeValidateReq       MMType = 0x6078
	TypeValidateCnf       MMType = 0x6079
	TypeSlacMatchReq      MMType = 0x607C
	TypeSlacMatchCnf      MMType = 0x607D
	TypeAttenProfileInd   MMType = 0x6086
)

// The lengths that the two match messages state.
const (
	MatchReqLength = 0x3E
	MatchCnfLength = 0x56
)

// ValidateResult is the result field of the validation messages.
type ValidateResult uint8

// The results of validation. ValidateFailure also means that the charger does not support it.
const (
	ValidateNotReady ValidateResult = iota
	ValidateReady
	ValidateSuccess
	ValidateFailure
	ValidateNotRequired
)

// SetKeyReq gives the host's own modem a network key.
type SetKeyReq struct {
	KeyType       uint8
	MyNonce       uint32
	YourNonce     uint32
	ProtocolID    uint8
	ProtocolRun   uint16
	MessageNumber uint8
	CCoCapability uint8
	NID           NID
	KeySelect     uint8
	NMK           NMK
}

// Type implements Message.
func (*SetKeyReq) Type() MMType { return TypeSetKeyReq }

// SetKeyCnf answers SetKeyReq.
type SetKeyCnf struct {
	Result        uint8 // 0 is success by the specification, but Qualcomm modems say 1
	MyNonce       uint32
	YourNonce     uint32
	ProtocolID    uint8
	ProtocolRun   uint16
	MessageNumber uint8
	CCoCapability uint8
}

// Type implements Message.
func (*SetKeyCnf) Type() MMType { return TypeSetKeyCnf }

// AmpMapReq asks the peer to lower its transmit power, carrier by carrier.
type AmpMapReq struct {
	Entries uint16
	Map     []byte // four bits for each entry, the even one in the low half
}

// Type implements Message.
func (*AmpMapReq) Type() MMType { return TypeAmpMapReq }

func (m *AmpMapReq) listSize() int { return (int(m.Entries) + 1) / 2 }

// NewAmpMapReq packs levels from 0 to 15.
func NewAmpMapReq(levels []uint8) *AmpMapReq {
	m := &AmpMapReq{Entries: uint16(len(levels)), Map: make([]byte, (len(levels)+1)/2)}
	for i, level := range levels {
		m.Map[i/2] |= level & 0xF << (i % 2 * 4)
	}
	return m
}

// Levels unpacks the map.
func (m *AmpMapReq) Levels() []uint8 {
	levels := make([]uint8, min(int(m.Entries), 2*len(m.Map)))
	for i := range levels {
		levels[i] = m.Map[i/2] >> (i % 2 * 4) & 0xF
	}
	return levels
}

// AmpMapCnf answers AmpMapReq.
type AmpMapCnf struct {
	Result uint8 // 0 is success
}

// Type implements Message.
func (*AmpMapCnf) Type() MMType { return TypeAmpMapCnf }

// SlacParmReq is the vehicle's call for chargers.
type SlacParmReq struct {
	Application uint8
	Security    uint8
	RunID       RunID
}

// Type implements Message.
func (*SlacParmReq) Type() MMType { return TypeSlacParmReq }

// SlacParmCnf is a charger's answer to SlacParmReq.
type SlacParmCnf struct {
	SoundTarget   MAC
	Sounds        uint8
	Timeout       uint8 // in 100 ms
	ResponseType  uint8
	ForwardingMAC MAC
	Application   uint8
	Security      uint8
	RunID         RunID
}

// Type implements Message.
func (*SlacParmCnf) Type() MMType { return TypeSlacParmCnf }

// StartAttenCharInd announces the vehicle's sounds.
type StartAttenCharInd struct {
	Application   uint8
	Security      uint8
	Sounds        uint8
	Timeout       uint8 // in 100 ms
	ResponseType  uint8
	ForwardingMAC MAC
	RunID         RunID
}

// Type implements Message.
func (*StartAttenCharInd) Type() MMType { return TypeStartAttenCharInd }

// AttenCharInd reports the attenuation that a charger measured.
type AttenCharInd struct {
	Application uint8
	Security    uint8
	VehicleMAC  MAC
	RunID       RunID
	SourceID    StationID
	ResponderID StationID
	Sounds      uint8
	Groups      uint8
	Attenuation Profile
}

// Type implements Message.
func (*AttenCharInd) Type() MMType { return TypeAttenCharInd }

func (m *AttenCharInd) listSize() int { return int(m.Groups) }

// AttenCharRsp acknowledges AttenCharInd.
type AttenCharRsp struct {
	Application uint8
	Security    uint8
	VehicleMAC  MAC
	RunID       RunID
	SourceID    StationID
	ResponderID StationID
	Result      uint8 // 0 is success
}

// Type implements Message.
func (*AttenCharRsp) Type() MMType { return TypeAttenCharRsp }

// MNBCSoundInd is one sound.
type MNBCSoundInd struct {
	Application uint8
	Security    uint8
	SenderID    StationID
	Remaining   uint8
	RunID       RunID
	Reserved    [8]byte
	Random      [16]byte
}

// Type implements Message.
func (*MNBCSoundInd) Type() MMType { return TypeMNBCSoundInd }

// ValidateReq asks a charger whether it can count pilot toggles, and then to count them.
type ValidateReq struct {
	SignalType uint8
	Timer      uint8 // 0 in the first step; in the second, count for (Timer + 1) × 100 ms
	Result     ValidateResult
}

// Type implements Message.
func (*ValidateReq) Type() MMType { return TypeValidateReq }

// ValidateCnf answers ValidateReq.
type ValidateCnf struct {
	SignalType uint8
	Toggles    uint8
	Result     ValidateResult
}

// Type implements Message.
func (*ValidateCnf) Type() MMType { return TypeValidateCnf }

// SlacMatchReq asks the chosen charger for its key.
type SlacMatchReq struct {
	Application uint8
	Security    uint8
	Length      uint16
	VehicleID   StationID
	VehicleMAC  MAC
	ChargerID   StationID
	ChargerMAC  MAC
	RunID       RunID
	Reserved    [8]byte
}

// Type implements Message.
func (*SlacMatchReq) Type() MMType { return TypeSlacMatchReq }

// SlacMatchCnf hands the charger's key to the vehicle.
type SlacMatchCnf struct {
	Application uint8
	Security    uint8
	Length      uint16
	VehicleID   StationID
	VehicleMAC  MAC
	ChargerID   StationID
	ChargerMAC  MAC
	RunID       RunID
	Reserved    [8]byte
	NID         NID
	Reserved2   uint8
	NMK         NMK
}

// Type implements Message.
func (*SlacMatchCnf) Type() MMType { return TypeSlacMatchCnf }

// AttenProfileInd is a charger's modem telling its host how well it heard one sound.
type AttenProfileInd struct {
	VehicleMAC  MAC
	Groups      uint8
	Reserved    uint8
	Attenuation Profile
}

// Type implements Message.
func (*AttenProfileInd) Type() MMType { return TypeAttenProfileInd }

func (m *AttenProfileInd) listSize() int { return int(m.Groups) }

// New returns an empty message of a type: a *Raw unless it is one that ISO 15118-3 uses.
func New(t MMType) Message {
	switch t {
	case TypeSetKeyReq:
		return new(SetKeyReq)
	case TypeSetKeyCnf:
		return new(SetKeyCnf)
	case TypeAmpMapReq:
		return new(AmpMapReq)
	case TypeAmpMapCnf:
		return new(AmpMapCnf)
	case TypeSlacParmReq:
		return new(SlacParmReq)
	case TypeSlacParmCnf:
		return new(SlacParmCnf)
	case TypeStartAttenCharInd:
		return new(StartAttenCharInd)
	case TypeAttenCharInd:
		return new(AttenCharInd)
	case TypeAttenCharRsp:
		return new(AttenCharRsp)
	case TypeMNBCSoundInd:
		return new(MNBCSoundInd)
	case TypeValidateReq:
		return new(ValidateReq)
	case TypeValidateCnf:
		return new(ValidateCnf)
	case TypeSlacMatchReq:
		return new(SlacMatchReq)
	case TypeSlacMatchCnf:
		return new(SlacMatchCnf)
	case TypeAttenProfileInd:
		return new(AttenProfileInd)
	}
	return &Raw{MMType: t}
}
