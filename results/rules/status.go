package rules

import (
	"math"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var (
	chargerStop = declare(Rule{
		ID: "v2g/charger-stop", Title: "The charger asked the vehicle to stop or pause.",
		Party: timeline.EVSE, Severity: Pass, Source: "ISO 15118-2 8.8.4.1, Table 98", Quirks: []string{"Q46"}, Explains: true,
		Requirement: Requirements{ISO2: "V2G2-679", DIN: "V2G-DC-650"},
	})
	chargerFault = declare(Rule{
		ID: "v2g/charger-fault", Title: "The charger reports no emergency, malfunction, insulation fault or tripped RCD.",
		Party: timeline.EVSE, Severity: Warn, Source: "ISO 15118-2 Tables 97 and 98", Quirks: []string{"Q46"},
		Requirement: Requirements{ISO2: "V2G2-366"}, Explains: true, Reaction: true,
	})
	vehicleError = declare(Rule{
		ID: "v2g/vehicle-error", Title: "The vehicle reports no error.",
		Party: timeline.EV, Severity: Warn, Source: "ISO 15118-2 Table 100", Quirks: []string{"Q39"},
		Requirement: Requirements{ISO2: "V2G2-369"}, Explains: true, Reaction: true,
	})
	headerFault = declare(Rule{
		ID: "v2g/header-fault", Title: "No header carries a Notification, by which an end says that it could not read a message.",
		Severity: Warn, Source: "ISO 15118-2 8.5.2.8", Requirement: Requirements{ISO2: "V2G2-280", DIN: "V2G-DC-619"}, Explains: true, Reaction: true,
	})
	notificationIgnored = declare(Rule{
		ID: "v2g/notification-ignored", Title: "The vehicle stops, pauses or renegotiates when the charger asks it to.",
		Party: timeline.EV, Severity: Warn, Limits: "NotificationMaxDelay, and at least 2 s", Unit: "ms", Source: "ISO 15118-2 8.8.4.1",
		Requirement: Requirements{ISO2: "V2G2-679, V2G2-680", ISO20: "V2G20-1052", DIN: "V2G-DC-650"}, Quirks: []string{"Q46"},
		Explains: true,
	})
	isolationIgnored = declare(Rule{
		ID: "v2g/isolation-fault-ignored", Title: "The vehicle does not pre-charge after a cable check that found an insulation fault.",
		Party: timeline.EV, Severity: Fail, Source: "SAE J2847/2 5.3.4.14", Unconfirmed: DIN | ISO2,
		Requirement: Requirements{ISO2: "V2G2-801", J2847: "J2847/2 5.3.4.14"},
	})
	isolationUnproven = declare(Rule{
		ID: "v2g/isolation-unproven", Title: "A finished cable check has an insulation result, or at least a charger that is ready.",
		Party: timeline.EVSE, Severity: Warn, Source: "ISO 15118-2 Table 97; SAE J2847/2 5.3.4.15", ChargeX: "CX011",
		Requirement: Requirements{ISO2: "ISO 15118-2 Table 97", J2847: "J2847/2 5.3.4.52"}, Explains: true, momentary: true,
	})
	frozenVoltage = declare(Rule{
		ID: "v2g/welding-voltage-frozen", Title: "The voltage that the charger reports in welding detection moves, if it is above 60 V.",
		Party: timeline.EVSE, Severity: Warn, Limit: 2000, Unit: "ms", Source: "field reports", Quirks: []string{"Q47"}, Explains: true,
	})
)

// asking is a notification that the vehicle has not acted on.
type asking struct {
	what  signals.Notification
	since timeline.Stamp
	delay time.Duration
}

type statusChecker struct {
	endless
	*session
	lastAsked signals.Notification
	isolation string // as the cable check left it
	frozen    timeline.Optional[timeline.Stamp]
	volts     timeline.Volts
}

func init() {
	registerSession(func(s *session) sessionChecker { return &statusChecker{session: s} })
}

func (c *statusChecker) request() {
	req := &c.req
	if req.Target.Volts.Valid {
		c.target = req.Target
	}
	c.fault(req, timeline.EV)
	if req.EVError != "" && req.EVError != "NoData" {
		c.report(breach{rule: vehicleError, party: timeline.EV, at: req.T, subject: req.EVError, chargeX: vehicleChargeX[req.EVError],
			severity: either(c.protocol == ISO20, Pass, Warn)}, // a termination code need not be an error
			"The vehicle reported %s in %s.", either(c.protocol == ISO20, quoted(req.EVError), req.EVError), req.name)
	}
	if req.Step == signals.PreCharge && c.isolation == "Fault" {
		c.flag(isolationIgnored, timeline.EV, req.T, "The vehicle began to pre-charge although the cable check had reported an insulation fault.")
	}
	if req.Step != signals.ChargeLoop && (req.Step != signals.Metering || c.asked.what == signals.AskMetering) {
		c.asked = asking{}
	}
	if c.asked.what == "" {
		return
	}
	const least = 2 * time.Second
	if late := c.elapsed(c.asked.since, req.Stamp).atMost(ms(max(c.asked.delay, least))); late.certain() {
		c.report(breach{rule: notificationIgnored, party: timeline.EV, at: req.T, subject: string(c.asked.what), measure: late},
			"The vehicle was still in the charge loop %s after the charger had asked for %s.", span(late.value), c.asked.what)
	}
}

var vehicleChargeX = map[string]string{
	"FAILED_ChargerConnectorLockFault": "CX001",
	"FAILED_EVShiftPosition":           "CX010",
}

func (c *statusChecker) fault(t *turn, p timeline.Party) {
	if t.Fault != "" {
		c.flag(headerFault, p, t.T, "The %s sent the notification %s in the header of %s%s.", noun(p), t.Fault, t.name,
			either(t.FaultText != "", ": "+quoted(t.FaultText), ""))
	}
}

func (c *statusChecker) response() {
	res := &c.res
	c.fault(res, timeline.EVSE)
	switch {
	case res.Isolation == "Fault":
		c.chargerFault("an insulation fault", either(res.Step == signals.CableCheck, "CX011", "CX022"))
	case res.RCD:
		c.chargerFault("a tripped RCD", "CX002")
	case res.Status == "EVSE_EmergencyShutdown":
		c.chargerFault(res.Status, "CX008")
	case res.Status == "EVSE_Malfunction":
		c.chargerFault(res.Status, "")
	}
	c.notification()
	switch res.Step {
	case signals.CableCheck:
		c.isolation = res.Isolation
		if !c.cableCheckBusy() && (res.Isolation == "Invalid" || res.Isolation == "" && res.Status == "EVSE_NotReady") {
			c.flag(isolationUnproven, timeline.EVSE, res.T, "The charger finished the cable check with %s and %s.",
				res.Status, either(res.Isolation == "", "no isolation status", "isolation status Invalid"))
		}
	case signals.WeldingDetection:
		c.welding()
	}
}

func (c *statusChecker) chargerFault(what, chargeX string) {
	c.report(breach{rule: chargerFault, party: timeline.EVSE, at: c.res.T, subject: what, chargeX: chargeX},
		"The charger reported %s in %s.", what, c.res.name)
}

func (c *statusChecker) notification() {
	res := &c.res
	what, delay := res.Notification, res.MaxDelay
	shutdown := res.Status == "EVSE_Shutdown"
	if c.protocol&(DIN|J2847) != 0 { // V2G-DC-500, V2G-DC-636
		what, delay = either[signals.Notification](shutdown, "EVSE_Shutdown", ""), 0
	}
	if stop := res.Notification == signals.AskStop || res.Notification == signals.AskPause; (stop || shutdown) && !c.leaving {
		// Once charging has begun, this is one of the proper ways to end.
		c.report(breach{rule: chargerStop, party: timeline.EVSE, at: res.T, harmless: c.charged}, "The charger asked to end the charge with %s in %s.",
			either(stop, string(res.Notification), res.Status), res.name)
	}
	// A charger repeats a notification while the vehicle acts on it.
	if what != c.lastAsked && res.Step == signals.ChargeLoop {
		c.lastAsked, c.asked = what, asking{what, res.Stamp, delay}
	}
}

func (c *statusChecker) welding() {
	const touchSafe = 60
	volts := c.res.Present.Volts.Value
	if !c.frozen.Valid || math.Abs(float64(volts-c.volts)) > 0.5 || volts <= touchSafe {
		c.frozen, c.volts = timeline.Some(c.res.Stamp), volts
	} else if stuck := c.elapsed(c.frozen.Value, c.res.Stamp).atMost(frozenVoltage.Limit); stuck.certain() {
		c.report(breach{rule: frozenVoltage, party: timeline.EVSE, at: c.frozen.Value.T, measure: stuck},
			"The charger reported %s V, unchanged, for %s of welding detection.", decimal(float64(volts), 1), span(stuck.value))
	}
}
