package secc

import (
	"encoding/hex"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

// rippleAmps is announced as the peak current ripple: what IEC 61851-23 allows below 10 Hz.
const rippleAmps = 1.5

// build returns the response of a step, from the charger's status at this moment. A negative response is built only
// where its status tells the vehicle why.
func (s *sequence) build(step dialect.Step, failed bool) iso2.Message {
	c := s.status()
	volts := dialect.Volts(max(0, c.Present.Volts))
	switch step {
	case dialect.CableCheck: // V2G2-251, V2G2-252
		return &iso2.CableCheckRes{DC_EVSEStatus: s.dcStatus(c), EVSEProcessing: s.processing()}
	case dialect.PreCharge: // V2G2-255, V2G2-256
		return &iso2.PreChargeRes{DC_EVSEStatus: s.dcStatus(c), EVSEPresentVoltage: volts}
	case dialect.PowerStart, dialect.PowerStop, dialect.PowerRenegotiate: // V2G2-223, V2G2-226
		return &iso2.PowerDeliveryRes{EVSEStatus: s.evseStatus(c)}
	case dialect.CurrentDemand: // V2G2-259, V2G2-260
		return s.currentDemandRes(c)
	case dialect.WeldingDetection: // V2G2-263, V2G2-264
		return &iso2.WeldingDetectionRes{DC_EVSEStatus: s.dcStatus(c), EVSEPresentVoltage: volts}
	}
	if failed {
		return s.buildContract(step, true)
	}
	switch step {
	case dialect.SessionSetup: // V2G2-190, V2G2-191
		return &iso2.SessionSetupRes{EVSEID: s.evseID(), EVSETimeStamp: new(time.Now().Unix())}
	case dialect.ServiceDiscovery: // V2G2-195, V2G2-196
		if s.offered == nil {
			return s.services(nil)
		}
		return new(*s.offered)
	case dialect.ServiceDetail: // V2G2-199, V2G2-200
		m := &iso2.ServiceDetailRes{ServiceID: s.detailOf}
		if sets := parameterSets(s.detailOf); sets != nil {
			m.ServiceParameterList = &iso2.ServiceParameterListType{ParameterSet: sets}
		}
		return m
	case dialect.PaymentSelection: // V2G2-203, V2G2-204
		return &iso2.PaymentServiceSelectionRes{}
	case dialect.Authorization: // V2G2-212, V2G2-213
		if s.busy { // V2G2-854
			return &iso2.AuthorizationRes{EVSEProcessing: iso2.EVSEProcessing_Ongoing_WaitingForCustomerInteraction}
		}
		return &iso2.AuthorizationRes{EVSEProcessing: iso2.EVSEProcessing_Finished}
	case dialect.ChargeParameters: // V2G2-218, V2G2-220
		return s.parametersRes(c)
	case dialect.ChargingStatus: // V2G2-243, V2G2-244, V2G2-406, V2G2-407, V2G2-691
		return &iso2.ChargingStatusRes{
			EVSEID: s.EVSEID, SAScheduleTupleID: max(s.plan.chosen.ID, 1), EVSEMaxCurrent: new(dialect.Amps(c.Limits.MaxAmps)),
			MeterInfo: s.meter(c), ReceiptRequired: new(s.state == receiptDue), AC_EVSEStatus: s.acStatus(c),
		}
	case dialect.MeteringReceipt: // V2G2-247, V2G2-248
		return &iso2.MeteringReceiptRes{EVSEStatus: s.evseStatus(c)}
	case dialect.SessionStop: // V2G2-240, V2G2-241
		return &iso2.SessionStopRes{}
	}
	return s.buildContract(step, false)
}

func (s *sequence) evseID() string {
	if s.isDIN() {
		return hex.EncodeToString(s.DINEVSEID)
	}
	return s.EVSEID
}

func (s *sequence) processing() iso2.EVSEProcessingType {
	if s.busy {
		return iso2.EVSEProcessing_Ongoing
	}
	return iso2.EVSEProcessing_Finished
}

func (s *sequence) parametersRes(c Status) iso2.Message {
	m := &iso2.ChargeParameterDiscoveryRes{EVSEProcessing: s.processing()}
	if !s.busy && len(s.plan.offered) > 0 {
		m.SASchedules = s.scheduleList()
	}
	if s.isAC() {
		m.EVSEChargeParameter = &iso2.AC_EVSEChargeParameterType{
			AC_EVSEStatus: s.acStatus(c), EVSENominalVoltage: dialect.Volts(c.Limits.MaxVolts), EVSEMaxCurrent: dialect.Amps(c.Limits.MaxAmps),
		}
		return m
	}
	m.EVSEChargeParameter = &iso2.DC_EVSEChargeParameterType{
		DC_EVSEStatus:           s.dcStatus(c),
		EVSEMaximumCurrentLimit: dialect.Amps(c.Limits.MaxAmps), EVSEMinimumCurrentLimit: dialect.Amps(c.Limits.MinAmps),
		EVSEMaximumVoltageLimit: dialect.Volts(c.Limits.MaxVolts), EVSEMinimumVoltageLimit: dialect.Volts(c.Limits.MinVolts),
		EVSEMaximumPowerLimit: dialect.Watts(s.maxWatts(c)), EVSEPeakCurrentRipple: dialect.Amps(rippleAmps),
	}
	return m
}

func (s *sequence) currentDemandRes(c Status) iso2.Message {
	want, watts := s.demand, s.maxWatts(c)
	m := &iso2.CurrentDemandRes{
		DC_EVSEStatus:      s.dcStatus(c),
		EVSEPresentVoltage: dialect.Volts(max(0, c.Present.Volts)), EVSEPresentCurrent: dialect.Amps(max(0, c.Present.Amps)),
		EVSECurrentLimitAchieved: want.TargetAmps >= c.Limits.MaxAmps,
		EVSEVoltageLimitAchieved: want.TargetVolts >= c.Limits.MaxVolts,
		EVSEPowerLimitAchieved:   stack.Watts(want.TargetAmps)*stack.Watts(c.Present.Volts) >= watts,
		EVSEMaximumVoltageLimit:  new(dialect.Volts(c.Limits.MaxVolts)),
		EVSEMaximumCurrentLimit:  new(dialect.Amps(c.Limits.MaxAmps)),
		EVSEMaximumPowerLimit:    new(dialect.Watts(watts)),
		EVSEID:                   s.EVSEID, SAScheduleTupleID: max(s.plan.chosen.ID, 1),
	}
	if s.result.Contract { // V2G2-787, V2G2-788
		m.MeterInfo, m.ReceiptRequired = s.meter(c), new(s.state == receiptDue)
	}
	return m
}

// meter gives the reading in watt-hours (V2G2-830), and keeps it for the receipt.
func (s *sequence) meter(c Status) *iso2.MeterInfoType {
	s.reading = iso2.MeterInfoType{MeterID: "v2gbench", MeterReading: new(uint64(max(0, c.Charged))), TMeter: new(time.Now().Unix())}
	return new(s.reading)
}

func (s *sequence) evseStatus(c Status) iso2.EVSEStatus {
	if s.isAC() {
		return new(s.acStatus(c))
	}
	return new(s.dcStatus(c))
}

// notification passes on the charger's wish (V2G2-677). ISO 15118-2 cannot ask for a pause, so that becomes a stop.
func (s *sequence) notification(c Status) (iso2.EVSENotificationType, uint16) {
	switch {
	case !s.stopping.IsZero():
		return iso2.EVSENotification_StopCharging, uint16(dialect.Seconds(max(0, s.timers.Stop-time.Since(s.stopping))))
	case c.Wish == stack.Renegotiate && s.phase == stack.Charging:
		return iso2.EVSENotification_ReNegotiation, uint16(dialect.Seconds(max(0, s.timers.Stop)))
	}
	return iso2.EVSENotification_None, 0
}

func (s *sequence) acStatus(c Status) (status iso2.AC_EVSEStatusType) {
	status.EVSENotification, status.NotificationMaxDelay = s.notification(c)
	return status
}

var isolationLevels = [...]iso2.IsolationLevelType{
	InsulationUnchecked: iso2.IsolationLevel_Invalid, InsulationValid: iso2.IsolationLevel_Valid,
	InsulationWarning: iso2.IsolationLevel_Warning, InsulationFault: iso2.IsolationLevel_Fault,
}

// dcStatus follows Table 98 (V2G2-366).
func (s *sequence) dcStatus(c Status) iso2.DC_EVSEStatusType {
	status := iso2.DC_EVSEStatusType{EVSEIsolationStatus: new(isolationLevels[c.Insulation]), EVSEStatusCode: iso2.DC_EVSEStatusCode_EVSE_Ready}
	status.EVSENotification, status.NotificationMaxDelay = s.notification(c)
	switch {
	case c.Fault == Emergency || !s.dropped.IsZero():
		status.EVSEStatusCode = iso2.DC_EVSEStatusCode_EVSE_EmergencyShutdown
	case c.Fault == Malfunction || c.Insulation == InsulationFault:
		status.EVSEStatusCode = iso2.DC_EVSEStatusCode_EVSE_Malfunction
	case !s.stopping.IsZero():
		status.EVSEStatusCode = iso2.DC_EVSEStatusCode_EVSE_Shutdown
	case s.phase == stack.CableCheck && s.busy:
		status.EVSEStatusCode = iso2.DC_EVSEStatusCode_EVSE_IsolationMonitoringActive
	}
	return status
}
