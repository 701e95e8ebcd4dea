package stack_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtp"
)

// newPair20 returns a pair in a service of ISO 15118-20, on plain TCP.
func newPair20(service stack.Service) *pair {
	p := newPair(stack.ISO20)
	if service.IsAC() {
		p.alternating()
	}
	p.EV.Services, p.EVSE.Services = []stack.Service{service}, []stack.Service{service}
	p.EV.Security, p.EVSE.Security = stack.TLSOff, stack.TLSOff
	p.ev.Limits.MaxDischargeAmps, p.evse.Limits.MaxDischargeAmps, p.ev.MaxVars = 10, 20, 3000
	return p
}

// secured puts the pair on TLS 1.3, with Plug and Charge on offer. The flaws are in the certificates of both ends.
func (p *pair) secured(t *testing.T, use evcc.ContractUse, flaws ...pki.Flaw) *pair {
	t.Helper()
	p.EV.Security, p.EVSE.Security, p.EV.TLS.PKI = stack.TLSAuto, stack.TLSAuto, store(t, pki.Options{Flaws: flaws})
	p.EVSE.TLS.PKI, p.EV.Contract, p.EVSE.Contracts = p.EV.TLS.PKI, use, true
	return p
}

// pair20For returns a pair whose session has a message of that name, and in the same control mode.
func pair20For(t *testing.T, schema string, m exi.Message) *pair {
	content := fmt.Sprintf("%#v", m)
	service := map[string]stack.Service{"iso20-ac": stack.ACBPT, "der-iec": stack.DERIEC, "der-sae": stack.DERSAE}[schema]
	if service == "" {
		service = stack.DCBPT
	}
	p := newPair20(service)
	if strings.Contains(content, "Dynamic_") {
		p.EV.ISO20.Mode = stack.Dynamic
	}
	if strings.HasPrefix(m.Name(), "Certificate") || strings.HasPrefix(m.Name(), "Metering") || strings.Contains(content, "PnC_") {
		p.secured(t, evcc.InstallContract).EVSE.Receipts = time.Second
	}
	return p
}

const (
	opening20 = "SessionSetup AuthorizationSetup Authorization ServiceDiscovery ServiceDetail ServiceSelection "
	dc20      = "DC_ChargeParameterDiscovery ScheduleExchange DC_CableCheck DC_PreCharge PowerDelivery DC_ChargeLoop PowerDelivery DC_WeldingDetection SessionStop"
	ac20      = "AC_ChargeParameterDiscovery ScheduleExchange PowerDelivery AC_ChargeLoop PowerDelivery SessionStop"
)

func TestISO20Services(t *testing.T) {
	for service, want := range map[stack.Service]struct {
		id          uint16
		payloadType v2gtp.PayloadType
	}{
		stack.AC: {1, 0x8003}, stack.DC: {2, 0x8004}, stack.ACBPT: {5, 0x8003}, stack.DCBPT: {6, 0x8004},
		stack.MCS: {8, 0x8004}, stack.MCSBPT: {9, 0x8004}, stack.DERIEC: {10, 0x8010}, stack.DERSAE: {11, 0x8011},
	} {
		for _, mode := range []stack.ControlMode{stack.Scheduled, stack.Dynamic} {
			bubble(t, fmt.Sprint(service, mode), func(t *testing.T) {
				p := newPair20(service)
				p.EV.ISO20.Mode, p.EV.ISO20.PositiveDischarge, p.EVSE.ISO20.Seconds = mode, mode == stack.Dynamic, mode == stack.Dynamic
				p.succeeds(t)
				equal(t, "requests", p.requests(), opening20+map[bool]string{true: ac20, false: dc20}[service.IsAC()])
				equal(t, "service", all[*iso20.ServiceSelectionReq](p)[0].SelectedEnergyTransferService.ServiceID, want.id)
				equal(t, "modes", [2]stack.ControlMode{p.evResult.Mode, p.evseResult.Mode}, [2]stack.ControlMode{mode, mode})
				for _, f := range p.frames[2:] {
					equal(t, f.Name, f.Type, map[bool]v2gtp.PayloadType{true: want.payloadType, false: 0x8002}[f.Name[2] == '_'])
				}
				back := map[bool][2]stack.Watts{true: {3 * 230 * 10, 3 * 230 * 20}, false: {450 * 10, 1000 * 20}}[service.IsAC()]
				if !service.Discharges() {
					back = [2]stack.Watts{}
				}
				equal(t, "discharge limits", [2]stack.Watts{p.demand.Limits.MaxDischargeWatts, p.offer.Limits.MaxDischargeWatts}, back)
			})
		}
	}
}

func TestISO20NeedsTLS13(t *testing.T) {
	bubble(t, "the charger takes -2 on plain TCP", func(t *testing.T) {
		p := newPair(stack.ISO20, stack.ISO2)
		p.EV.Security = stack.TLSOff
		equal(t, "protocol", p.succeeds(t).evResult.Protocol, stack.ISO2)
	})
	bubble(t, "MCS has nothing to fall back on", func(t *testing.T) {
		p := newPair20(stack.MCS)
		p.EV.Protocols, p.EVSE.Protocols, p.EVSE.Services = []stack.Protocol{stack.ISO20, stack.ISO2, stack.DIN}, classic, []stack.Service{stack.DC}
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrIncompatible, "Failed_NoNegotiation")
	})
}

func TestISO20ResponseCodes(t *testing.T) {
	type power = *iso20.PowerDeliveryReq
	for code, edit := range map[string]func(*stack.Outgoing) error{
		"FAILED_UnknownSession":          editing(func(m *iso20dc.DC_PreChargeReq) { m.SetSessionID(make([]byte, 8)) }),
		"FAILED_ServiceIDInvalid":        editing(func(m *iso20.ServiceDetailReq) { m.ServiceID = 3 }),
		"FAILED_ServiceSelectionInvalid": editing(func(m *iso20.ServiceSelectionReq) { m.SelectedEnergyTransferService.ParameterSetID = 7 }),
		"FAILED_WrongChargeParameter": editing(func(m *iso20dc.DC_ChargeParameterDiscoveryReq) {
			m.DC_CPDReqEnergyTransferMode = m.DC_CPDReqEnergyTransferMode.Base()
		}),
		"FAILED_ScheduleSelectionInvalid": editing(func(m power) {
			m.EVPowerProfile.EVPPTControlMode = &iso20.Scheduled_EVPPTControlModeType{SelectedScheduleTupleID: 9}
		}),
		"FAILED_EVPowerProfileInvalid": editing(func(m power) { m.EVPowerProfile.EVPowerProfileEntries.EVPowerProfileEntry[0].Power.Exponent++ }),
		"FAILED_SequenceError":         editing(func(m *iso20dc.DC_PreChargeReq) { m.EVProcessing = iso20.Processing_Ongoing }),
		"FAILED_NoServiceRenegotiationSupported": editing(func(m *iso20.SessionStopReq) {
			m.ChargingSession = iso20.ChargingSession_ServiceRenegotiation
		}),
	} {
		bubble(t, code, func(t *testing.T) {
			p := newPair20(stack.DCBPT)
			p.EV.Injector.Edit, p.EVSE.ISO20.NoServiceRenegotiation = edit, true
			p.refusedWith(t, stack.ErrBreach, code)
		})
	}
	bubble(t, "state B in the cable check", func(t *testing.T) {
		p := newPair20(stack.DC)
		p.stuck = true
		p.refusedWith(t, stack.ErrBreach, "FAILED")
	})
	bubble(t, "state B after an AC start", func(t *testing.T) {
		p := newPair20(stack.AC)
		p.stuck = true
		p.refusedWith(t, stack.ErrBreach, "FAILED_ContactorError")
	})
	bubble(t, "a pause that the charger did not ask for", func(t *testing.T) {
		p := newPair20(stack.AC)
		p.EV.ISO20.Mode, p.EVSE.ISO20.StrictPause, p.at["AC_ChargeLoopRes"] = stack.Dynamic, true, func() { p.ev.Wish = stack.Pause }
		p.refusedWith(t, stack.ErrFailed, "FAILED_PauseNotAllowed")
	})
}

// Every request of the schemas can be composed, and out of order gets its own response with FAILED_SequenceError.
func TestISO20OutOfOrder(t *testing.T) {
	for _, name := range slices.Concat(iso20.Codec.Messages(), iso20dc.Codec.Messages(), iso20ac.Codec.Messages()) {
		if !strings.HasSuffix(name, "Req") || name == "DC_CableCheckReq" || name == "SessionStopReq" {
			continue
		}
		bubble(t, name, func(t *testing.T) {
			p := newPair20(stack.DC)
			p.EV.Injector.Send = instead("DC_CableCheckReq", func(ctx context.Context, _ *stack.Outgoing, line stack.Line) error {
				out, err := line.Compose(name)
				if err != nil {
					return err
				}
				_ = line.Write(out.Wire)
				answer, _ := line.Read(ctx)
				equal(t, "answer", answer.Name+" "+answer.Message.(exi.Response).GetResponseCode(), name[:len(name)-1]+"s FAILED_SequenceError")
				_, err = line.Read(ctx)
				return err
			})
			failed(t, "charger", p.run(t.Context()).evseErr, stack.ErrBreach, "FAILED_SequenceError")
			p.valid(t)
		})
	}
}

func TestISO20Timers(t *testing.T) {
	const s = time.Second
	for pair, limit := range map[string]time.Duration{"PowerDelivery": 2 * s, "ServiceDetail": 5 * s, "DC_ChargeLoop": s / 2} {
		bubble(t, pair, func(t *testing.T) {
			p := newPair20(stack.DC)
			p.EVSE.Injector.Send, p.EVSE.ISO20.LoopTimeout = instead(pair+"Res", drop), -1
			near(t, p.gaveUp(t, pair+"Req"), limit)
		})
	}
	for from, c := range map[string]struct {
		limit time.Duration
		stall func(*pair)
	}{
		"AuthorizationRes": {60 * s, func(p *pair) { p.evse.Authorized = false }},
		"DC_CableCheckReq": {40 * s, func(p *pair) { p.checkTime = time.Hour }},
		"DC_PreChargeReq": {10*s - s/100, func(p *pair) {
			p.EVSE.Injector.Edit = editing(func(m *iso20dc.DC_PreChargeRes) { m.EVSEPresentVoltage.Value = 1 })
		}},
	} {
		bubble(t, from, func(t *testing.T) {
			p := newPair20(stack.DC)
			c.stall(p)
			near(t, p.gaveUp(t, from), c.limit)
		})
	}
	for pace, ends := range map[time.Duration]bool{490 * time.Millisecond: false, 510 * time.Millisecond: true} {
		bubble(t, "the charger at a pace of "+pace.String(), func(t *testing.T) {
			p := newPair20(stack.DC)
			if p.EV.Pace = pace; ends {
				failed(t, "charger", p.run(t.Context()).evseErr, stack.ErrTimeout, "")
			} else {
				p.succeeds(t)
			}
		})
	}
}

// A charger may take over a second for each response on a side stream, while it wants the loop's requests within half a second.
func TestISO20LoopGoesOnBesideARenegotiation(t *testing.T) {
	bubble(t, "slow", func(t *testing.T) {
		p := newPair20(stack.DC)
		p.loops, p.at["DC_ChargeLoopRes"] = 50, func() { p.ev.Wish = stack.Renegotiate }
		p.at["DC_ChargeLoopReq"] = func() { p.at["DC_ChargeParameterDiscoveryReq"] = func() { p.ev.Wish = stack.Continue } }
		var held []byte
		var due time.Time
		p.EVSE.Injector.Send = func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			if out.Type == v2gtp.ScheduleRenegotiation {
				held, due = out.Wire, time.Now().Add(time.Second)
				return nil
			}
			if held != nil && time.Now().After(due) {
				_ = line.Write(held)
				held = nil
			}
			return line.Write(out.Wire)
		}
		var side []string
		for _, f := range p.succeeds(t).frames {
			if f.Type == v2gtp.ScheduleRenegotiation {
				side = append(side, f.Name)
			}
		}
		equal(t, "side stream", strings.Join(side, " "),
			"DC_ChargeParameterDiscoveryReq DC_ChargeParameterDiscoveryRes ScheduleExchangeReq ScheduleExchangeRes PowerDeliveryReq PowerDeliveryRes")
	})
}

func TestISO20Resume(t *testing.T) {
	for name, same := range map[string]bool{"the same vehicle": true, "another certificate": false} {
		bubble(t, name, func(t *testing.T) {
			first := newPair20(stack.DC).secured(t, evcc.NoContract)
			first.at["DC_ChargeLoopRes"] = func() { first.ev.Wish = stack.Pause }
			first.succeeds(t)

			p := newPair20(stack.DC).secured(t, evcc.NoContract)
			if p.EV.Resume, p.EVSE.Resume = first.evResult.Paused, first.evseResult.Paused; !same {
				renewed, err := p.EV.TLS.PKI.ISO20.Renew(time.Now())
				if err != nil {
					t.Fatal(err)
				}
				p.EV.TLS.PKI = &pki.Store{ISO20: renewed}
			}
			p.succeeds(t)
			equal(t, "id asked for", string(all[*iso20.SessionSetupReq](p)[0].Header.SessionID), string(first.evResult.SessionID))
			equal(t, "resumed", [2]bool{p.evResult.Resumed, p.evseResult.Resumed}, [2]bool{same, same})
			equal(t, "requests", p.requests(), map[bool]string{true: "SessionSetup ", false: opening20}[same]+dc20)
		})
	}
	bubble(t, "sent to pause before the cable check", func(t *testing.T) {
		p := newPair20(stack.DC)
		p.evse.Wish = stack.Pause
		if p.run(t.Context()); p.evErr != nil || p.evseErr != nil || p.evResult.Paused == nil || p.evseResult.Paused == nil {
			t.Errorf("vehicle: %v, charger: %v", p.evErr, p.evseErr)
		}
		equal(t, "requests", p.requests(), opening20+"DC_ChargeParameterDiscovery ScheduleExchange PowerDelivery SessionStop")
	})
}

func TestISO20Authorization(t *testing.T) {
	codes := func(p *pair) (list []string) {
		for _, m := range all[*iso20.AuthorizationRes](p) {
			list = append(list, m.GetResponseCode())
		}
		return slices.Compact(list)
	}
	for flaw, code := range map[pki.Flaw]string{"contract/expired": "WARNING_CertificateExpired", "contract/revoked": "WARNING_CertificateRevoked"} {
		bubble(t, string(flaw), func(t *testing.T) {
			p := newPair20(stack.AC).secured(t, evcc.UseContract, flaw).succeeds(t)
			equal(t, "codes", fmt.Sprint(codes(p), p.evseResult.Contract), "["+code+" OK] false")
		})
	}
	bubble(t, "another challenge", func(t *testing.T) {
		p := newPair20(stack.AC).secured(t, evcc.UseContract)
		p.EV.Injector.Edit = editing(func(m *iso20.AuthorizationReq) {
			if mode, ok := m.AReqAuthorizationMode.(*iso20.PnC_AReqAuthorizationModeType); ok {
				mode.GenChallenge = make([]byte, 16)
			}
		})
		equal(t, "codes", fmt.Sprint(codes(p.succeeds(t))), "[WARNING_ChallengeInvalid OK]")
	})
	bubble(t, "no signature", func(t *testing.T) {
		p := newPair20(stack.AC).secured(t, evcc.UseContract)
		p.EV.Injector.Tamper = editing(func(m *iso20.AuthorizationReq) { m.Header.Signature = nil })
		p.refusedWith(t, stack.ErrBreach, "FAILED_SignatureError")
	})
	bubble(t, "another reading", func(t *testing.T) {
		p := newPair20(stack.AC).secured(t, evcc.UseContract)
		p.EVSE.Receipts = time.Hour
		p.EV.Injector.Edit = editing(func(m *iso20.MeteringConfirmationReq) { m.SignedMeteringData.MeterInfo.ChargedEnergyReadingWh++ })
		p.refusedWith(t, stack.ErrBreach, "FAILED_MeteringSignatureNotValid")
	})
	bubble(t, "nobody pays", func(t *testing.T) {
		p := newPair20(stack.AC)
		p.evse.Authorized = false
		p.run(t.Context())
		failed(t, "vehicle", p.evErr, stack.ErrFailed, "WARNING_EIMAuthorizationFailure")
		failed(t, "charger", p.evseErr, stack.ErrFailed, "WARNING_EIMAuthorizationFailure")
		equal(t, "requests", p.requests(), "SessionSetup AuthorizationSetup Authorization SessionStop")
	})
}

// Josev's vehicle closes 5 s after SessionStopRes.
func TestISO20ChargerLeavesTheVehicleTimeToClose(t *testing.T) {
	bubble(t, "V2G20-1633", func(t *testing.T) {
		p := newPair20(stack.DC)
		p.EV.Injector.Send = instead("SessionStopReq", func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			defer time.Sleep(5*time.Second + 100*time.Millisecond)
			return line.Write(out.Wire)
		})
		if p.succeeds(t); p.evseTook < 5*time.Second+100*time.Millisecond || p.closes[0] != "ev FIN" {
			t.Errorf("the charger was gone after %v: %v", p.evseTook, p.closes)
		}
	})
}
