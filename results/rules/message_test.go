package rules

import (
	"time"

	"v2gbench/results/timeline"
)

// edited tries a rule on one message of a sound session, with the edits that break it and those that just do not.
func edited(rule *Rule, open protocolOpener, message, beyond, inside string) {
	trial(rule, message+" "+beyond, func(s *script, broken bool) { open(s).with(message, pick(broken, beyond, inside)) })
}

var din, iso2, iso2AC, iso20 protocolOpener = (*script).din, (*script).iso2, (*script).iso2AC, (*script).iso20

// contract is an ISO 15118-2 session with Plug and Charge, up to the vehicle's authorization.
func contract(s *script) *script {
	s.iso2().secure(timeline.TLS12).with("ServiceDiscoveryRes", "PaymentOptionList.PaymentOption[0]=Contract")
	s.with("PaymentServiceSelectionReq", "SelectedPaymentOption=Contract").until("AuthorizationReq")
	return s.say("PaymentDetailsReq").say("PaymentDetailsRes", testChallenge)
}

func resumed(s *script) *script {
	s.iso2().with("SessionStopReq", "ChargingSession=Pause").until("").closes(timeline.EV)
	return s.iso2().with("SessionSetupReq", "Header.SessionID="+testSession).say("SessionSetupRes", "ResponseCode=OK_OldSessionJoined")
}

func init() {
	const offer, second = "supportedAppProtocolReq", "AppProtocol[1]."
	edited(handshakeOffer, din, offer, second+"SchemaID=1", second+"SchemaID=2")
	edited(handshakePrivate, din, offer, second+"ProtocolNamespace=urn:tesla:din:2018:MsgDef", second+"ProtocolNamespace=urn:iso:15118:2:2010:MsgDef")
	edited(handshakeZero, din, offer, "AppProtocol[0].SchemaID=0", "")
	const choice, refusal = "supportedAppProtocolRes", "ResponseCode=Failed_NoNegotiation"
	edited(handshakeChoice, din, choice, "SchemaID=0", "")
	edited(handshakeChoice, din, choice, "-SchemaID", "")
	edited(handshakeFailed, din, choice, refusal, "ResponseCode=OK_SuccessfulNegotiationWithMinorDeviation")
	edited(handshakeStrayID, din, choice, refusal, refusal+" -SchemaID")
	trial(handshakeMCS, "ISO 15118-2", func(s *script, broken bool) {
		s.start.Coupling = timeline.MCS
		pick(broken, iso2, iso20)(s).until("")
	})
	trial(handshakeTransport, "TLS 1.2", func(s *script, broken bool) {
		s.speak(iso20Dialect).secure(pick(broken, timeline.TLS12, timeline.TLS13)).until("")
	})

	edited(sessionID, iso2, "CableCheckReq", "Header.SessionID=0000000000000000", "")
	edited(sessionID, iso20, "DC_CableCheckRes", "Header.SessionID=0102030405060709", "")
	edited(sessionZero, iso2, "SessionSetupRes", "Header.SessionID=0000000000000000", "Header.SessionID=0000000000000001")
	edited(sessionShort, din, "SessionSetupRes", "Header.SessionID=06EF0071", "")
	edited(sessionCode, iso2, "SessionSetupRes", "ResponseCode=OK_OldSessionJoined", "")
	edited(resumption, resumed, "ChargeParameterDiscoveryReq", "RequestedEnergyTransferMode=DC_core", "")
	edited(resumption, resumed, "ServiceDiscoveryRes", "PaymentOptionList.PaymentOption[1]=Contract", "")
	edited(identifier, iso2, "SessionSetupReq", "EVCCID=0200000001", "")
	edited(identifier, iso2, "SessionSetupRes", "EVSEID=station1", "EVSEID=ZZ00000")
	edited(headerTime, iso20, "SessionSetupReq", "Header.TimeStamp=1761474994", "Header.TimeStamp=1761474994000000")
	edited(exiInvalid, iso2, "CableCheckReq", "DC_EVStatus.EVRESSSOC=101", "DC_EVStatus.EVRESSSOC=100")

	edited(selection, din, "ServicePaymentSelectionReq", "SelectedPaymentOption=Contract", "")
	edited(selection, iso2, "PaymentServiceSelectionReq", "SelectedServiceList.SelectedService[1].ServiceID=2", "")
	edited(selection, iso2, "ChargeParameterDiscoveryReq", "RequestedEnergyTransferMode=DC_core", "")
	edited(selection, iso2, "PowerDeliveryReq", "SAScheduleTupleID=2", "")
	edited(selection, iso20, "ServiceDetailReq", "ServiceID=6", "")
	edited(selection, iso20, "ServiceSelectionReq", "SelectedEnergyTransferService.ParameterSetID=1", "")
	edited(wrongParameters, iso2, "ChargeParameterDiscoveryReq", "AC_EVChargeParameter=", "")
	edited(wrongParameters, iso2AC, "PowerDeliveryRes", "DC_EVSEStatus=", "")
	edited(wrongParameters, iso20, "DC_ChargeParameterDiscoveryRes", "BPT_DC_CPDResEnergyTransferMode=", "")
	edited(wrongParameters, iso20, "DC_ChargeLoopReq", "Scheduled_DC_CLReqControlMode=", "")
	edited(contractInClear, iso2, "ServiceDiscoveryRes", "PaymentOptionList.PaymentOption[0]=Contract", "")
	edited(challenge, contract, "AuthorizationReq", "GenChallenge=AAECAwQFBgcICQoLDA0OAA==", testChallenge)
	edited(serviceRenegotiation, iso20, "SessionStopReq", "ChargingSession=ServiceRenegotiation", "")
}

func init() {
	const res, later = "ChargeParameterDiscoveryRes", tuple + "PMaxSchedule.PMaxScheduleEntry"
	edited(scheduleForm, iso2, res, "SAScheduleList.SAScheduleTuple[1].SAScheduleTupleID=1", "SAScheduleList.SAScheduleTuple[1].SAScheduleTupleID=2")
	edited(scheduleForm, iso2, res, later+"[1].RelativeTimeInterval.start=0", later+"[1].RelativeTimeInterval.start=1")
	edited(scheduleSpan, iso2, res, entry+"RelativeTimeInterval.duration=86339", entry+"RelativeTimeInterval.duration=86340")
	const power = "ChargingProfile.ProfileEntry[0].ChargingProfileEntryMaxPower"
	edited(profileLimit, iso2, "PowerDeliveryReq", physical(power, "30001", "W"), physical(power, "30000", "W"))

	edited(fieldMissing, iso2, res, "-SAScheduleList", "-SAScheduleList EVSEProcessing=Ongoing")
	edited(fieldMissing, contract, "AuthorizationReq", "", testChallenge)
	trial(fieldMissing, "meter info", func(s *script, broken bool) {
		s.iso20().with("DC_ChargeLoopReq", "MeterInfoRequested=true").say("DC_ChargeLoopRes", pick(broken, "", "MeterInfo="))
	})
	edited(fieldForbidden, iso2, res, "EVSEProcessing=Ongoing", "-SAScheduleList EVSEProcessing=Ongoing")
	edited(fieldForbidden, iso2AC, "ChargingStatusRes", "ReceiptRequired=true", "ReceiptRequired=false")
	edited(fieldForbidden, din, "ServiceDiscoveryRes", "ChargeService.ServiceTag.ServiceName=DC", "")
	edited(authorizationWait, iso2, "AuthorizationRes", "EVSEProcessing=Ongoing", "EVSEProcessing=Ongoing_WaitingForCustomerInteraction")
	edited(fieldOmitted, din, "CurrentDemandReq", "-EVMaximumCurrentLimit", "")

	edited(valueUnit, iso2, "PreChargeReq", "EVTargetVoltage.Unit=A", "")
	edited(valueUnit, din, "PreChargeReq", "-EVTargetVoltage.Unit", "")
	edited(valueNegative, din, "CurrentDemandReq", "EVTargetCurrent.Value=-1", "EVTargetCurrent.Value=0")
	edited(valueRange, iso2, "CurrentDemandReq", "EVMaximumCurrentLimit.Value=401", "EVMaximumCurrentLimit.Value=400")
	const charger = "DC_EVSEChargeParameter."
	edited(limitOrder, din, res, charger+"EVSEMinimumVoltageLimit.Value=901", charger+"EVSEMinimumVoltageLimit.Value=900")
	edited(limitZero, din, res, charger+"EVSEMaximumCurrentLimit.Value=0", charger+"EVSEMaximumCurrentLimit.Value=1")
	edited(limitZero, iso2, res, entry+"PMax.Value=0", entry+"PMax.Value=1")
	edited(targetBeyond, din, "CurrentDemandReq", "EVTargetVoltage.Value=451", "EVTargetVoltage.Value=450")
	edited(voltageMismatch, din, "PreChargeReq", "EVTargetVoltage.Value=149", "EVTargetVoltage.Value=150")
	edited(outputBeyond, din, "CurrentDemandRes", "EVSEPresentVoltage.Value=460", "EVSEPresentVoltage.Value=459")
	edited(outputBeyond, din, "CurrentDemandRes", "EVSEPresentCurrent.Value=212", "EVSEPresentCurrent.Value=211")
	edited(limitsWidened, iso20, "DC_ChargeLoopReq", "Dynamic_DC_CLReqControlMode.EVMaximumVoltage.Value=451", "")
	const discharge = "BPT_DC_CPDReqEnergyTransferMode.EVMaximumDischargePower.Value="
	edited(dischargeSign, iso20, "DC_ChargeParameterDiscoveryReq", discharge+"1", discharge+"-1")
}

func init() {
	const loop, status = "CurrentDemandRes", "DC_EVSEStatus."
	edited(chargerStop, din, loop, status+"EVSEStatusCode=EVSE_Shutdown", "")
	edited(chargerStop, iso20, "DC_ChargeLoopRes", "EVSEStatus.EVSENotification=Terminate", "EVSEStatus.EVSENotification=ExitStandby")
	edited(chargerFault, iso2, loop, status+"EVSEIsolationStatus=Fault", status+"EVSEIsolationStatus=Warning")
	edited(chargerFault, iso2AC, "ChargingStatusRes", "AC_EVSEStatus.RCD=true", "")
	edited(vehicleError, din, "CableCheckReq", "DC_EVStatus.EVErrorCode=FAILED_EVShiftPosition", "DC_EVStatus.EVErrorCode=NoData")
	edited(headerFault, iso2, loop, "Header.Notification.FaultCode=ParsingError", "")
	edited(isolationUnproven, din, "CableCheckRes", status+"EVSEIsolationStatus=Invalid", status+"EVSEIsolationStatus=Invalid EVSEProcessing=Ongoing")
	trial(isolationIgnored, "pre-charge", func(s *script, broken bool) {
		j2847(s).with("CableCheckRes", status+"EVSEIsolationStatus="+pick(broken, "Fault", "Warning")).say("PreChargeReq")
	})
	trial(notificationIgnored, "renegotiation", func(s *script, broken bool) {
		s.iso2().with(loop, status+"EVSENotification=ReNegotiation", status+"NotificationMaxDelay=5")
		s.wait(edge(broken, 5*time.Second)).say("CurrentDemandReq")
	})
	trial(frozenVoltage, "at the charging voltage", func(s *script, broken bool) {
		s.din().repeat("WeldingDetection", edge(broken, 2*time.Second), "EVSEPresentVoltage.Value=400", "EVSEPresentVoltage.Value=400")
	})
}

func init() {
	misplaced := func(open protocolOpener, due, sent string) {
		trial(sequence, sent+" for "+due, func(s *script, broken bool) { open(s).until(due).say(pick(broken, sent, due)) })
	}
	misplaced(iso2, "supportedAppProtocolReq", "SessionSetupReq")
	misplaced(din, "CableCheckReq", "PreChargeReq")
	misplaced(din, "ContractAuthenticationReq", "ChargeParameterDiscoveryReq")
	misplaced(din, "PowerDeliveryReq/stop", "SessionStopReq")
	misplaced(iso2, "AuthorizationReq", "PaymentDetailsReq")
	misplaced(iso2AC, "PowerDeliveryReq", "CableCheckReq")
	misplaced(iso2AC, "ChargingStatusReq", "CurrentDemandReq")
	misplaced(iso20, "ScheduleExchangeReq", "DC_CableCheckReq")
	edited(sequence, iso2, "PowerDeliveryReq", "ChargeProgress=Renegotiate", "")
	trial(sequence, "going on while the charger is busy", func(s *script, broken bool) {
		s.iso2().with("CableCheckRes", pick(broken, "EVSEProcessing=Ongoing", "")).say("PreChargeReq")
	})
	trial(sequence, "a receipt that was asked for", func(s *script, broken bool) {
		contract(s).with("CurrentDemandRes", "ReceiptRequired=true").say(pick(broken, "CurrentDemandReq", "MeteringReceiptReq"))
	})
	trial(requestOverlap, "twice", func(s *script, broken bool) {
		s.din().until(pick(broken, "PreChargeRes", "PowerDeliveryReq")).say("PreChargeReq")
	})
	trial(wrongResponse, "another pair's", func(s *script, broken bool) {
		s.din().until("PreChargeRes").say(pick(broken, "CableCheckRes", "PreChargeRes"))
	})
	trial(wrongResponse, "twice", func(s *script, broken bool) {
		s.din().until(pick(broken, "PowerDeliveryReq", "PreChargeRes")).say("PreChargeRes")
	})
	trial(errorIgnored, "failure code", func(s *script, broken bool) {
		s.iso2().with("PreChargeRes", "ResponseCode=FAILED").say(pick(broken, "PreChargeReq", "SessionStopReq"))
	})
	trial(earlyStop, "in the cable check", func(s *script, broken bool) {
		s.iso2().until(pick(broken, "CableCheckReq", "SessionStopReq")).say("SessionStopReq")
	})

	edited(failureCode, iso2, "PreChargeRes", "ResponseCode=FAILED_SequenceError", "")
	edited(warningCode, iso20, "AuthorizationRes", "ResponseCode=WARNING_EIMAuthorizationFailure", "")
	answered := func(rule *Rule, code string) {
		trial(rule, code, func(s *script, broken bool) {
			s.iso2().with("PreChargeReq", "Header.SessionID=00").say("PreChargeRes", "ResponseCode="+pick(broken, code, "FAILED_UnknownSession"))
		})
	}
	answered(refusalMissing, "OK")
	answered(refusalCode, "FAILED")
}
