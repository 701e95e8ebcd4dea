package secc

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/iso20"
)

// This file is the choice of service and schedule in ISO 15118-20.

const priceAlgorithm = "urn:iso:std:iso:15118:-20:PriceAlgorithm:1-Power"

// choices returns the parameter sets of a service by its number: one for each control mode. It is nil if that is not on offer.
func (s *sequence20) choices(id uint16) (choices []part20.Choice) {
	i := slices.IndexFunc(s.Services, func(service stack.Service) bool { return part20.ServiceID(service) == id })
	if i < 0 {
		return nil
	}
	status := s.status()
	c := part20.Choice{Service: s.Services[i], Pricing: part20.PriceLevels, Phases: status.Phases, Volts: status.Limits.MaxVolts}
	if s.ISO20.NoPrices {
		c.Pricing = part20.NoPrices
	} else if len(s.ISO20.Prices) > 0 {
		c.Pricing = part20.AbsolutePrices
	}
	if c.Service == stack.DERIEC && status.DER != nil {
		c.Functions = status.DER.Enabled() | s.ISO20.LaterFunctions
	}
	modes := []stack.ControlMode{stack.Scheduled, stack.Dynamic}
	if s.ISO20.Mode == stack.Dynamic {
		slices.Reverse(modes)
	}
	for _, c.Mode = range modes {
		if c.SetID++; c.SetID == 1 || !s.ISO20.OnlyMode {
			choices = append(choices, c)
		}
	}
	return choices
}

func (s *sequence20) serviceDetail(m *iso20.ServiceDetailReq) error {
	if s.detailOf, s.state = m.ServiceID, detailed; s.choices(m.ServiceID) == nil { // V2G20-425
		return refuse(stack.ErrBreach, "FAILED_ServiceIDInvalid", "service %d was not offered", m.ServiceID)
	}
	return nil
}

func (s *sequence20) serviceSelection(m *iso20.ServiceSelectionReq) error {
	selected := m.SelectedEnergyTransferService
	choices := s.choices(selected.ServiceID)
	i := slices.IndexFunc(choices, func(c part20.Choice) bool { return c.SetID == selected.ParameterSetID })
	switch {
	case i < 0: // V2G20-433
		return refuse(stack.ErrBreach, "FAILED_ServiceSelectionInvalid", "service %d with parameter set %d was not offered", selected.ServiceID, selected.ParameterSetID)
	case m.SelectedVASList != nil && s.Strict:
		return refuse(stack.ErrBreach, "FAILED_ServiceSelectionInvalid", "no value-added service was offered")
	}
	s.state = chosen
	s.choose(choices[i])
	return nil
}

func (s *sequence20) scheduleExchange(m *iso20.ScheduleExchangeReq) error {
	if err := s.makeSchedules(m); err != nil || s.busy {
		return err
	}
	switch {
	case s.powered:
		s.state = deciding
	case s.isAC():
		s.state = plannedAC
	default:
		s.state = plannedDC
	}
	return nil
}

// makeSchedules covers the vehicle's stay, or a day if it gives none (V2G20-1563).
func (s *sequence20) makeSchedules(m *iso20.ScheduleExchangeReq) error {
	var departure *uint32
	switch mode := m.SEReqControlMode.(type) {
	case *iso20.Scheduled_SEReqControlModeType:
		departure = mode.DepartureTime
	case *iso20.Dynamic_SEReqControlModeType:
		departure = &mode.DepartureTime
	}
	if _, dynamic := m.SEReqControlMode.(*iso20.Dynamic_SEReqControlModeType); dynamic != s.dynamic() {
		return refuse(stack.ErrBreach, "FAILED", "ScheduleExchangeReq is not of the control mode that was selected")
	}
	if s.demand.Departure = 0; departure != nil {
		s.demand.Departure = time.Duration(*departure) * time.Second
	}
	if s.busy = time.Since(s.plan.asked) < s.ParametersTime; !s.busy {
		s.plan.make(s.Schedules, s.limits().MaxWatts, s.demand.Departure, min(max(int(m.MaximumSupportingPoints), defaultEntries), 1024))
	}
	return s.pass(s.phase)
}

// renegotiate serves the side stream on which the schedule changes while power flows. A profile that does not fit
// is a warning the first time (V2G20-1050, V2G20-2235, V2G20-2316).
func (s *sequence20) renegotiate(request exi.Message) error {
	switch m := request.(type) {
	case *iso20.ScheduleExchangeReq:
		err := s.makeSchedules(m)
		if !s.busy {
			s.side = deciding
		}
		return err
	case *iso20.PowerDeliveryReq:
		if vehicleBusy(m) {
			return nil
		}
		s.side, s.demand.Renegotiating = agreed, false
		if err := s.acceptProfile(m); err != nil {
			if s.failures++; s.failures > 1 {
				return refuse(stack.ErrBreach, "FAILED_ScheduleRenegotiation", "a second new profile does not fit the schedule")
			}
			s.code = "WARNING_ScheduleRenegotiationFailed"
		}
		return nil
	}
	s.side, s.demand.Renegotiating, s.plan.asked = planning, true, time.Now()
	if vehicleBusy(request) {
		s.side = adjusting
	}
	if err := s.readParameters(request); err != nil {
		return err
	}
	return s.pass(s.phase)
}

// acceptProfile checks the vehicle's choice against the offer, or against the schedule in force.
func (s *sequence20) acceptProfile(m *iso20.PowerDeliveryReq) error {
	p, wanted := &s.plan, m.EVPowerProfile
	if wanted == nil && s.Strict && !s.dynamic() { // V2G20-1546
		return refuse(stack.ErrBreach, "FAILED_EVPowerProfileInvalid", "the request has no profile")
	}
	if wanted == nil || s.dynamic() {
		p.chosen, p.since = p.offered[0], p.sent
		return nil
	}
	mode, ok := wanted.EVPPTControlMode.(*iso20.Scheduled_EVPPTControlModeType)
	if !ok {
		return refuse(stack.ErrBreach, "FAILED_EVPowerProfileInvalid", "the profile names no schedule")
	}
	schedule, since := p.chosen, p.since
	if i := slices.IndexFunc(p.offered, func(o stack.Schedule) bool { return uint32(o.ID) == mode.SelectedScheduleTupleID }); i >= 0 {
		schedule, since = p.offered[i], p.sent
	} else if since.IsZero() || uint32(schedule.ID) != mode.SelectedScheduleTupleID { // V2G20-479
		return refuse(stack.ErrBreach, "FAILED_ScheduleSelectionInvalid", "schedule %d was not offered", mode.SelectedScheduleTupleID)
	}
	// Vehicles anchor their profile where the schedule begins or at the present, and not all shift its entries to match.
	profile, limits := part20.Schedule(wanted.EVPowerProfileEntries.EVPowerProfileEntry), part20.Schedule(part20.Entries(schedule, rational.Of))
	if err := s.within(profile, limits); err != nil && s.within(profile, limits.From(time.Since(since)-part20.Age(wanted.TimeAnchor, m.Header.TimeStamp))) != nil {
		return err
	}
	if s.ISO20.PowerTolerance > 0 && mode.PowerToleranceAcceptance != nil {
		if *mode.PowerToleranceAcceptance != iso20.PowerToleranceAcceptance_PowerToleranceConfirmed { // V2G20-1945
			return refuse(stack.ErrFailed, "FAILED_PowerToleranceNotConfirmed", "the vehicle declines the power tolerance")
		}
		s.code = "OK_PowerToleranceConfirmed" // V2G20-1944
	}
	p.chosen, p.since, s.profile = schedule, since, profile
	return nil
}

// within refuses a profile that takes or gives more than the schedule allows (V2G20-478).
func (s *sequence20) within(profile, limits stack.Schedule) error {
	for _, edge := range slices.Concat(profile.Slots, limits.Slots) {
		wanted, allowed := profile.At(edge.Start).MaxWatts, limits.At(edge.Start).MaxWatts
		if wanted < 0 {
			wanted, allowed = -wanted, s.announced.MaxDischargeWatts
		}
		if edge.Start < profile.Duration && wanted > allowed+s.ISO20.PowerTolerance {
			return refuse(stack.ErrBreach, "FAILED_EVPowerProfileInvalid",
				"the profile has %.0f W after %v, where the schedule allows %.0f W", wanted, edge.Start, allowed)
		}
	}
	return nil
}

// schedules writes the offer. In dynamic mode that is the first schedule's prices.
func (s *sequence20) schedules() iso20.ScheduleExchangeResChoice {
	offered := s.plan.offered
	if s.busy || len(offered) == 0 { // the schema wants a tuple all the same
		offered = []stack.Schedule{{ID: 1, Slots: []stack.Slot{{}}, Duration: day}}
	}
	if s.dynamic() {
		m := &iso20.Dynamic_SEResControlModeType{}
		m.Schedule, _ = s.prices(offered[0]).(iso20.Dynamic_SEResControlModeChoice)
		return m
	}
	m := &iso20.Scheduled_SEResControlModeType{}
	for _, schedule := range offered {
		tuple := iso20.ScheduleTupleType{ScheduleTupleID: uint32(schedule.ID)}
		tuple.ChargingSchedule = iso20.ChargingScheduleType{PowerSchedule: s.powerSchedule(schedule, rational.Of), Schedule: s.prices(schedule)}
		if s.choice.Service.Discharges() {
			back := stack.Schedule{Slots: []stack.Slot{{MaxWatts: s.announced.MaxDischargeWatts}}, Duration: schedule.Duration}
			tuple.DischargingSchedule = &iso20.ChargingScheduleType{PowerSchedule: s.powerSchedule(back, s.discharge), Schedule: s.prices(schedule)}
		}
		m.ScheduleTuple = append(m.ScheduleTuple, tuple)
	}
	return m
}

func (s *sequence20) anchor() uint64 { return s.clock.At(cmp.Or(s.plan.sent, time.Now())) }

func (s *sequence20) powerSchedule(schedule stack.Schedule, power func(stack.Watts) rational.Number) iso20.PowerScheduleType {
	m := iso20.PowerScheduleType{TimeAnchor: s.anchor()}
	if m.PowerScheduleEntries.PowerScheduleEntry = part20.Entries(schedule, power); s.ISO20.PowerTolerance > 0 {
		m.PowerTolerance = new(rational.Of(s.ISO20.PowerTolerance))
	}
	return m
}

// prices writes the kind of price schedule that the parameter set has announced (V2G20-2176).
func (s *sequence20) prices(schedule stack.Schedule) iso20.ChargingScheduleChoice {
	lengths, id := part20.Lengths(schedule), uint32(schedule.ID)
	switch prices := s.ISO20.Prices; s.choice.Pricing {
	case part20.PriceLevels:
		m := &iso20.PriceLevelScheduleType{TimeAnchor: s.anchor(), PriceScheduleID: id, NumberOfPriceLevels: 1}
		for _, offered := range s.plan.offered {
			for _, slot := range offered.Slots {
				m.NumberOfPriceLevels = max(m.NumberOfPriceLevels, slot.PriceLevel)
			}
		}
		for i, slot := range schedule.Slots {
			entries := &m.PriceLevelScheduleEntries.PriceLevelScheduleEntry
			*entries = append(*entries, iso20.PriceLevelScheduleEntryType{Duration: lengths[i], PriceLevel: slot.PriceLevel})
		}
		return m
	case part20.AbsolutePrices:
		m := &iso20.AbsolutePriceScheduleType{
			TimeAnchor: s.anchor(), PriceScheduleID: id, Currency: cmp.Or(s.ISO20.Currency, "EUR"), Language: "eng", PriceAlgorithm: priceAlgorithm,
		}
		for i, slot := range schedule.Slots {
			rule := iso20.PriceRuleType{EnergyFee: rational.Of(prices[min(int(slot.PriceLevel), len(prices)-1)])}
			stacks := &m.PriceRuleStacks.PriceRuleStack
			*stacks = append(*stacks, iso20.PriceRuleStackType{Duration: lengths[i], PriceRule: []iso20.PriceRuleType{rule}})
		}
		return m
	default:
		return nil
	}
}
