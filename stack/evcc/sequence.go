package evcc

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

// run is the session of DIN 70121, SAE J2847/2 and ISO 15118-2, from SessionSetup on. Every step ends it on a
// timeout or a FAILED response: V2G2-486, V2G2-488, V2G2-491, V2G2-492, V2G2-498, V2G2-499, V2G2-502, V2G2-504,
// V2G2-506, V2G2-507, V2G2-511, V2G2-517, V2G2-524, V2G2-526, V2G2-532, V2G2-534, V2G2-791, V2G2-799.
func (s *sequence) run() error {
	s.readyToCharge = s.start("getting ready to charge", s.timers.ReadyToCharge)
	s.readyToCharge.due = s.PluggedIn.Add(s.timers.ReadyToCharge)

	err := s.sessionSetup() // V2G2-485
	if err == nil {
		err = s.unlessLeaving(
			s.serviceDiscovery, // V2G2-487
			s.serviceDetails,   // V2G2-489, V2G2-494
			s.paymentSelection, // V2G2-490, V2G2-493
			s.presentContract,  // V2G2-495, V2G2-496, V2G2-497, V2G2-500, V2G2-501
			s.authorization,    // V2G2-503, V2G2-509
		)
	}
	for err == nil && !s.leaving() {
		err = s.unlessLeaving(
			s.chargeParameters, // V2G2-505, V2G2-683
			s.cableCheck,       // V2G2-599
			s.preCharge,        // V2G2-525
			s.charge,           // V2G2-510, V2G2-528, V2G2-836, V2G2-842
			s.renegotiate,      // V2G2-521, V2G2-522, V2G2-686, V2G2-794, V2G2-840, V2G2-841
		)
	}
	if err != nil {
		s.stopAfter(err)
		return cmp.Or(s.fault, err)
	}
	s.readyToCharge.stop()
	for _, step := range []func() error{
		s.powerOff,         // V2G2-513, V2G2-519, V2G2-527, V2G2-793, V2G2-839
		s.weldingDetection, // V2G2-533
		s.sessionStop,      // V2G2-520, V2G2-535, V2G2-619
	} {
		if err := step(); err != nil {
			return cmp.Or(s.fault, err)
		}
	}
	return s.fault
}

func (s *sequence) sessionSetup() error {
	s.result.SessionID = make([]byte, 8) // V2G2-746
	if s.Resume != nil {
		s.result.SessionID = s.Resume.outcome.SessionID // V2G2-748
	}
	if err := s.ask(dialect.SessionSetup); err != nil {
		return err
	}
	s.setup.stop()                    // V2G2-447, V2G2-449
	id := s.heard.last.GetSessionID() // of any length
	s.result.Resumed = s.Resume != nil && slices.Equal(id, s.result.SessionID)
	s.result.SessionID = id // V2G2-747
	return nil
}

func (s *sequence) serviceDiscovery() error {
	if err := s.ask(dialect.ServiceDiscovery); err != nil {
		return err
	}
	payments := s.heard.services.PaymentOptionList.PaymentOption
	modes := s.heard.services.ChargeService.SupportedEnergyTransferMode.EnergyTransferMode
	s.result.Contract = s.mayUseContract() && slices.Contains(payments, iso2.PaymentOption_Contract)
	if !s.chooseMode(modes) {
		s.giveUp(stack.ErrIncompatible, "the charger offers %v, and this vehicle needs %v", modes, s.Services)
	}
	return nil
}

// transferModes lists the modes that serve a service, best first (V2G2-759).
var transferModes = map[stack.Service][]iso2.EnergyTransferModeType{
	stack.AC: {iso2.EnergyTransferMode_AC_three_phase_core, iso2.EnergyTransferMode_AC_single_phase_core},
	stack.DC: {
		iso2.EnergyTransferMode_DC_extended, iso2.EnergyTransferMode_DC_core,
		iso2.EnergyTransferMode_DC_combo_core, iso2.EnergyTransferMode_DC_unique,
	},
}

func (s *sequence) chooseMode(offered []iso2.EnergyTransferModeType) bool {
	for _, service := range s.Services {
		if service == stack.AC && s.result.Protocol != stack.ISO2 {
			continue
		}
		modes := slices.Clone(transferModes[service])
		if service == stack.AC && s.Vehicle.Status().Phases == 1 {
			slices.Reverse(modes)
		}
		for _, mode := range modes {
			if slices.Contains(offered, mode) {
				s.result.Service, s.mode = service, mode
				return true
			}
		}
	}
	return false
}

// serviceDetails asks about each further service that the vehicle wants, and selects it (V2G2-227, V2G2-422).
func (s *sequence) serviceDetails() error {
	list := s.heard.services.ServiceList
	if list == nil || s.result.TLS == 0 { // V2G2-637
		return nil
	}
	for _, service := range list.Service {
		wanted := service.ServiceID == dialect.InternetService && s.Internet ||
			service.ServiceID == dialect.CertificateService && s.certificateSet() != 0
		if !wanted {
			continue
		}
		s.detailOf = service.ServiceID
		if err := s.ask(dialect.ServiceDetail); err != nil {
			return err
		}
		s.selectService(service.ServiceID)
	}
	return nil
}

func (s *sequence) selectService(id uint16) {
	details, _ := s.heard.last.(*iso2.ServiceDetailRes)
	if details == nil || details.ServiceParameterList == nil {
		return
	}
	for _, set := range details.ServiceParameterList.ParameterSet {
		if id == dialect.InternetService || set.ParameterSetID == s.certificateSet() {
			s.extras = append(s.extras, iso2.SelectedServiceType{ServiceID: id, ParameterSetID: &set.ParameterSetID})
			return
		}
	}
}

func (s *sequence) paymentSelection() error {
	if s.settlePayment(); s.leaving() {
		return nil
	}
	if err := s.ask(dialect.PaymentSelection); err != nil {
		return err
	}
	return s.enter(stack.Authorization)
}

func (s *sequence) authorization() error {
	if s.result.Protocol == stack.J2847 {
		return nil
	}
	return s.whileOngoing(dialect.Authorization, s.timers.Ongoing) // V2G2-845
}

func (s *sequence) chargeParameters() error {
	s.offer()
	if err := s.enter(stack.Parameters); err != nil {
		return err
	}
	s.mustStop = s.result.Charged
	if err := s.whileOngoing(dialect.ChargeParameters, s.timers.Ongoing); err != nil || s.heard.ongoing { // V2G2-685
		return err
	}
	s.mustStop = s.mustStop || s.isAC()
	s.chooseSchedule()
	s.offer()
	return nil
}

// whileOngoing repeats a request until the charger has finished with it (V2G2-710, V2G2-711).
func (s *sequence) whileOngoing(step dialect.Step, limit time.Duration) error {
	ongoing := &timer{}
	defer func() { ongoing.stop() }()
	for {
		if err := s.ask(step); err != nil || !s.heard.ongoing || s.leaving() {
			return err
		}
		want := limit
		if s.heard.customer {
			want = cmp.Or(s.Timers.Ongoing, dialect.CustomerTime+limit) // the charger is to give up first
		}
		if ongoing.limit != want {
			ongoing.stop()
			ongoing = s.start(string(step), want)
		}
	}
}

func (s *sequence) cableCheck() error {
	if s.isAC() {
		return nil
	}
	if err := s.enterCableCheck(); err != nil || s.fault != nil {
		return err
	}
	defer s.start("the cable check", s.timers.CableCheck).stop() // V2G2-700, V2G2-701, V2G2-702, V2G2-703
	return s.whileOngoing(dialect.CableCheck, 0)                 // V2G2-617
}

func (s *sequence) preCharge() error {
	if s.isAC() {
		return nil
	}
	if err := s.enter(stack.PreCharge); err != nil {
		return err
	}
	s.mustStop = true
	defer s.start("pre-charge", s.timers.PreCharge).stop() // V2G2-704, V2G2-705, V2G2-706, V2G2-707
	for {
		if err := s.ask(dialect.PreCharge); err != nil || s.Vehicle.Status().PreCharged || s.leaving() { // V2G2-618
			return err
		}
	}
}

// charge turns the power on. The loop follows at least once, whatever has been wished meanwhile (V2G2-514, V2G2-530).
func (s *sequence) charge() error {
	if err := s.enter(stack.Starting); err != nil {
		return err
	}
	// In AC the pilot leaves B only once the request is out (V2G2-846, V2G2-847, V2G2-849).
	if err := s.askWithPilot(dialect.PowerStart, true); err != nil {
		return err
	}
	s.readyToCharge.stop()
	return s.chargeLoop()
}

// chargeLoop runs until either end wishes to stop or to renegotiate (V2G2-516, V2G2-518, V2G2-531, V2G2-792).
func (s *sequence) chargeLoop() error {
	if err := s.enter(stack.Charging); err != nil {
		return err
	}
	step := dialect.CurrentDemand
	if s.isAC() {
		step = dialect.ChargingStatus
	}
	for {
		if err := s.ask(step); err != nil {
			return err
		}
		s.result.Charged = true
		renegotiate := s.heard.renegotiate // V2G2-680, V2G2-689
		if s.heard.receipt != nil && s.result.Contract {
			if err := s.ask(dialect.MeteringReceipt); err != nil { // V2G2-408, V2G2-512, V2G2-789, V2G2-790
				return err
			}
			s.step = step // the loop keeps its pace
		}
		renegotiate = renegotiate || s.heard.renegotiate || s.Vehicle.Status().Wish == stack.Renegotiate || s.scheduleOver()
		if s.leaving() || renegotiate && s.result.Protocol == stack.ISO2 {
			return nil
		}
	}
}

func (s *sequence) renegotiate() error {
	if err := s.enter(stack.Renegotiating); err != nil {
		return err
	}
	return s.ask(dialect.PowerRenegotiate)
}

func (s *sequence) powerOff() error {
	if !s.mustStop {
		return nil
	}
	if err := s.enter(stack.Stopping); err != nil { // V2G2-838
		return err
	}
	return s.askWithPilot(dialect.PowerStop, s.ready && !s.isAC()) // V2G2-848
}

func (s *sequence) weldingDetection() error {
	if !s.mustStop || s.isAC() || s.NoWeldingDetection {
		return nil
	}
	if err := s.setReady(false); err != nil { // V2G2-913
		return err
	}
	if err := s.enter(stack.WeldingDetection); err != nil {
		return err
	}
	// Some chargers report a frozen voltage, so time bounds the loop.
	for began := time.Now(); ; {
		err := s.ask(dialect.WeldingDetection) // V2G2-620
		late := s.timers.WeldingDetection > 0 && time.Since(began) >= s.timers.WeldingDetection
		if err != nil || s.Vehicle.Status().WeldChecked || late {
			return err
		}
	}
}

func (s *sequence) sessionStop() error {
	if err := s.setReady(false); err != nil {
		return err
	}
	if err := s.enter(stack.Ending); err != nil {
		return err
	}
	s.pausing = s.wish == stack.Pause && s.mustStop && s.result.Protocol == stack.ISO2 // V2G2-739
	err := s.ask(dialect.SessionStop)
	if !s.mustStop && errors.Is(err, stack.ErrFailed) {
		return nil // only DIN provides for a stop this early, so a charger may refuse it
	}
	if err == nil && s.pausing {
		s.result.Paused = &Paused{outcome: s.result.Outcome, installed: s.result.Installed}
	}
	return err
}

func (s *sequence) stopAfter(err error) {
	if s.StopAfterFailure && errors.Is(err, stack.ErrFailed) && s.phase < stack.CableCheck {
		failed := s.request
		_ = s.ask(dialect.SessionStop) // the charger may well have closed
		s.request = failed
	}
}
