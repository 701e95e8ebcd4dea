package rules

import (
	"slices"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var (
	fieldMissing = declare(Rule{
		ID: "v2g/required-field", Title: "A message holds the elements that its schema leaves optional and the standard requires.",
		Severity: Fail, Source: "ISO 15118-2 8.8.4.3; SAE J2847/2 5.5; ISO 15118-20 and DIN 70121 by public implementations",
		Requirement: Requirements{ISO2: "V2G2-573, V2G2-582", ISO20: "V2G20-1082, V2G20-1546", J2847: "J2847/2 5.5"},
		Unconfirmed: DIN | J2847, Explains: true, momentary: true,
	})
	fieldForbidden = declare(Rule{
		ID: "v2g/forbidden-field", Title: "A message holds no element that the standard rules out at that point.",
		Severity: Warn, Source: "ISO 15118-2 8.6.3, 8.8.4; DIN 70121 by public implementations", Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-684, V2G2-688, V2G2-691", DIN: "V2G-DC-549, V2G-DC-550, V2G-DC-554, V2G-DC-628, V2G-DC-629"},
	})
	authorizationWait = declare(Rule{
		ID: "v2g/authorization-wait", Title: "Until it is authorized, a session says Ongoing_WaitingForCustomerInteraction with external payment and Ongoing with a contract.",
		Party: timeline.EVSE, Severity: Warn, Source: "ISO 15118-2 8.7.4.2", Requirement: Requirements{ISO2: "V2G2-854, V2G2-855"},
	})
	fieldOmitted = declare(Rule{
		ID: "v2g/optional-limit", Title: "An optional limit was left out, which is allowed and which some peers do not accept.",
		Severity: Pass, Source: "field reports", Quirks: []string{"Q35", "Q36"}, Explains: true, momentary: true,
		lawful: true,
	})
)

// dinExtras are the elements that DIN 70121 leaves out, with the requirement that says so.
var dinExtras = map[string]string{
	"ServiceList": "V2G-DC-549", "SalesTariff": "V2G-DC-554", "ServiceName": "V2G-DC-628", "ServiceScope": "V2G-DC-629",
}

type fieldChecker struct {
	endless
	*session
	looped bool
}

func init() {
	registerSession(func(s *session) sessionChecker { return &fieldChecker{session: s} })
}

func (c *fieldChecker) missing(t *turn, requirement string, severity Verdict, what string) {
	c.report(breach{rule: fieldMissing, party: t.party(), at: t.T, subject: what, requirement: requirement, severity: severity},
		"%s lacks %s.", t.name, what)
}

func (c *fieldChecker) forbidden(t *turn, requirement, what string) {
	c.report(breach{rule: fieldForbidden, party: t.party(), at: t.T, subject: what, requirement: requirement},
		"%s should not hold %s.", t.name, what)
}

func (t *turn) party() timeline.Party { return either(t.Request, timeline.EV, timeline.EVSE) }

func (c *fieldChecker) request() {
	req := &c.req
	switch {
	case req.Step == signals.Authorization && len(req.Challenge) > 0 && c.protocol == DIN:
		c.forbidden(req, "V2G-DC-550", "GenChallenge")
	case req.Step == signals.Authorization && c.protocol == ISO2 && c.inStep:
		repeat := c.res.Step == signals.Authorization
		if repeat && (req.Signed || len(req.Challenge) > 0) {
			c.forbidden(req, "V2G2-684", "a challenge or signature when it is repeated")
		} else if !repeat && c.payment == signals.Contract && len(req.Challenge) == 0 {
			c.missing(req, "V2G2-901", Fail, "the GenChallenge that Plug and Charge needs")
		}
	case req.Step == signals.PowerDelivery && c.protocol == ISO20 && req.Progress == signals.Start && !req.Processing.Busy() && len(req.Profile) == 0:
		c.missing(req, "V2G20-1546", Warn, "EVPowerProfile")
	case req.Step == signals.ChargeLoop && !c.looped && c.protocol != ISO20 && req.Coupling == timeline.DC:
		c.looped = true
		if !req.Limits.MaxVolts.Valid || !req.Limits.MaxAmps.Valid {
			c.flag(fieldOmitted, timeline.EV, req.T, "CurrentDemandReq leaves out the optional maximum voltage or current.")
		}
	}
}

func (c *fieldChecker) response() {
	res := &c.res
	if c.protocol == DIN {
		for _, name := range res.Extras {
			c.forbidden(res, dinExtras[name], name)
		}
		if slices.Contains(res.Payments, signals.Contract) {
			c.forbidden(res, "V2G-DC-252", "payment by Contract")
		}
	}
	switch {
	case res.Step == signals.Parameters && c.protocol != ISO20:
		c.parameters()
	case res.Step == signals.Authorization && res.Processing.Busy() && c.protocol == ISO2 && c.payment != "":
		if due := either(c.payment == signals.External, signals.WaitingForCustomer, signals.Ongoing); res.Processing != due {
			c.flag(authorizationWait, timeline.EVSE, res.T, "AuthorizationRes says %s, where %s is due with payment by %s.", res.Processing, due, c.payment)
		}
	case res.ReceiptRequired && c.protocol == ISO2 && c.payment == signals.External:
		c.forbidden(res, "V2G2-691", "ReceiptRequired with external payment")
	case res.Step == signals.ChargeLoop && c.req.MeterRequested && !res.Metered:
		c.missing(res, "V2G20-1081, V2G20-1082", Fail, "the MeterInfo that the vehicle asked for")
	case res.Step == signals.CableCheck && res.Isolation == "" && c.protocol == J2847:
		c.missing(res, "J2847/2 5.5", Fail, "EVSEIsolationStatus")
	}
}

func (c *fieldChecker) parameters() {
	res := &c.res
	switch {
	case res.Processing.Busy() && len(res.Schedules) > 0 && c.protocol == ISO2:
		c.forbidden(res, "V2G2-688", "a schedule while it says Ongoing")
	case res.Processing.Busy():
	case len(res.Schedules) == 0 && c.protocol == ISO2:
		c.missing(res, either(c.coupling == timeline.AC, "V2G2-573", "V2G2-582"), Fail, "SAScheduleList")
	case len(res.Schedules) == 0 && c.protocol == DIN:
		c.missing(res, "V2G-DC-559", Fail, "SAScheduleList")
	case res.Coupling == timeline.DC && !res.Limits.MaxWatts.Valid:
		c.flag(fieldOmitted, timeline.EVSE, res.T, "%s leaves out the optional EVSEMaximumPowerLimit.", res.name)
	}
}
