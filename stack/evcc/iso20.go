package evcc

import (
	"cmp"
	"crypto/sha512"
	"fmt"
	"slices"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/pki"
)

// ISO20 holds the settings that only ISO 15118-20 has.
type ISO20 struct {
	// Mode is the control mode that the vehicle prefers. It takes the other where the charger offers only that.
	Mode stack.ControlMode
	// EVCCID is by default the name in the vehicle's certificate, or else made from Config.EVCCID.
	EVCCID string
	// Lacks lists the grid-support functions that the vehicle does not have.
	Lacks der.Function

	stack.Conventions
}

// iso20Timers are those of Tables 215 to 223 that differ from baseTimers (V2G20-1499, V2G20-1500, V2G20-1501, V2G20-1502).
var iso20Timers = Timers{
	Ongoing: 60 * time.Second, PreCharge: 10 * time.Second,
	Responses: map[string]time.Duration{
		"AC_ChargeLoop": 500 * time.Millisecond, "DC_ChargeLoop": 500 * time.Millisecond,
		"ServiceDetail": 5 * time.Second, "CertificateInstallation": 5 * time.Second,
	},
}

func iso20Names(c *Config, version uint16) []stack.AppProtocol {
	return part20.Names(c.Services, c.Security, version, c.ISO20.DERNamespace)
}

// kept is what outlasts a pause (V2G20-1844, V2G20-1847).
type kept struct {
	binding   [sha512.Size]byte
	choice    part20.Choice
	renewable bool // the charger can renegotiate the service
	contract  *pki.Credential
}

// sequence20 is a session of ISO 15118-20.
type sequence20 struct {
	*session
	kept
	heard heard20
	clock part20.Clock
	plan  plan
	grid  der.Settings
	side  sideStreams

	// What the next request says.
	step     part20.Step // the last one asked
	busy     bool        // EVProcessing is Ongoing
	detailOf stack.Service
	progress iso20.ChargeProgressType
	ending   iso20.ChargingSessionType

	standing bool // in standby
	awake    bool // the vehicle's wish for standby has been turned down
}

func runISO20(frame *session) error {
	s := &sequence20{session: frame, ending: iso20.ChargingSession_Terminate}
	s.clock.Seconds, s.grid.SlopeIsDroop = s.ISO20.Seconds, s.ISO20.SlopeIsDroop
	if s.Services = part20.Under(s.namespace, s.Services); len(s.Services) == 0 {
		return stack.Errorf(stack.ErrIncompatible, "the charger chose %q, which carries no service of this vehicle", s.namespace)
	}
	s.choose(part20.Choice{Service: s.Services[0], Mode: cmp.Or(s.ISO20.Mode, stack.Scheduled)})
	s.aside = s.hearSide
	s.conn.Compose = func(name string) (wire.Message, error) {
		if !strings.HasSuffix(name, "Req") {
			return wire.Message{}, fmt.Errorf("%s is not a request", name)
		}
		return s.compose(name)
	}
	err := s.run()
	return cmp.Or(s.fault, err)
}

func (s *sequence20) choose(c part20.Choice) {
	s.choice, s.detailOf, s.result.Service, s.result.Mode = c, c.Service, c.Service, c.Mode
	s.grid.Ratings.Volts = c.Volts
	s.conn.SetDecoder(part20.Decoder(c.Service))
}

func (s *sequence20) isAC() bool    { return s.choice.Service.IsAC() }
func (s *sequence20) dynamic() bool { return s.choice.Mode == stack.Dynamic }

// run is the session from SessionSetup on. Every step ends it on a timeout or a FAILED response (V2G20-2220).
// Before power flows, the way out is SessionStop alone (V2G20-2644).
func (s *sequence20) run() error {
	err := s.sessionSetup()
	if err == nil && !s.result.Resumed { // V2G20-1032
		err = s.unlessLeaving(s.authorize, s.selectService) // V2G20-1749
	}
	for err == nil {
		err = s.unlessLeaving(s.chargeParameters, s.scheduleExchange, s.cableCheck, s.preCharge, s.powerOn, s.chargeLoop)
		for _, step := range []func() error{s.powerOff, s.weldingDetection, s.sessionStop} {
			if err == nil {
				err = step()
			}
		}
		if err != nil || s.ending != iso20.ChargingSession_ServiceRenegotiation {
			break
		}
		s.wish, s.mustStop = stack.Continue, false
		err = s.selectService() // V2G20-1476, V2G20-1643
	}
	return err
}

// sessionSetup resumes only with the charger that paused, and else forgets the paused session (V2G20-2539).
func (s *sequence20) sessionSetup() error {
	s.result.SessionID = make([]byte, 8)
	paused := s.Resume
	if paused != nil && paused.iso20.binding == part20.Binding(paused.outcome.SessionID, s.conn.Facts.Peer) {
		s.result.SessionID = paused.outcome.SessionID
	} else {
		paused = nil
	}
	if err := s.ask(part20.SessionSetup); err != nil {
		return err
	}
	s.setup.stop() // V2G20-2298, V2G20-2303
	header := s.heard.last.GetHeader()
	s.clock.Follow(header.TimeStamp)
	s.result.Resumed = paused != nil && s.heard.code == "OK_OldSessionJoined" && slices.Equal(header.SessionID, s.result.SessionID)
	if s.result.SessionID = header.SessionID; s.result.Resumed {
		s.kept, s.result.Contract, s.result.Installed = paused.iso20, paused.outcome.Contract, paused.installed
		s.choose(s.choice)
	}
	s.binding = part20.Binding(s.result.SessionID, s.conn.Facts.Peer)
	return nil
}

// selectService takes the best service that has a parameter set which the vehicle can serve (V2G20-1981).
func (s *sequence20) selectService() error {
	if err := s.enter(stack.Parameters); err != nil {
		return err
	}
	if err := s.ask(part20.ServiceDiscovery); err != nil {
		return err
	}
	for _, s.detailOf = range s.Services {
		if !slices.Contains(s.heard.services, part20.ServiceID(s.detailOf)) {
			continue
		}
		if err := s.ask(part20.ServiceDetail); err != nil {
			return err
		}
		if choice, ok := s.bestSet(); ok {
			s.choose(choice)
			return s.ask(part20.ServiceSelection)
		}
	}
	s.giveUp(stack.ErrIncompatible, "the charger offers the services %v, and none as this vehicle needs %v", s.heard.services, s.Services)
	return nil
}

func (s *sequence20) bestSet() (best part20.Choice, ok bool) {
	fit := -1
	for _, set := range s.heard.sets {
		c, score := part20.ReadChoice(s.detailOf, set), 0
		if c.Mode == s.ISO20.Mode {
			score += 2
		}
		if c.Service.IsAC() && c.Phases == s.Vehicle.Status().Phases {
			score++
		}
		if score > fit && c.Functions&s.ISO20.Lacks == 0 {
			best, fit = c, score
		}
	}
	return best, fit >= 0
}

// chargeParameters asks twice in AC DER: for the settings, and to say that they are taken (V2G20-3150, V2G20-3151, V2G20-3354).
func (s *sequence20) chargeParameters() error {
	s.heard.limits, s.plan = stack.Limits{}, plan{}
	if s.offer(); s.phase != stack.Parameters {
		if err := s.enter(stack.Parameters); err != nil {
			return err
		}
	}
	if part20.IsDER(s.choice.Service) {
		s.busy = true
		err := s.whileOngoing(part20.Parameters, s.timers.Ongoing)
		if s.busy = false; err != nil || s.leaving() {
			return err
		}
	}
	return s.whileOngoing(part20.Parameters, s.timers.Ongoing)
}

// scheduleExchange leaves out the cable check and pre-charge if the charger says to pause (V2G20-2121, V2G20-2122, V2G20-2123).
func (s *sequence20) scheduleExchange() error {
	if err := s.whileOngoing(part20.ScheduleExchange, s.timers.Ongoing); err != nil || s.heard.ongoing {
		return err
	}
	if s.plan = s.heard.plan; s.heard.goToPause {
		s.wish, s.mustStop = stack.Pause, true
	}
	s.offer()
	return nil
}

// whileOngoing repeats a request until the charger has finished with it (V2G20-1578, V2G20-1582, V2G20-2101, V2G20-2102).
func (s *sequence20) whileOngoing(step part20.Step, limit time.Duration) error {
	err := s.ask(step)
	defer s.start(string(step), limit).stop()
	for err == nil && s.heard.ongoing && !s.leaving() {
		err = s.ask(step)
	}
	return err
}

// until repeats a request with Ongoing until the vehicle is done, and then says so (V2G20-2005, V2G20-2006).
func (s *sequence20) until(step part20.Step, done func() bool) error {
	for s.busy = true; ; s.busy = !done() {
		if err := s.ask(step); err != nil || !s.busy {
			return err
		}
	}
}

func (s *sequence20) cableCheck() error {
	if s.isAC() {
		return nil
	}
	if err := s.enterCableCheck(); err != nil || s.fault != nil {
		return err
	}
	defer s.start("the cable check", s.timers.CableCheck).stop() // V2G20-700
	return s.whileOngoing(part20.CableCheck, 0)
}

func (s *sequence20) preCharge() error {
	if s.isAC() {
		return nil
	}
	if err := s.enter(stack.PreCharge); err != nil {
		return err
	}
	defer s.start("pre-charge", s.timers.PreCharge).stop() // V2G20-704
	return s.until(part20.PreCharge, func() bool { return s.Vehicle.Status().PreCharged || s.leaving() })
}

// powerOn moves an AC pilot to state C once the request is out (V2G20-847, V2G20-1617, V2G20-1989).
func (s *sequence20) powerOn() error {
	if err := s.enter(stack.Starting); err != nil {
		return err
	}
	s.mustStop, s.standing = true, false
	return s.deliver(iso20.ChargeProgress_Start, true)
}

func (s *sequence20) deliver(progress iso20.ChargeProgressType, ready bool) error {
	s.progress = progress
	defer func() { s.progress = iso20.ChargeProgress_Start }()
	return s.askWithPilot(part20.PowerDelivery, ready)
}

func (s *sequence20) powerOff() error {
	if !s.mustStop {
		return nil
	}
	if err := s.enterLooping(stack.Stopping); err != nil {
		return err
	}
	return s.deliver(iso20.ChargeProgress_Stop, s.ready && !s.isAC()) // V2G20-848
}

// weldingDetection is bounded by time, since some chargers report a frozen voltage (V2G20-1448, V2G20-3295).
func (s *sequence20) weldingDetection() error {
	if !s.mustStop || !s.ready || s.NoWeldingDetection {
		return nil
	}
	if err := s.setReady(false); err != nil { // V2G20-913
		return err
	}
	if err := s.enter(stack.WeldingDetection); err != nil {
		return err
	}
	began, limit := time.Now(), s.timers.WeldingDetection
	return s.until(part20.WeldingDetection, func() bool { return s.Vehicle.Status().WeldChecked || limit > 0 && time.Since(began) >= limit })
}

func (s *sequence20) sessionStop() error {
	if err := s.setReady(false); err != nil {
		return err
	}
	if err := s.enter(stack.Ending); err != nil {
		return err
	}
	switch s.wish {
	case stack.Pause:
		s.ending = iso20.ChargingSession_Pause
	case stack.RenegotiateService:
		s.ending = iso20.ChargingSession_ServiceRenegotiation
	default:
		s.ending = iso20.ChargingSession_Terminate
	}
	err := s.ask(part20.SessionStop) // V2G20-1623
	if err == nil && s.wish == stack.Pause {
		s.result.Paused = &Paused{outcome: s.result.Outcome, installed: s.result.Installed, iso20: s.kept}
	}
	return err
}
