package rules

import (
	"time"

	"v2gbench/results/timeline"
)

// edge is a wait that passes a limit, or just meets it.
func edge(broken bool, limit time.Duration) time.Duration {
	return limit + pick(broken, time.Millisecond, 0)
}

type protocolOpener func(*script) *script

func j2847(s *script) *script {
	s.start.Protocols = []string{"j2847"}
	return s.din()
}

func init() {
	const ms, second = time.Millisecond, time.Second
	for _, c := range []struct {
		name                 string
		open                 protocolOpener
		message              string
		timeout, performance time.Duration
	}{
		{"din handshake", din, "supportedAppProtocolRes", 2 * second, 1500 * ms},
		{"din power", din, "PowerDeliveryRes", 2 * second, 1500 * ms},
		{"din loop", din, "CurrentDemandRes", 250 * ms, 25 * ms},
		{"iso2 power", iso2, "PowerDeliveryRes", 5 * second, 4500 * ms},
		{"iso2 dc loop", iso2, "CurrentDemandRes", 250 * ms, 25 * ms},
		{"iso2 ac loop", iso2AC, "ChargingStatusRes", 2 * second, 1500 * ms},
		{"iso20 detail", iso20, "ServiceDetailRes", 5 * second, 4500 * ms},
		{"iso20 power", iso20, "PowerDeliveryRes", 2 * second, 1500 * ms},
		{"iso20 loop", iso20, "DC_ChargeLoopRes", 500 * ms, 250 * ms},
	} {
		delayed(responseTimeout, c.name, c.open, c.message, c.timeout)
		delayed(responseTime, c.name, c.open, c.message, c.performance)
	}
	delayed(requestTimeout, "iso2", iso2, "CableCheckReq", 60*second)
	delayed(requestTimeout, "iso20 loop", iso20, "DC_ChargeLoopReq", 500*ms)
	delayed(requestTime, "din", din, "CableCheckReq", 40*second)
	delayed(requestTime, "j2847", j2847, "CableCheckReq", 56*second)
	delayed(requestTime, "iso20 loop", iso20, "PowerDeliveryReq/stop", 250*ms)

	trial(responseTimeout, "never answered", func(s *script, broken bool) {
		s.din().until("CurrentDemandRes").wait(pick(broken, 250*ms, 230*ms)).closes(timeline.EV)
	})
	trial(responseTimeout, "side stream", func(s *script, broken bool) {
		s.iso20().until("ScheduleExchangeReq").say("MeteringConfirmationReq").sent().PayloadType = 0x8102
		s.wait(edge(broken, 2*second)).say("MeteringConfirmationRes").sent().PayloadType = 0x8102
	})
	trial(requestTimeout, "never sent", func(s *script, broken bool) {
		s.din().until("CableCheckReq").wait(pick(broken, 60*second, 50*second)).closes(timeline.EVSE)
	})
	trial(vehicleSilent, "record goes on", func(s *script, broken bool) {
		s.din().until("CableCheckReq").wait(edge(broken, 2*second))
	})
	trial(timeoutIgnored, "vehicle", func(s *script, broken bool) {
		s.din().until("CurrentDemandRes").wait(edge(broken, 500*ms)).say("CurrentDemandRes").say("CurrentDemandReq")
	})
	trial(timeoutIgnored, "charger", func(s *script, broken bool) {
		s.din().until("CableCheckReq").wait(edge(broken, 60250*ms)).say("CableCheckReq").say("CableCheckRes")
	})
	trial(linkDelay, "late with a retransmission", func(s *script, broken bool) {
		s.din().until("CurrentDemandRes").add(&timeline.TCPRetransmission{Conn: 1, Party: timeline.EV})
		s.wait(edge(broken, 250*ms)).say("CurrentDemandRes")
	})
}

func delayed(rule *Rule, name string, open protocolOpener, message string, limit time.Duration) {
	trial(rule, name, func(s *script, broken bool) { open(s).until(message).wait(edge(broken, limit)).say(message) })
}

// repeat keeps a pair going with an unfinished response, and sends the last one so long after the first request.
func (s *script) repeat(pair string, total time.Duration, unfinished, last string) *script {
	end := s.with(pair+"Req").now + total
	for s.say(pair+"Res", unfinished); s.now+time.Second < end; {
		s.wait(time.Second).say(pair+"Req").say(pair+"Res", unfinished)
	}
	return s.wait(end-s.now).say(pair+"Req").say(pair+"Res", last)
}

func init() {
	const second, ongoing, low = time.Second, "EVSEProcessing=Ongoing", "EVSEPresentVoltage.Value=379"
	for _, c := range []struct {
		rule                   *Rule
		name                   string
		open                   protocolOpener
		pair, unfinished, last string
		limit                  time.Duration
	}{
		{cableCheckTimeout, "din", din, "CableCheck", ongoing, "", 40 * second},
		{cableCheckTime, "iso20", iso20, "DC_CableCheck", ongoing, "", 38 * second},
		{cableCheckTime, "j2847", j2847, "CableCheck", "DC_EVSEStatus.EVSEIsolationStatus=Invalid", "", 30 * second},
		{preChargeTimeout, "iso2", iso2, "PreCharge", low, low, 7 * second},
		{preChargeTimeout, "j2847", j2847, "PreCharge", low, low, 6 * second},
		{preChargeTimeout, "iso20", iso20, "DC_PreCharge", low, low, 10 * second},
		{preChargeTime, "din", din, "PreCharge", low, low, 5 * second},
		{ongoingTimeout, "iso2", iso2, "Authorization", ongoing, "", 60 * second},
		{ongoingTime, "iso20", iso20, "ScheduleExchange", ongoing, "", 55 * second},
	} {
		trial(c.rule, c.name, func(s *script, broken bool) {
			c.open(s).repeat(c.pair, edge(broken, c.limit), c.unfinished, c.last)
		})
	}
	trial(preChargeTimeout, "a vehicle that dawdles is not the charger's fault", func(s *script, broken bool) {
		volts := pick(broken, low, "EVSEPresentVoltage.Value=380")
		s.din().repeat("PreCharge", 9*second, volts, volts)
	})
	trial(cableCheckTimeout, "the vehicle gives up on time", func(s *script, broken bool) {
		s.din().repeat("CableCheck", pick(broken, 39900*time.Millisecond, 19*second), ongoing, ongoing).closes(timeline.EV)
	})
	trial(ongoingTimeout, "waiting for the customer has no limit", func(s *script, broken bool) {
		s.iso2().repeat("Authorization", 90*second, pick(broken, ongoing, ongoing+"_WaitingForCustomerInteraction"), "")
	})
	trial(vehicleOngoing, "power delivery", func(s *script, broken bool) {
		s.iso20().with("PowerDeliveryReq", "EVProcessing=Ongoing").say("PowerDeliveryRes")
		s.wait(edge(broken, 55*second)).say("PowerDeliveryReq", "EVProcessing=Ongoing")
	})
	sinceLink := func(rule *Rule, open protocolOpener, pair string, limit time.Duration) {
		trial(rule, pair+limit.String(), func(s *script, broken bool) {
			open(s.add(&timeline.Link{Up: true})).until(pair + "Req")
			s.wait(edge(broken, limit) - s.now).say(pair + "Req").say(pair + "Res")
		})
	}
	sinceLink(setupTime, iso2, "SessionSetup", 18*second)
	sinceLink(readyTime, din, "PowerDelivery", 148*second)
	sinceLink(readyTime, j2847, "PowerDelivery", 40*second)
}
