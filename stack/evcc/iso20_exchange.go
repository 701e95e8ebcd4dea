package evcc

import (
	"cmp"
	"errors"
	"math"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
)

// compose returns a request as it would be sent now.
func (s *sequence20) compose(name string) (wire.Message, error) {
	codec := part20.CodecOf(name, s.choice.Service)
	var body exi.Message
	if step := part20.StepOf(name); step.Pair(s.choice.Service)+"Req" == name {
		body = s.build(step)
	}
	if body == nil { // only an injector asks for these
		var err error
		if body, err = codec.New(name); err != nil {
			return wire.Message{}, err
		}
	}
	if m, ok := body.(iso20.Message); ok {
		*m.GetHeader() = iso20.MessageHeaderType{SessionID: s.result.SessionID, TimeStamp: s.clock.Stamp()}
	}
	return wire.Message{Codec: codec, Body: body, Sign: part20.Signer(name, s.signer(part20.StepOf(name)))}, nil
}

// ask sends the request of a step, and takes in its response.
func (s *sequence20) ask(step part20.Step) error { return s.askWithPilot(step, s.ready) }

// askWithPilot is ask, with the pilot moved to state C or B between the request and its response.
func (s *sequence20) askWithPilot(step part20.Step, ready bool) error {
	if err := s.pace(step == s.step); err != nil {
		return err
	}
	request, err := s.compose(step.Pair(s.choice.Service) + "Req")
	if err != nil {
		return err
	}
	s.step = step
	s.grid.Hear(request.Body)
	m, err := s.exchangeWithPilot(request, ready)
	if err != nil {
		return err
	}
	return s.hear(m)
}

// heard20 is what the charger has said.
type heard20 struct {
	setup    iso20.AuthorizationSetupRes
	services []uint16
	sets     []iso20.ParameterSetType
	limits   stack.Limits
	present  stack.Flow
	noPower  bool // it has set a limit for charging to zero
	plan     plan // the schedule that the vehicle has chosen, which may not yet be in force
	reading  *iso20.MeterInfoType
	receipt  *iso20.ReceiptType
	hasGrid  bool

	commands    bool // AC: it has set the power
	targetWatts stack.Watts
	targetVars  stack.Vars

	// The needs that it has set in the vehicle's place.
	departure         time.Time
	minSoC, targetSoC *int8

	latest
}

// latest is what holds for the last response alone.
type latest struct {
	last                            iso20.Message
	code                            string
	ongoing                         bool
	wish                            stack.Wish
	confirm, exitStandby, goToPause bool
}

func (l latest) warned() bool { return strings.HasPrefix(l.code, "WARNING") }

func (s *sequence20) hear(m exi.Message) error {
	response, ok := m.(exi.Response)
	last, isISO20 := m.(iso20.Message)
	if !ok || !isISO20 {
		return errors.New("the injector left no response")
	}
	h := &s.heard
	h.latest = latest{last: last, code: response.GetResponseCode()}
	if part20.Failed(h.code) {
		s.request = strings.TrimSuffix(m.Name(), "Res") + "Req" // which may be that of a side stream
		return s.refused(h.code)
	}
	h.hasGrid = s.grid.Hear(m) || h.hasGrid
	processing := iso20.Processing_Finished
	switch m := m.(type) {
	case *iso20.AuthorizationSetupRes:
		h.setup = *m
	case *iso20.AuthorizationRes:
		processing = m.EVSEProcessing
	case *iso20.CertificateInstallationRes:
		processing = m.EVSEProcessing
	case *iso20.ServiceDiscoveryRes:
		s.renewable = m.ServiceRenegotiationSupported && (h.services == nil || s.renewable) // the first answer counts
		h.services = nil
		for _, service := range m.EnergyTransferServiceList.Service {
			h.services = append(h.services, service.ServiceID)
		}
	case *iso20.ServiceDetailRes:
		h.sets = m.ServiceParameterList.ParameterSet
	case *iso20dc.DC_ChargeParameterDiscoveryRes:
		h.dcParameters(m.DC_CPDResEnergyTransferMode)
	case *iso20ac.AC_ChargeParameterDiscoveryRes:
		processing = s.acParameters(m.AC_CPDResEnergyTransferMode)
	case *iso20.ScheduleExchangeRes:
		processing, h.goToPause = m.EVSEProcessing, m.GoToPause != nil && *m.GoToPause
		s.hearSchedules(m)
	case *iso20dc.DC_CableCheckRes:
		processing = m.EVSEProcessing
	case *iso20dc.DC_PreChargeRes:
		h.present = stack.Flow{Volts: rational.Value[stack.Volts](m.EVSEPresentVoltage)}
	case *iso20.PowerDeliveryRes:
		s.hearStatus(m.EVSEStatus)
	case *iso20dc.DC_ChargeLoopRes:
		h.present.Volts, h.present.Amps = rational.Value[stack.Volts](m.EVSEPresentVoltage), rational.Value[stack.Amps](m.EVSEPresentCurrent)
		h.present.Watts = stack.Watts(h.present.Volts) * stack.Watts(h.present.Amps)
		h.dcLoop(m.CLResControlMode)
		s.hearLoop(m.EVSEStatus, m.MeterInfo, m.Receipt)
	case *iso20ac.AC_ChargeLoopRes:
		h.acLoop(m.CLResControlMode)
		s.hearLoop(m.EVSEStatus, m.MeterInfo, m.Receipt)
	case *iso20dc.DC_WeldingDetectionRes:
		h.present = stack.Flow{Volts: rational.Value[stack.Volts](m.EVSEPresentVoltage)}
	}
	if h.ongoing = processing != iso20.Processing_Finished; s.phase > stack.Parameters {
		s.offer()
	}
	return nil
}

func (s *sequence20) hearLoop(status *iso20.EVSEStatusType, reading *iso20.MeterInfoType, receipt *iso20.ReceiptType) {
	if reading != nil {
		s.heard.reading, s.heard.receipt = reading, receipt
	}
	s.hearStatus(status)
}

// hearStatus acts on a notification at once, whatever delay it allows (V2G20-1845, V2G20-1850).
func (s *sequence20) hearStatus(status *iso20.EVSEStatusType) {
	if status == nil {
		return
	}
	switch h := &s.heard; status.EVSENotification {
	case iso20.EvseNotification_Terminate:
		s.wish = stack.Stop
	case iso20.EvseNotification_Pause:
		if s.mustStop {
			s.wish = cmp.Or(s.wish, stack.Pause)
		}
	case iso20.EvseNotification_ScheduleRenegotiation:
		h.wish = stack.Renegotiate
	case iso20.EvseNotification_ServiceRenegotiation:
		h.wish = stack.RenegotiateService
	case iso20.EvseNotification_ExitStandby:
		h.exitStandby = true
	case iso20.EvseNotification_MeteringConfirmation:
		h.confirm = h.reading != nil
	}
}

func (h *heard20) dcParameters(mode iso20dc.DC_CPDResEnergyTransferMode) {
	l, m := &h.limits, mode.Base()
	rational.Limit(&l.MinAmps, &m.EVSEMinimumChargeCurrent)
	rational.Limit(&l.MinVolts, &m.EVSEMinimumVoltage)
	h.dcLimits(&m.EVSEMaximumChargePower, &m.EVSEMinimumChargePower, &m.EVSEMaximumChargeCurrent, &m.EVSEMaximumVoltage)
	if m, ok := mode.(*iso20dc.BPT_DC_CPDResEnergyTransferModeType); ok {
		h.dcDischarge(&m.EVSEMaximumDischargePower, &m.EVSEMaximumDischargeCurrent, nil)
	}
}

func (h *heard20) dcLimits(maxWatts, minWatts, amps, volts *rational.Number) {
	rational.Limit(&h.limits.MaxWatts, maxWatts)
	rational.Limit(&h.limits.MinWatts, minWatts)
	rational.Limit(&h.limits.MaxAmps, amps)
	rational.Limit(&h.limits.MaxVolts, volts)
	h.noPower = h.limits.MaxWatts == 0 || h.limits.MaxAmps == 0
}

func (h *heard20) dcDischarge(watts, amps, volts *rational.Number) {
	rational.Limit(&h.limits.MaxDischargeWatts, watts)
	rational.Limit(&h.limits.MaxDischargeAmps, amps)
	rational.Limit(&h.limits.MinVolts, volts)
}

func (h *heard20) dcLoop(mode iso20.CLResControlMode) {
	switch m := mode.(type) {
	case *iso20dc.Scheduled_DC_CLResControlModeType:
		h.dcLimits(m.EVSEMaximumChargePower, m.EVSEMinimumChargePower, m.EVSEMaximumChargeCurrent, m.EVSEMaximumVoltage)
	case *iso20dc.BPT_Scheduled_DC_CLResControlModeType:
		h.dcLoop(m.Base())
		h.dcDischarge(m.EVSEMaximumDischargePower, m.EVSEMaximumDischargeCurrent, m.EVSEMinimumVoltage)
	case *iso20dc.Dynamic_DC_CLResControlModeType:
		h.dcLimits(&m.EVSEMaximumChargePower, &m.EVSEMinimumChargePower, &m.EVSEMaximumChargeCurrent, &m.EVSEMaximumVoltage)
		h.needs(m.DepartureTime, m.MinimumSOC, m.TargetSOC)
	case *iso20dc.BPT_Dynamic_DC_CLResControlModeType:
		h.dcLoop(m.Base())
		h.dcDischarge(&m.EVSEMaximumDischargePower, &m.EVSEMaximumDischargeCurrent, &m.EVSEMinimumVoltage)
	}
}

// needs keeps what the charger sets in MobilityNeedsMode 2. The next request acknowledges it by saying the same.
func (h *heard20) needs(departure *uint32, minSoC, targetSoC *int8) {
	if departure != nil {
		h.departure = time.Now().Add(time.Duration(*departure) * time.Second)
	}
	h.minSoC, h.targetSoC = cmp.Or(minSoC, h.minSoC), cmp.Or(targetSoC, h.targetSoC)
}

func (s *sequence20) acParameters(mode iso20ac.AC_CPDResEnergyTransferMode) iso20.ProcessingType {
	h, base := &s.heard, mode.Base()
	h.limits.MaxVolts = cmp.Or(s.choice.Volts, s.grid.Ratings.Volts)
	h.acLimit(&base.EVSEMaximumChargePower, base.EVSEMaximumChargePower_L2, base.EVSEMaximumChargePower_L3)
	rational.Limit(&h.limits.MinWatts, &base.EVSEMinimumChargePower, base.EVSEMinimumChargePower_L2, base.EVSEMinimumChargePower_L3)
	switch m := mode.(type) {
	case *iso20ac.BPT_AC_CPDResEnergyTransferModeType:
		h.acDischarge(&m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
	case *deriec.DER_AC_CPDResEnergyTransferModeType:
		h.acDischarge(&m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
	case *dersae.DER_AC_CPDResEnergyTransferModeType:
		h.acDischarge(&m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
		s.hearStatus(m.EVSEStatus)
		return m.EVSEProcessing
	}
	return iso20.Processing_Finished
}

func (h *heard20) acLimit(l1, l2, l3 *rational.Number) {
	rational.Limit(&h.limits.MaxWatts, l1, l2, l3)
	h.noPower = h.limits.MaxWatts == 0
}

func (h *heard20) acDischarge(l1, l2, l3 *rational.Number) {
	rational.Limit(&h.limits.MaxDischargeWatts, l1, l2, l3)
}

// acLoop takes the power that the charger commands: always in dynamic mode, and else where a grid code demands it
// (V2G20-1826, V2G20-2179).
func (h *heard20) acLoop(mode iso20.CLResControlMode) {
	switch mode := mode.(type) {
	case interface {
		Base() *iso20ac.Scheduled_AC_CLResControlModeType
	}:
		m := mode.Base()
		h.commands = m.EVSETargetActivePower != nil
		h.targetWatts = rational.Sum[stack.Watts](m.EVSETargetActivePower, m.EVSETargetActivePower_L2, m.EVSETargetActivePower_L3)
		h.targetVars = rational.Sum[stack.Vars](m.EVSETargetReactivePower, m.EVSETargetReactivePower_L2, m.EVSETargetReactivePower_L3)
		h.present.Watts = rational.Sum[stack.Watts](m.EVSEPresentActivePower, m.EVSEPresentActivePower_L2, m.EVSEPresentActivePower_L3)
	case interface {
		Base() *iso20ac.Dynamic_AC_CLResControlModeType
	}:
		m := mode.Base()
		h.targetWatts = rational.Sum[stack.Watts](&m.EVSETargetActivePower, m.EVSETargetActivePower_L2, m.EVSETargetActivePower_L3)
		h.targetVars = rational.Sum[stack.Vars](m.EVSETargetReactivePower, m.EVSETargetReactivePower_L2, m.EVSETargetReactivePower_L3)
		h.present.Watts = rational.Sum[stack.Watts](m.EVSEPresentActivePower, m.EVSEPresentActivePower_L2, m.EVSEPresentActivePower_L3)
		h.needs(m.DepartureTime, m.MinimumSOC, m.TargetSOC)
	}
	switch m := mode.(type) {
	case *deriec.DER_Scheduled_AC_CLResControlModeType:
		h.acLimit(&m.EVSEMaximumChargePower, m.EVSEMaximumChargePower_L2, m.EVSEMaximumChargePower_L3)
		h.acDischarge(&m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
	case *deriec.DER_Dynamic_AC_CLResControlModeType:
		h.acLimit(&m.EVSEMaximumChargePower, m.EVSEMaximumChargePower_L2, m.EVSEMaximumChargePower_L3)
		h.acDischarge(&m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
	case *dersae.DER_Scheduled_AC_CLResControlModeType:
		h.acLimit(m.EVSEMaximumChargePower, m.EVSEMaximumChargePower_L2, m.EVSEMaximumChargePower_L3)
		h.acDischarge(m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
	case *dersae.DER_Dynamic_AC_CLResControlModeType:
		h.acLimit(m.EVSEMaximumChargePower, m.EVSEMaximumChargePower_L2, m.EVSEMaximumChargePower_L3)
		h.acDischarge(m.EVSEMaximumDischargePower, m.EVSEMaximumDischargePower_L2, m.EVSEMaximumDischargePower_L3)
	}
}

// hearSchedules takes the first tuple, or the cheapest with prices that can be trusted.
func (s *sequence20) hearSchedules(response *iso20.ScheduleExchangeRes) {
	h := &s.heard
	switch m := response.SEResControlMode.(type) {
	case *iso20.Dynamic_SEResControlModeType:
		h.plan = plan{}
		h.needs(m.DepartureTime, m.MinimumSOC, m.TargetSOC)
	case *iso20.Scheduled_SEResControlModeType:
		if len(m.ScheduleTuple) == 0 {
			return
		}
		chosen := m.ScheduleTuple[0]
		if s.Cheapest && s.trustsPrices(response) {
			for _, tuple := range m.ScheduleTuple[1:] {
				if meanFee(tuple.ChargingSchedule.Schedule) < meanFee(chosen.ChargingSchedule.Schedule) {
					chosen = tuple
				}
			}
		}
		power := &chosen.ChargingSchedule.PowerSchedule
		h.plan = plan{
			tuple: chosen.ScheduleTupleID, tolerant: power.PowerTolerance != nil,
			schedule: part20.Schedule(power.PowerScheduleEntries.PowerScheduleEntry),
			since:    time.Now().Add(-part20.Age(power.TimeAnchor, response.Header.TimeStamp)),
		}
		if d := chosen.DischargingSchedule; d != nil {
			h.plan.discharge = part20.Schedule(d.PowerSchedule.PowerScheduleEntries.PowerScheduleEntry)
		}
	}
}

// meanFee returns a price, or its level, weighted by time. No price at all is infinitely dear.
func meanFee(prices iso20.ChargingScheduleChoice) float64 {
	var sum, total float64
	add := func(seconds uint32, price float64) {
		sum, total = sum+float64(max(seconds, 1))*price, total+float64(max(seconds, 1))
	}
	switch p := prices.(type) {
	case *iso20.PriceLevelScheduleType:
		for _, entry := range p.PriceLevelScheduleEntries.PriceLevelScheduleEntry {
			add(entry.Duration, float64(entry.PriceLevel))
		}
	case *iso20.AbsolutePriceScheduleType:
		for _, rules := range p.PriceRuleStacks.PriceRuleStack {
			if len(rules.PriceRule) > 0 {
				add(rules.Duration, rational.Value[float64](rules.PriceRule[0].EnergyFee))
			}
		}
	}
	if total == 0 {
		return math.Inf(1)
	}
	return sum / total
}

// offer passes the charger's limits on to the vehicle, with the schedule's.
func (s *sequence20) offer() {
	h := &s.heard
	o := Offer{
		Protocol: stack.ISO20, Service: s.choice.Service, Limits: h.limits, Present: h.present, Suspended: h.noPower,
		Dynamic: s.dynamic() || h.commands, TargetWatts: h.targetWatts, TargetVars: h.targetVars,
		Renegotiating: s.side.next != "", StandbyOver: s.awake,
	}
	l := &o.Limits
	if watts, ok := s.plan.limit(); ok {
		l.MaxWatts = min(l.MaxWatts, max(watts, 0))
		o.Suspended = o.Suspended || watts <= 0
	}
	if d := s.plan.discharge; len(d.Slots) > 0 {
		watts := d.At(time.Since(s.plan.since)).MaxWatts
		l.MaxDischargeWatts = min(l.MaxDischargeWatts, max(watts, -watts))
	}
	if !s.isAC() && l.MaxDischargeAmps == 0 {
		l.MaxDischargeWatts = 0
	}
	if perAmp := stack.Watts(l.MaxVolts) * stack.Watts(s.phases(s.Vehicle.Status())); s.isAC() && perAmp > 0 {
		l.MaxAmps, l.MaxDischargeAmps = stack.Amps(l.MaxWatts/perAmp), stack.Amps(l.MaxDischargeWatts/perAmp)
	}
	if h.hasGrid && part20.IsDER(s.choice.Service) {
		o.DER = new(s.grid.Only(^s.ISO20.Lacks))
	}
	s.Vehicle.Offer(o)
}
