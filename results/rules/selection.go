package rules

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var (
	selection = declare(Rule{
		ID: "v2g/selection", Title: "The vehicle picks only what was offered: payment, services, parameter sets, transfer mode and schedule.",
		Party: timeline.EV, Severity: Fail, Source: "ISO 15118-2 8.6.3, 8.8.3; SAE J2847/2 5.3.3", Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-432", ISO20: "V2G20-433", DIN: "V2G-DC-396", J2847: "J2847/2 5.3.3"},
	})
	wrongParameters = declare(Rule{
		ID: "v2g/parameter-set", Title: "Charge parameters and control modes are of the kind that was selected: AC or DC, BPT, DER, scheduled or dynamic.",
		Severity: Fail, Source: "ISO 15118-2 8.8.3; the ISO 15118-20 schemas", Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-477", DIN: "V2G-DC-398", J2847: "J2847/2 5.3.3.11"},
	})
	contractInClear = declare(Rule{
		ID: "v2g/contract-without-tls", Title: "Without TLS, Plug and Charge is neither offered nor selected. Offered beside external payment, a warning.",
		Severity: Fail, Source: "ISO 15118-2 7.3.4", Requirement: Requirements{ISO2: "V2G2-632, V2G2-633"}, Explains: true, momentary: true,
	})
	challenge = declare(Rule{
		ID: "v2g/challenge", Title: "The vehicle returns the GenChallenge that it was given.",
		Party: timeline.EV, Severity: Fail, Source: "ISO 15118-2 8.8.3", Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-475", ISO20: "V2G20-2565"},
	})
	serviceRenegotiation = declare(Rule{
		ID: "v2g/service-renegotiation", Title: "The vehicle renegotiates the service only where the charger supports that.",
		Party: timeline.EV, Severity: Fail, Source: "ISO 15118-20 service renegotiation", Explains: true,
		Requirement: Requirements{ISO20: "V2G20-1931, V2G20-1932"},
	})
)

type selectionChecker struct {
	endless
	*session
	discovered   bool
	payments     []signals.Payment
	services     []signals.Service
	modes        []string
	sets         map[int][]signals.ParameterSet // by service
	renegotiable bool
	given        []byte // the challenge
	mode         signals.ControlMode
}

func init() {
	registerSession(func(s *session) sessionChecker {
		return &selectionChecker{session: s, sets: map[int][]signals.ParameterSet{}}
	})
}

func (c *selectionChecker) request() {
	req := &c.req
	if len(req.Payments) > 0 {
		c.pay(req.Payments[0])
	}
	switch {
	case req.Step == signals.ServiceDetail && c.discovered && len(req.Services) > 0 && !c.isOffered(req.Services[0].ID):
		c.refuse(selection, Requirements{ISO2: "V2G2-464", ISO20: "V2G20-425"}, "FAILED_ServiceIDInvalid",
			"ServiceDetailReq asks about service %d, which was not offered.", req.Services[0].ID)
	case req.Step == signals.ServiceSelection:
		c.choose()
	case req.Step == signals.Authorization && len(req.Challenge) > 0 && len(c.given) > 0 && !bytes.Equal(req.Challenge, c.given):
		c.refuse(challenge, challenge.Requirement, "FAILED_ChallengeInvalid", "%s does not return the GenChallenge that the charger gave.", req.name)
	case req.Step == signals.Parameters && len(req.TransferModes) > 0:
		c.transferMode(req.TransferModes[0])
	case req.Progress == signals.RenegotiateService && c.discovered && !c.renegotiable:
		c.refuse(serviceRenegotiation, Requirements{ISO20: "V2G20-1955"}, "FAILED_NoServiceRenegotiationSupported",
			"The vehicle asks to renegotiate the service, which the charger does not support.")
	}
	if flaw := c.misfit(req); flaw != "" {
		c.refuse(wrongParameters, wrongParameters.Requirement, "FAILED_WrongChargeParameter", "%s %s.", req.name, flaw)
		c.due.codes = either(req.Step == signals.Parameters, c.due.codes, nil)
	}
}

func (c *selectionChecker) pay(chosen signals.Payment) {
	c.payment = chosen
	if chosen == signals.External && c.inClear() && !slices.Contains(c.payments, chosen) {
		c.doubtful = true // V2G2-633 leaves the vehicle no other choice
	} else if c.payments != nil && !slices.Contains(c.payments, chosen) {
		c.refuse(selection, Requirements{ISO2: "V2G2-465", ISO20: "V2G20-2209", DIN: "V2G-DC-395", J2847: "J2847/2 5.3.3.8"},
			"FAILED_PaymentSelectionInvalid", "The vehicle selected payment by %s; the charger offered only %s.", chosen, c.payments[0])
	} else if chosen == signals.Contract && c.inClear() {
		c.report(breach{rule: contractInClear, party: timeline.EV, at: c.req.T, requirement: "V2G2-633"},
			"The vehicle selected Plug and Charge on a connection without TLS.")
	}
}

func (c *selectionChecker) inClear() bool {
	return c.protocol == ISO2 && c.transportKnown(c.link) && c.link.tls == ""
}

func (c *selectionChecker) isOffered(id int) bool {
	return slices.ContainsFunc(c.services, func(s signals.Service) bool { return s.ID == id })
}

func (c *selectionChecker) choose() {
	invalid := Requirements{ISO2: "V2G2-467", ISO20: "V2G20-433", DIN: "V2G-DC-396", J2847: "J2847/2 5.3.3.9"}
	energy := false
	for _, chosen := range c.req.Services {
		sets, detailed := c.sets[chosen.ID]
		i := slices.IndexFunc(sets, func(s signals.ParameterSet) bool { return s.ID == chosen.ParameterSet.Value })
		if c.discovered && !c.isOffered(chosen.ID) {
			c.refuse(selection, invalid, "FAILED_ServiceSelectionInvalid", "The vehicle selected service %d, which was not offered.", chosen.ID)
		} else if detailed && len(sets) > 0 && chosen.ParameterSet.Valid && i < 0 {
			c.refuse(selection, invalid, "FAILED_ServiceSelectionInvalid",
				"The vehicle selected parameter set %d of service %d, which was not offered.", chosen.ParameterSet.Value, chosen.ID)
		}
		if chosen.Energy {
			c.service, c.mode = chosen.ID, ""
			if i >= 0 {
				c.mode = sets[i].Mode
			}
		}
		energy = energy || slices.Contains(c.services, signals.Service{ID: chosen.ID, Energy: true})
	}
	if c.discovered && !energy && c.protocol == ISO2 {
		c.refuse(selection, Requirements{ISO2: "V2G2-804"}, "FAILED_NoChargeServiceSelected", "The vehicle did not select the charge service.")
	}
}

func (c *selectionChecker) transferMode(chosen string) {
	code := either[signals.Code](c.protocol == ISO2, "FAILED_WrongEnergyTransferMode", "FAILED_WrongEnergyTransferType")
	requirement := Requirements{ISO2: "V2G2-476", DIN: "V2G-DC-397", J2847: "J2847/2 5.3.3.10"}
	// DIN's charger names one type, which may stand for several.
	fits := func(offered string) bool {
		return offered == chosen || c.protocol != ISO2 && (strings.HasSuffix(offered, chosen) || !slices.Contains(plainModes, offered))
	}
	if c.discovered && !slices.ContainsFunc(c.modes, fits) {
		c.refuse(selection, requirement, code, "The vehicle asked for %s; the charger offered %s.", chosen, strings.Join(c.modes, ", "))
	}
	if kind := c.req.Coupling; kind != "" && !strings.HasPrefix(chosen, upper(kind)) {
		c.refuse(wrongParameters, requirement, code, "The vehicle asked for %s with %s parameters.", chosen, upper(kind))
		c.due.codes = append(c.due.codes, "FAILED_WrongChargeParameter")
	}
}

var plainModes = []string{"AC_single_phase_core", "AC_three_phase_core", "DC_core", "DC_extended"}

// A serviceKind is what an ISO 15118-20 service id stands for (Table 204 and Amendment 1).
type serviceKind struct {
	name     string
	coupling timeline.Coupling
	bpt, der bool
}

var serviceKinds = [...]serviceKind{
	1: {"AC", timeline.AC, false, false}, 2: {"DC", timeline.DC, false, false},
	5: {"AC_BPT", timeline.AC, true, false}, 6: {"DC_BPT", timeline.DC, true, false},
	8: {"MCS", timeline.DC, false, false}, 9: {"MCS_BPT", timeline.DC, true, false},
	10: {"AC_DER_IEC", timeline.AC, false, true}, 11: {"AC_DER_SAE", timeline.AC, false, true},
}

func serviceKindOf(id int) serviceKind {
	if id < len(serviceKinds) {
		return serviceKinds[id]
	}
	return serviceKind{}
}

// misfit says how an ISO 15118-20 message departs from the selected service.
func (c *selectionChecker) misfit(t *turn) string {
	kind := serviceKindOf(c.service)
	switch {
	case c.protocol != ISO20 || kind.name == "":
	case t.Mode != "" && c.mode != "" && t.Mode != c.mode && t.Progress != signals.Stop:
		return fmt.Sprintf("is in %s mode, but %s mode was selected", t.Mode, c.mode)
	case t.Step != signals.Parameters && t.Step != signals.ChargeLoop:
	case t.Step == signals.Parameters && t.Coupling != kind.coupling, t.BPT != kind.bpt, t.DER != kind.der:
		return "does not have the parameters of service " + kind.name
	}
	return ""
}

func (c *selectionChecker) response() {
	res := &c.res
	if len(res.Payments) > 0 {
		c.payments = res.Payments
		if slices.Contains(res.Payments, signals.Contract) && c.inClear() {
			only := !slices.Contains(res.Payments, signals.External)
			c.report(breach{rule: contractInClear, party: timeline.EVSE, at: res.T, requirement: "V2G2-632",
				severity: either(only, Fail, Warn), harmless: !only}, // V2G2-633 tells the vehicle to pass it over
				"The charger offered %sPlug and Charge on a connection without TLS.", either(only, "only ", ""))
		}
	}
	if len(res.Challenge) > 0 {
		c.given = res.Challenge
	}
	switch {
	case res.Step == signals.ServiceDiscovery:
		c.renegotiable = c.renegotiable || res.ServiceRenegotiation
		c.discovered, c.services, c.modes = true, res.Services, res.TransferModes
		c.offered = c.describeOffer()
	case res.Step == signals.ServiceDetail && len(res.Services) > 0 && c.isOffered(res.Services[0].ID):
		c.sets[res.Services[0].ID] = res.ParameterSets
	}
	flaw := c.misfit(res)
	if res.Step >= signals.Parameters && res.Coupling != "" && c.coupling != "" && res.Coupling != c.coupling && c.req.Coupling != res.Coupling {
		flaw = fmt.Sprintf("has %s elements in a session that is %s", upper(res.Coupling), upper(c.coupling))
	}
	if flaw != "" && c.due.rule == nil {
		c.report(breach{rule: wrongParameters, party: timeline.EVSE, at: res.T, subject: res.name,
			requirement: either(c.protocol == ISO2, "V2G2-667", "the message sets")}, "%s %s.", res.name, flaw)
	}
}

func (c *selectionChecker) describeOffer() string {
	names := slices.Clone(c.modes)
	for _, s := range c.services {
		if kind := serviceKindOf(s.ID); c.protocol == ISO20 && kind.name != "" {
			names = append(names, kind.name)
		}
	}
	offer := strings.Join(names, ", ")
	if len(c.payments) == 1 && offer != "" {
		offer += ", with payment by " + string(c.payments[0])
	}
	return offer
}
