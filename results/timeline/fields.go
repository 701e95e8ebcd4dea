package timeline

// This file is the stored format: each event type's layer, name and fields. docs/record.md lists the same.

// eventTypes makes an empty event of each stored type.
var eventTypes = [...]func() Event{
	blank[Start], blank[Phase], blank[OperatorStop], blank[BenchFault], blank[SafetyTrip], blank[Injection],
	blank[Step], blank[Deviation], blank[Note], blank[Dropped], blank[Damage], blank[End],
	blank[Pilot], blank[PilotDrive], blank[Sample], blank[SetPoint], blank[Insulation],
	blank[RelayCommand], blank[RelayFeedback],
	blank[HomePlug], blank[Link], blank[ModemReset], blank[SDPRequest], blank[SDPResponse],
	blank[TCPConnect], blank[TCPOpen], blank[TCPRefused], blank[TCPClose], blank[TCPRetransmission], blank[TCPGap],
	blank[TLSHandshake], blank[TLSAlert], blank[TLSEstablished], blank[TLSEncrypted],
	blank[Message], blank[Garbage],
}

func blank[T any, P interface {
	*T
	Event
}]() Event {
	return P(new(T))
}

// Kind implements [Event].
func (*Start) Kind() Kind { return Kind{LayerBench, "start"} }

func (e *Start) fields(c *codec) {
	c.format()
	word(c, "source", &e.Source)
	c.wall("wall", &e.Wall)
	word(c, "name", &e.Name)
	c.party("role", &e.Role)
	word(c, "pilot", &e.Pilot)
	word(c, "power", &e.Power)
	word(c, "link", &e.Link)
	c.flag("simulated", &e.Simulated)
	word(c, "coupling", &e.Coupling)
	c.list("protocols", &e.Protocols)
	number(c, "voltage_scale", &e.VoltageScale)
	c.flag("stock_tls", &e.StockTLS)
	c.flag("redacted", &e.Redacted)
}

// Kind implements [Event].
func (*Phase) Kind() Kind { return Kind{LayerBench, "phase"} }

func (e *Phase) fields(c *codec) {
	word(c, "name", &e.Name)
}

// Kind implements [Event].
func (*OperatorStop) Kind() Kind { return Kind{LayerBench, "operator_stop"} }

func (e *OperatorStop) fields(c *codec) {
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*BenchFault) Kind() Kind { return Kind{LayerBench, "fault"} }

func (e *BenchFault) fields(c *codec) {
	word(c, "device", &e.Device)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*SafetyTrip) Kind() Kind { return Kind{LayerBench, "safety_trip"} }

func (e *SafetyTrip) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "cause", &e.Cause)
	word(c, "text", &e.Text)
	quantity(c, "measured", &e.Measured)
	quantity(c, "limit", &e.Limit)
	word(c, "unit", &e.Unit)
}

// Kind implements [Event].
func (*Injection) Kind() Kind { return Kind{LayerBench, "injection"} }

func (e *Injection) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "where", &e.Layer)
	word(c, "action", &e.Action)
	word(c, "target", &e.Target)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*Step) Kind() Kind { return Kind{LayerBench, "step"} }

func (e *Step) fields(c *codec) {
	word(c, "case", &e.Case)
	integer(c, "index", &e.Index)
	word(c, "outcome", &e.Outcome)
	c.party("party", &e.Party)
	word(c, "requirement", &e.Requirement)
	word(c, "text", &e.Text)
	quantity(c, "measured", &e.Measured)
	quantity(c, "limit", &e.Limit)
	word(c, "unit", &e.Unit)
}

// Kind implements [Event].
func (*Deviation) Kind() Kind { return Kind{LayerBench, "deviation"} }

func (e *Deviation) fields(c *codec) {
	word(c, "rule", &e.Rule)
	word(c, "reason", &e.Reason)
}

// Kind implements [Event].
func (*Note) Kind() Kind { return Kind{LayerBench, "note"} }

func (e *Note) fields(c *codec) {
	c.flag("warning", &e.Warning)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*Dropped) Kind() Kind { return Kind{LayerBench, "dropped"} }

func (e *Dropped) fields(c *codec) {
	integer(c, "samples", &e.Samples)
	integer(c, "others", &e.Others)
}

// Kind implements [Event].
func (*Damage) Kind() Kind { return Kind{LayerBench, "damage"} }

func (e *Damage) fields(c *codec) {
	word(c, "flaw", &e.Flaw)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*End) Kind() Kind { return Kind{LayerBench, "end"} }

func (e *End) fields(c *codec) {
	word(c, "how", &e.How)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*Pilot) Kind() Kind { return Kind{LayerPilot, "reading"} }

func (e *Pilot) fields(c *codec) {
	word(c, "state", &e.State)
	quantity(c, "high_v", &e.High)
	quantity(c, "low_v", &e.Low)
	c.maybe("pwm", &e.PWM)
	quantity(c, "duty", &e.Duty)
	quantity(c, "hz", &e.Frequency)
	c.maybe("diode_fault", &e.DiodeFault)
	word(c, "proximity", &e.Proximity)
	quantity(c, "pp_ohms", &e.PP)
	quantity(c, "cable_a", &e.Cable)
	quantity(c, "ce_v", &e.CE)
	quantity(c, "id_v", &e.ID)
	c.flag("modelled", &e.Modelled)
	number(c, "volts_tolerance", &e.VoltsTolerance)
	number(c, "duty_tolerance", &e.DutyTolerance)
	number(c, "frequency_tolerance", &e.FrequencyTolerance)
}

// Kind implements [Event].
func (*PilotDrive) Kind() Kind { return Kind{LayerPilot, "drive"} }

func (e *PilotDrive) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "state", &e.State)
	quantity(c, "duty", &e.Duty)
	quantity(c, "hz", &e.Frequency)
	c.maybe("diode_fault", &e.DiodeFault)
	word(c, "proximity", &e.Proximity)
}

// Kind implements [Event].
func (*Sample) Kind() Kind { return Kind{LayerPower, "sample"} }

func (e *Sample) fields(c *codec) {
	c.flag("modelled", &e.Modelled)
	word(c, "device", &e.Device)
	quantity(c, "volts", &e.Volts)
	quantity(c, "amps", &e.Amps)
	quantity(c, "watts", &e.Watts)
	quantity(c, "wire_volts", &e.WireVolts)
	quantity(c, "wire_amps", &e.WireAmps)
	for i, keys := range lineKeys {
		quantity(c, keys[0], &e.Lines[i].Volts)
		quantity(c, keys[1], &e.Lines[i].Amps)
		quantity(c, keys[2], &e.Lines[i].Watts)
		quantity(c, keys[3], &e.Lines[i].Vars)
	}
	quantity(c, "hz", &e.Frequency)
	quantity(c, "vars", &e.Vars)
	quantity(c, "battery_volts", &e.BatteryVolts)
	quantity(c, "soc", &e.SoC)
	number(c, "volts_tolerance", &e.VoltsTolerance)
	number(c, "amps_tolerance", &e.AmpsTolerance)
}

// Kind implements [Event].
func (*SetPoint) Kind() Kind { return Kind{LayerPower, "set_point"} }

func (e *SetPoint) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "device", &e.Device)
	c.state("on", &e.On)
	quantity(c, "volts", &e.Volts)
	quantity(c, "amps", &e.Amps)
	quantity(c, "watts", &e.Watts)
	quantity(c, "vars", &e.Vars)
}

// Kind implements [Event].
func (*Insulation) Kind() Kind { return Kind{LayerPower, "insulation"} }

func (e *Insulation) fields(c *codec) {
	c.flag("modelled", &e.Modelled)
	quantity(c, "ohms", &e.Resistance)
	c.flag("alarm", &e.Alarm)
}

// Kind implements [Event].
func (*RelayCommand) Kind() Kind { return Kind{LayerRelay, "command"} }

func (e *RelayCommand) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "name", &e.Name)
	c.state("closed", &e.Closed)
}

// Kind implements [Event].
func (*RelayFeedback) Kind() Kind { return Kind{LayerRelay, "feedback"} }

func (e *RelayFeedback) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "name", &e.Name)
	c.state("closed", &e.Closed)
}

// Kind implements [Event].
func (*HomePlug) Kind() Kind { return Kind{LayerSLAC, "frame"} }

func (e *HomePlug) fields(c *codec) {
	c.party("party", &e.Party)
	c.code("mmtype", &e.Type)
	word(c, "name", &e.Name)
	c.bytes("wire", &e.Frame)
}

// Kind implements [Event].
func (*Link) Kind() Kind { return Kind{LayerSLAC, "link"} }

func (e *Link) fields(c *codec) {
	c.party("party", &e.Party)
	c.state("up", &e.Up)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*ModemReset) Kind() Kind { return Kind{LayerSLAC, "modem_reset"} }

func (e *ModemReset) fields(c *codec) {
	c.party("party", &e.Party)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*SDPRequest) Kind() Kind { return Kind{LayerSDP, "request"} }

func (e *SDPRequest) fields(c *codec) {
	c.address("from", &e.From)
	c.address("to", &e.To)
	c.bytes("wire", &e.Wire)
}

// Kind implements [Event].
func (*SDPResponse) Kind() Kind { return Kind{LayerSDP, "response"} }

func (e *SDPResponse) fields(c *codec) {
	c.address("from", &e.From)
	c.address("to", &e.To)
	c.bytes("wire", &e.Wire)
}

// Kind implements [Event].
func (*TCPConnect) Kind() Kind { return Kind{LayerTCP, "connect"} }

func (e *TCPConnect) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.address("client", &e.Client)
	c.address("server", &e.Server)
}

// Kind implements [Event].
func (*TCPOpen) Kind() Kind { return Kind{LayerTCP, "open"} }

func (e *TCPOpen) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.address("client", &e.Client)
	c.address("server", &e.Server)
	c.flag("no_syn", &e.NoSYN)
}

// Kind implements [Event].
func (*TCPRefused) Kind() Kind { return Kind{LayerTCP, "refused"} }

func (e *TCPRefused) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	word(c, "text", &e.Text)
}

// Kind implements [Event].
func (*TCPClose) Kind() Kind { return Kind{LayerTCP, "close"} }

func (e *TCPClose) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	c.flag("reset", &e.Reset)
}

// Kind implements [Event].
func (*TCPRetransmission) Kind() Kind { return Kind{LayerTCP, "retransmission"} }

func (e *TCPRetransmission) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	integer(c, "bytes", &e.Bytes)
}

// Kind implements [Event].
func (*TCPGap) Kind() Kind { return Kind{LayerTCP, "gap"} }

func (e *TCPGap) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	integer(c, "bytes", &e.Bytes)
}

// Kind implements [Event].
func (*TLSHandshake) Kind() Kind { return Kind{LayerTLS, "handshake"} }

func (e *TLSHandshake) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	word(c, "name", &e.Name)
	c.bytes("wire", &e.Wire)
}

// Kind implements [Event].
func (*TLSAlert) Kind() Kind { return Kind{LayerTLS, "alert"} }

func (e *TLSAlert) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	c.flag("fatal", &e.Fatal)
	integer(c, "code", &e.Code)
	word(c, "name", &e.Name)
}

// Kind implements [Event].
func (*TLSEstablished) Kind() Kind { return Kind{LayerTLS, "established"} }

func (e *TLSEstablished) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	word(c, "version", &e.Version)
	c.code("suite", &e.Suite)
}

// Kind implements [Event].
func (*TLSEncrypted) Kind() Kind { return Kind{LayerTLS, "encrypted"} }

func (e *TLSEncrypted) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	integer(c, "bytes", &e.Bytes)
	c.flag("alert", &e.Alert)
}

// Kind implements [Event].
func (*Message) Kind() Kind { return Kind{LayerV2G, "message"} }

func (e *Message) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	word(c, "name", &e.Name)
	word(c, "schema", &e.Schema)
	c.flag("guessed", &e.Guessed)
	c.code("payload_type", &e.PayloadType)
	word(c, "error", &e.Error)
	c.seconds("spread", &e.Spread)
	integer(c, "segments", &e.Segments)
	c.flag("retransmitted", &e.Retransmitted)
	c.bytes("wire", &e.Wire)
}

// Kind implements [Event].
func (*Garbage) Kind() Kind { return Kind{LayerV2G, "garbage"} }

func (e *Garbage) fields(c *codec) {
	integer(c, "conn", &e.Conn)
	c.party("party", &e.Party)
	integer(c, "bytes", &e.Bytes)
	word(c, "text", &e.Text)
	c.bytes("wire", &e.Wire)
}

var lineKeys = [3][4]string{
	{"l1_volts", "l1_amps", "l1_watts", "l1_vars"},
	{"l2_volts", "l2_amps", "l2_watts", "l2_vars"},
	{"l3_volts", "l3_amps", "l3_watts", "l3_vars"},
}
