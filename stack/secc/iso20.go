package secc

import (
	"bytes"
	"cmp"
	"crypto/sha512"
	"errors"
	"fmt"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20dc"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtp"
)

// ISO20 holds the settings that only ISO 15118-20 has.
type ISO20 struct {
	// Mode is the control mode that is offered first, or with OnlyMode alone; by default Scheduled.
	Mode     stack.ControlMode
	OnlyMode bool

	// Prices gives each price level its price for a kilowatt-hour, in Currency, and makes the price schedules absolute.
	Prices   []float64
	Currency string
	// NoPrices leaves the price schedules out, against V2G20-2176, as some chargers do.
	NoPrices bool
	// PowerTolerance is offered with each schedule, and must then be confirmed.
	PowerTolerance stack.Watts

	NoServiceRenegotiation bool
	// Standby is how long the vehicle may stand by before it is called back: by default for ever, and never if negative.
	Standby time.Duration
	// StrictPause refuses a pause that the charger did not ask for in dynamic mode, or that the vehicle's profile does not show.
	StrictPause bool

	// LoopTimeout is how long the next request of the charge loop may take; by default 500 ms. VehicleOngoing is how long
	// the vehicle may say Ongoing; by default 60 s. A negative time turns either off.
	LoopTimeout, VehicleOngoing time.Duration

	// LaterFunctions are those of IEC DER that Status.DER turns on only during the session, and that a vehicle must have.
	LaterFunctions der.Function

	stack.Conventions
}

// iso20Timers differ from baseTimers by Tables 215 to 223: PowerDelivery has no longer than any other response.
// The vehicle has at least 5 s to close the connection (V2G20-1633), and some take just that.
var iso20Timers = Timers{Ongoing: 55 * time.Second, Contactor: 1500*time.Millisecond - inTime, Close: 6 * time.Second}

const (
	loopTimeout    = 500 * time.Millisecond
	vehicleOngoing = 60 * time.Second
	// isolateTime is how long the answer to a DC stop waits for the contactor to open. No standard sets it.
	isolateTime = time.Second
)

func iso20Names(c *Config, version uint16) []stack.AppProtocol {
	return part20.Names(c.Services, c.Security, version, true)
}

func iso20Decoder(*session) wire.Decoder { return part20.Decoder(stack.DC) }

// kept is what outlasts a pause (V2G20-1844, V2G20-1847).
type kept struct {
	binding  [sha512.Size]byte
	choice   part20.Choice
	contract pki.Chain
}

// sequence20 is a session of ISO 15118-20.
type sequence20 struct {
	*session
	kept
	state, side state20 // of the main stream, and of the schedule renegotiation beside it
	clock       part20.Clock
	plan        plan
	profile     stack.Schedule // the vehicle's
	announced   stack.Limits   // in ChargeParameterDiscovery
	pnc         plugAndCharge
	grid        gridSupport

	// Of the response in hand.
	code    string // the positive code, or the warning
	busy    bool   // the charger's work is not finished
	metered bool   // it has the meter's reading
	asking  bool   // for that to be signed

	answered   time.Time // the last request of the main stream
	waited     time.Time // since when the vehicle says Ongoing
	stoodBy    time.Time
	confirming time.Time // since when the vehicle is to sign reading
	reading    iso20.MeterInfoType
	detailOf   uint16
	refusal    error // the warning that keeps the vehicle from being authorized
	failures   int   // of schedule renegotiation
	askedPause bool
	powered    bool // PowerDelivery has said Start, and not yet Stop
}

func runISO20(frame *session) error {
	s := &sequence20{session: frame}
	s.Services, s.clock.Seconds = part20.Under(s.namespace, s.Services), s.ISO20.Seconds
	s.choose(part20.Choice{Service: s.Services[0], Mode: cmp.Or(s.ISO20.Mode, stack.Scheduled)})
	s.conn.Compose = func(name string) (wire.Message, error) {
		if !strings.HasSuffix(name, "Res") {
			return wire.Message{}, fmt.Errorf("%s is not a response", name)
		}
		return s.compose(name, "OK")
	}
	for s.answered = time.Now(); s.state != finished; {
		frame, err := s.next()
		if err == nil {
			err = s.serve(frame)
		}
		if err != nil {
			return cmp.Or(s.refusal, err)
		}
	}
	return s.refusal
}

func (s *sequence20) choose(c part20.Choice) {
	s.choice, s.result.Service, s.result.Mode, s.demand = c, c.Service, c.Mode, Demand{Dynamic: c.Mode == stack.Dynamic}
	s.grid = gridSupport{supported: der.All}
	s.conn.SetDecoder(part20.Decoder(c.Service))
}

func (s *sequence20) isAC() bool    { return s.choice.Service.IsAC() }
func (s *sequence20) dynamic() bool { return s.choice.Mode == stack.Dynamic }

// next waits for a request. One on a side stream does not restart the main stream's timer (V2G20-441, V2G20-443, V2G20-2010).
func (s *sequence20) next() (stack.Frame, error) {
	limit := s.timers.Sequence
	if s.state == looping || s.state == delivering && !s.isAC() {
		limit = cmp.Or(s.ISO20.LoopTimeout, loopTimeout)
	}
	if limit < 0 {
		return s.receive(limit)
	}
	frame, err := s.receive(max(limit-time.Since(s.answered), 1))
	if errors.Is(err, stack.ErrTimeout) && over(s.answered, limit) {
		err = stack.Errorf(stack.ErrTimeout, "no request within %v of the last response", limit)
	}
	return frame, err
}

// serve answers one request, on its own stream. An error in handling it goes out as a FAILED code, and ends the session
// (V2G20-2222).
func (s *sequence20) serve(frame stack.Frame) error {
	request, side := frame.Message, part20.Side(frame.Type)
	s.code, s.busy, s.metered, s.asking = "OK", false, false, false
	first := s.state == agreed
	failure := s.check(frame)
	switch {
	case failure != nil:
	case frame.Type == v2gtp.ScheduleRenegotiation:
		failure = s.renegotiate(request)
	default:
		failure = s.handle(request)
	}
	if failure == nil && !side {
		failure = s.timeOngoing(request)
	}
	if failure != nil {
		s.code = codeOf(failure)
	}
	response, err := s.compose(strings.TrimSuffix(frame.Name, "Req")+"Res", s.code)
	if err != nil {
		return cmp.Or(failure, err)
	}
	if first && failure != nil {
		response.Body.SetSessionID(request.GetSessionID())
	}
	if side {
		response.Type = frame.Type
	}
	sent, err := s.reply(response)
	if !side && err == nil {
		s.answered = time.Now()
		s.goBy(sent)
	}
	return cmp.Or(failure, err)
}

// goBy moves the state back if the response, as it went out, makes the vehicle ask again.
func (s *sequence20) goBy(sent exi.Message) {
	switch m := sent.(type) {
	case *iso20.AuthorizationRes:
		if m.EVSEProcessing != iso20.Processing_Finished || strings.HasPrefix(m.GetResponseCode(), "WARNING") {
			s.state = unauthorized
		}
	case *iso20.ScheduleExchangeRes:
		if m.EVSEProcessing != iso20.Processing_Finished {
			s.state = planning
		} else if m.GoToPause != nil && *m.GoToPause {
			s.state, s.askedPause = sentToPause, true
		}
	case *iso20dc.DC_CableCheckRes:
		if m.EVSEProcessing != iso20.Processing_Finished {
			s.state = cableChecking
		}
	}
}

// check applies what holds for every request. A wrong order outranks a wrong session. A vehicle may always leave.
func (s *sequence20) check(frame stack.Frame) error {
	request, step := frame.Message, moveOf(frame.Message)
	switch {
	case !s.expects(frame, step): // V2G20-459
		return refuse(stack.ErrBreach, "FAILED_SequenceError", "%s is out of order", frame.Name)
	case step != part20.SessionSetup && !bytes.Equal(request.GetSessionID(), s.result.SessionID):
		return refuse(stack.ErrBreach, "FAILED_UnknownSession", "SessionID %X is not %X", request.GetSessionID(), s.result.SessionID)
	case step == powerStop || step == part20.WeldingDetection || step == part20.SessionStop:
		return nil
	}
	return s.fit(step == part20.PowerDelivery) // V2G20-1411
}

func (s *sequence20) handle(request exi.Message) error {
	switch m := request.(type) {
	case *iso20.SessionSetupReq:
		s.sessionSetup(m)
	case *iso20.AuthorizationSetupReq:
		return s.authorizationSetup()
	case *iso20.AuthorizationReq:
		return s.authorization(m)
	case *iso20.CertificateInstallationReq:
		return s.install(m)
	case *iso20.ServiceDiscoveryReq:
		s.state = offering
		return s.enter(stack.Parameters)
	case *iso20.ServiceDetailReq:
		return s.serviceDetail(m)
	case *iso20.ServiceSelectionReq:
		return s.serviceSelection(m)
	case *iso20.ScheduleExchangeReq:
		return s.scheduleExchange(m)
	case *iso20dc.DC_CableCheckReq:
		return s.cableCheck()
	case *iso20dc.DC_PreChargeReq:
		return s.preCharge(m)
	case *iso20.PowerDeliveryReq:
		return s.powerDelivery(m)
	case *iso20.MeteringConfirmationReq:
		return s.meteringConfirmation(m)
	case *iso20dc.DC_WeldingDetectionReq:
		return s.weldingDetection(m)
	case *iso20.SessionStopReq:
		return s.sessionStop(m)
	default:
		if part20.StepOf(m.Name()) == part20.ChargeLoop {
			return s.chargeLoop(m)
		}
		return s.chargeParameters(m)
	}
	return nil
}

// timeOngoing bounds the time for which either end says Ongoing (V2G20-2101, V2G20-2102).
// External payment that does not come is a warning, after which the vehicle may try again (V2G20-2219, V2G20-2230).
func (s *sequence20) timeOngoing(request exi.Message) error {
	step, limit := part20.StepOf(request.Name()), cmp.Or(s.ISO20.VehicleOngoing, vehicleOngoing)
	mark(&s.ongoing, s.busy)
	mark(&s.waited, vehicleBusy(request))
	switch {
	case over(s.waited, limit):
		return refuse(stack.ErrTimeout, "FAILED", "the vehicle did not finish %s within %v", step, limit)
	case !over(s.ongoing, s.timers.Ongoing):
		return nil
	case step == part20.Authorization:
		s.ongoing = time.Time{}
		return s.warn(refuse(stack.ErrFailed, "WARNING_EIMAuthorizationFailure", "no payment within %v", s.timers.Ongoing))
	}
	return refuse(stack.ErrFailed, "FAILED", "%s was not finished within %v", step, s.timers.Ongoing)
}

// compose returns a response as it would be sent now. Even a refusal is valid by the schema (V2G20-736).
func (s *sequence20) compose(name, code string) (wire.Message, error) {
	codec, step := part20.CodecOf(name, s.choice.Service), part20.StepOf(name)
	var body exi.Message
	if step.Pair(s.choice.Service)+"Res" == name {
		body = s.build(step, code)
	}
	if body == nil {
		var err error
		if body, err = codec.New(name); err != nil {
			return wire.Message{}, err
		}
	}
	if response, ok := body.(exi.Response); ok && !response.SetResponseCode(code) {
		response.SetResponseCode("FAILED")
	}
	if m, ok := body.(iso20.Message); ok {
		*m.GetHeader() = iso20.MessageHeaderType{SessionID: s.result.SessionID, TimeStamp: s.clock.Stamp()}
	}
	response := wire.Message{Codec: codec, Body: body}
	if !part20.Failed(code) {
		response.Sign = part20.Signer(name, s.signer(step))
	}
	return response, nil
}

// sessionSetup joins the paused session if the vehicle that paused it names it, and else starts one
// (V2G20-2106, V2G20-2545, V2G20-2626, V2G20-2627).
func (s *sequence20) sessionSetup(m *iso20.SessionSetupReq) {
	s.setup, s.result.EVCCID = time.Time{}, []byte(m.EVCCID)
	if p := s.Resume; p != nil && p.iso20.binding == part20.Binding(m.Header.SessionID, s.conn.Facts.Peer) && s.serves(p.outcome.Service) {
		s.code, s.state, s.kept, s.plan = "OK_OldSessionJoined", chosen, p.iso20, p.plan // V2G20-1032
		s.result.Resumed, s.result.SessionID, s.result.Contract = true, p.outcome.SessionID, p.outcome.Contract
		s.choose(s.choice)
		return
	}
	s.code, s.state, s.result.SessionID = "OK_NewSessionEstablished", established, s.newSessionID()
	s.binding = part20.Binding(s.result.SessionID, s.conn.Facts.Peer)
}

func (s *sequence20) sessionStop(m *iso20.SessionStopReq) error {
	stopped := !s.isAC() && s.state >= poweredOff
	selected := s.state >= chosen
	s.state, s.needsReady, s.powered = finished, false, false
	if err := s.enter(stack.Ending); err != nil {
		return err
	}
	if stopped {
		if err := s.awaitConnected(); err != nil { // V2G20-919, V2G20-920, V2G20-921, V2G20-922
			return err
		}
	}
	switch m.ChargingSession {
	case iso20.ChargingSession_Pause:
		idle := !s.dynamic() && s.profile.At(time.Since(s.plan.since)).MaxWatts == 0
		if !selected || s.ISO20.StrictPause && !s.askedPause && !idle {
			return refuse(stack.ErrFailed, "FAILED_PauseNotAllowed", "the vehicle may not pause now")
		}
		s.result.Paused = &Paused{outcome: s.result.Outcome, plan: s.plan, iso20: s.kept}
	case iso20.ChargingSession_ServiceRenegotiation:
		if !selected || s.ISO20.NoServiceRenegotiation { // V2G20-1955
			return refuse(stack.ErrBreach, "FAILED_NoServiceRenegotiationSupported", "service renegotiation was not offered")
		}
		s.state, s.side = authorized, agreed // V2G20-1643
	case iso20.ChargingSession_Terminate:
	}
	return nil
}
