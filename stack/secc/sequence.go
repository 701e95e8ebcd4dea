package secc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/iso2"
)

// sequence is a session of DIN 70121, SAE J2847/2 or ISO 15118-2. It thinks in the messages of ISO 15118-2.
type sequence struct {
	*session
	state state
	plan  plan
	pnc   plugAndCharge

	// Of the response in hand.
	code string // the positive code
	busy bool   // the charger's work is not finished

	offered    *iso2.ServiceDiscoveryRes
	detailOf   uint16
	extras     []iso2.SelectedServiceType // the services selected besides charging
	mode       iso2.EnergyTransferModeType
	reading    iso2.MeterInfoType // the last one sent
	authorized bool
	started    bool // PowerDelivery has said Start
}

func sequenceDecoder(s *session) wire.Decoder { return wire.Only(dialect.Codec(s.result.Protocol)) }

func runSequence(frame *session) error {
	s := &sequence{session: frame}
	s.result.Service = stack.DC
	if !s.isDIN() && !s.serves(stack.DC) {
		s.result.Service = stack.AC
	}
	s.conn.Compose = func(name string) (wire.Message, error) {
		step, ok := dialect.StepOf(name, "Res")
		if !ok {
			return wire.Message{}, fmt.Errorf("%s is not a response", name)
		}
		return s.compose(step, "OK")
	}
	for s.state != ended {
		frame, err := s.receive(s.timers.Sequence)
		if err == nil {
			err = s.serve(frame.Message)
		}
		if err != nil {
			return cmp.Or(s.pnc.refusal, err)
		}
	}
	return nil
}

func (s *sequence) isDIN() bool { return s.result.Protocol != stack.ISO2 }
func (s *sequence) isAC() bool  { return s.result.Service == stack.AC }

// serve answers one request. An error in handling it goes out as a FAILED code, and ends the session: V2G2-546,
// V2G2-549, V2G2-552, V2G2-555, V2G2-561, V2G2-564, V2G2-566, V2G2-569, V2G2-572, V2G2-578, V2G2-581, V2G2-585,
// V2G2-588, V2G2-595, V2G2-598, V2G2-798.
func (s *sequence) serve(m exi.Message) error {
	request := dialect.Read(m)
	step := stepOf(m.Name(), request)
	s.code, s.busy = "OK", false // V2G2-457
	before := s.state
	failure := s.check(step, request)
	if failure == nil {
		failure = s.handle(request)
	}
	if failure == nil {
		failure = s.timeOngoing(step)
	}
	if failure != nil {
		s.code = codeOf(failure)
	}
	response, err := s.compose(step, s.code)
	if err != nil {
		return cmp.Or(failure, err)
	}
	if before == negotiated && failure != nil {
		response.Body.SetSessionID(m.GetSessionID())
	}
	s.explain(response.Body, failure)
	sent, err := s.reply(response)
	if err == nil && s.state == certified && dialect.Survivable(step, s.code) {
		s.pnc.refusal = failure
		return nil
	}
	if waiting, ok := repeats[step]; ok && err == nil && saysOngoing(sent) {
		s.state = waiting // the vehicle goes by what was sent
	}
	return cmp.Or(failure, err)
}

// explain says in the header why a request failed (V2G2-281).
func (s *sequence) explain(response exi.Message, failure error) {
	const maxFaultMsg = 64
	if m, ok := response.(iso2.Message); ok && s.Explain && failure != nil {
		if known, ok := errors.AsType[*stack.Error](failure); ok {
			failure = known.Err
		}
		why, _, _ := strings.Cut(failure.Error(), "; answered ")
		m.GetHeader().Notification = &iso2.NotificationType{FaultCode: iso2.FaultCode_UnknownError, FaultMsg: new(fmt.Sprintf("%.*s", maxFaultMsg, why))}
	}
}

func stepOf(name string, request iso2.Message) dialect.Step {
	if p, ok := request.(*iso2.PowerDeliveryReq); ok && p.ChargeProgress == iso2.ChargeProgress_Stop {
		return dialect.PowerStop
	} else if ok && p.ChargeProgress == iso2.ChargeProgress_Renegotiate {
		return dialect.PowerRenegotiate
	}
	step, _ := dialect.StepOf(name, "Req")
	return step
}

// repeats gives the state in which a request that was answered with Ongoing comes again.
var repeats = map[dialect.Step]state{dialect.Authorization: authorizing, dialect.ChargeParameters: discovering, dialect.CableCheck: checking}

func saysOngoing(m exi.Message) bool {
	switch m := dialect.Read(m).(type) {
	case *iso2.AuthorizationRes:
		return m.EVSEProcessing != iso2.EVSEProcessing_Finished
	case *iso2.ChargeParameterDiscoveryRes:
		return m.EVSEProcessing != iso2.EVSEProcessing_Finished
	case *iso2.CableCheckRes:
		return m.EVSEProcessing != iso2.EVSEProcessing_Finished
	}
	return false
}

// check applies what holds for every request. A wrong order outranks a wrong session. A vehicle may always leave.
func (s *sequence) check(step dialect.Step, request iso2.Message) error {
	s.status()
	leaving := step == dialect.PowerStop || step == dialect.WeldingDetection || step == dialect.SessionStop
	switch {
	case request == nil || !s.expects(step): // V2G2-459, V2G2-538
		return refuse(stack.ErrBreach, "FAILED_SequenceError", "%sReq is out of order", step)
	case step != dialect.SessionSetup && !bytes.Equal(request.GetSessionID(), s.result.SessionID): // V2G2-460
		return refuse(stack.ErrBreach, "FAILED_UnknownSession", "SessionID %X is not %X", request.GetSessionID(), s.result.SessionID)
	case leaving:
		return nil
	}
	return s.fit(step == dialect.PowerStart)
}

// handle does what a request asks: V2G2-542, V2G2-544, V2G2-547, V2G2-550, V2G2-553, V2G2-556, V2G2-559, V2G2-562,
// V2G2-567, V2G2-570, V2G2-574, V2G2-579, V2G2-583, V2G2-586, V2G2-589, V2G2-592, V2G2-596, V2G2-796.
func (s *sequence) handle(request iso2.Message) error {
	switch m := request.(type) {
	case *iso2.SessionSetupReq:
		s.sessionSetup(m)
	case *iso2.ServiceDiscoveryReq:
		s.offered, s.state = s.services(m.ServiceCategory), discovered
	case *iso2.ServiceDetailReq:
		return s.serviceDetail(m)
	case *iso2.PaymentServiceSelectionReq:
		return s.paymentSelection(m)
	case *iso2.AuthorizationReq:
		return s.authorization(m)
	case *iso2.ChargeParameterDiscoveryReq:
		return s.chargeParameters(m)
	case *iso2.CableCheckReq:
		return s.cableCheck(m)
	case *iso2.PreChargeReq:
		return s.preCharge(m)
	case *iso2.PowerDeliveryReq:
		return s.powerDelivery(m)
	case *iso2.CurrentDemandReq:
		return s.currentDemand(m)
	case *iso2.ChargingStatusReq:
		return s.chargeLoop()
	case *iso2.WeldingDetectionReq:
		return s.weldingDetection()
	case *iso2.SessionStopReq:
		return s.sessionStop(m)
	default:
		return s.handleContract(request)
	}
	return nil
}

// timeOngoing bounds the time for which the charger answers Ongoing (V2G2-712, V2G2-713).
func (s *sequence) timeOngoing(step dialect.Step) error {
	limit := s.timers.Ongoing
	if step == dialect.Authorization {
		limit = cmp.Or(s.Timers.Ongoing, dialect.CustomerTime)
	}
	if mark(&s.ongoing, s.busy); over(s.ongoing, limit) {
		return refuse(stack.ErrFailed, "FAILED", "%s was not finished within %v", step, limit)
	}
	return nil
}

// compose returns the response of a step as it would be sent now.
func (s *sequence) compose(step dialect.Step, code string) (wire.Message, error) {
	codec := dialect.Codec(s.result.Protocol)
	var body exi.Message
	if m := s.build(step, dialect.Failed(code)); m != nil {
		body = dialect.Write(s.result.Protocol, m)
	}
	if body == nil { // the least that the schema allows (V2G2-736)
		var err error
		if body, err = codec.New(dialect.NameOf(s.result.Protocol, step) + "Res"); err != nil {
			return wire.Message{}, err
		}
	}
	if response, ok := body.(exi.Response); ok && !response.SetResponseCode(code) {
		response.SetResponseCode("FAILED")
	}
	body.SetSessionID(s.result.SessionID) // V2G2-751, V2G2-752
	return wire.Message{Codec: codec, Body: body, Sign: s.signer(step, code)}, nil
}

// sessionSetup joins the paused session if the vehicle names it, and else starts one (V2G2-462, V2G2-463, V2G2-753, V2G2-754).
func (s *sequence) sessionSetup(m *iso2.SessionSetupReq) {
	s.state, s.setup, s.result.EVCCID = setUp, time.Time{}, m.EVCCID
	if p := s.Resume; p != nil && p.outcome.Protocol == s.result.Protocol && bytes.Equal(p.outcome.SessionID, m.Header.SessionID) &&
		(s.result.TLS != 0 || p.outcome.TLS == 0) { // V2G2-640
		s.code, s.result.Resumed, s.result.SessionID, s.plan = "OK_OldSessionJoined", true, p.outcome.SessionID, p.plan
		return
	}
	s.code, s.result.SessionID = "OK_NewSessionEstablished", s.newSessionID()
}

func (s *sequence) sessionStop(m *iso2.SessionStopReq) error {
	stopped := s.state == stoppedDC || s.state == welding
	s.state, s.needsReady = ended, false
	if err := s.enter(stack.Ending); err != nil {
		return err
	}
	if stopped {
		if err := s.awaitConnected(); err != nil {
			return err
		}
	}
	if m.ChargingSession == iso2.ChargingSession_Pause {
		s.result.Paused = &Paused{outcome: s.result.Outcome, plan: s.plan}
	}
	return nil
}
