package stack_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/stack"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
)

const (
	opening = "SessionSetup ServiceDiscovery PaymentServiceSelection Authorization ChargeParameterDiscovery "
	dcPower = "CableCheck PreCharge PowerDelivery CurrentDemand PowerDelivery "
	dcEnd   = "WeldingDetection SessionStop"
)

var classic = []stack.Protocol{stack.DIN, stack.J2847, stack.ISO2}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func TestDC(t *testing.T) {
	for protocol, want := range map[stack.Protocol]string{
		stack.ISO2:  opening,
		stack.DIN:   "SessionSetup ServiceDiscovery ServicePaymentSelection ContractAuthentication ChargeParameterDiscovery ",
		stack.J2847: "SessionSetup ServiceDiscovery ServicePaymentSelection ChargeParameterDiscovery ",
	} {
		bubble(t, string(protocol), func(t *testing.T) {
			p := newPair(protocol)
			var demand secc.Demand
			p.at["CurrentDemandRes"] = func() { demand = p.demand }
			p.succeeds(t)
			equal(t, "requests", p.requests(), want+dcPower+dcEnd)
			equal(t, "demand", demand, secc.Demand{
				Protocol: protocol, Service: stack.DC, Limits: p.ev.Limits, SoC: 40, TargetVolts: 398.5, TargetAmps: 100,
			})
			equal(t, "limits", p.offer.Limits, p.evse.Limits)
			const phases = "[discovery handshake authorization parameters cable check pre-charge power on charging power off welding detection session stop]"
			equal(t, "vehicle's phases", fmt.Sprintf("%v", p.evPhases), phases)
			equal(t, "charger's phases", fmt.Sprintf("%v", p.evsePhases), phases)
			equal(t, "closes", fmt.Sprint(p.closes), "[ev FIN evse FIN]")
		})
	}
}

func TestAC(t *testing.T) {
	for phases, watts := range map[int]stack.Watts{1: 230 * 32, 3: 3 * 230 * 32} {
		bubble(t, fmt.Sprint(phases), func(t *testing.T) {
			p := newPair(stack.DIN, stack.ISO2).alternating()
			p.evse.Phases = phases
			p.at["PowerDeliveryReq"] = func() { equal(t, "pilot at Start", p.evse.Pilot, secc.PilotConnected) }
			p.succeeds(t)
			equal(t, "requests", p.requests(), opening+"PowerDelivery ChargingStatus PowerDelivery SessionStop")
			equal(t, "limits", p.offer.Limits, stack.Limits{MaxVolts: 230, MaxAmps: 32, MaxWatts: watts})
			entry := all[*iso2.PowerDeliveryReq](p)[0].ChargingProfile.ProfileEntry[0]
			equal(t, "phases in use", int(*entry.ChargingProfileEntryMaxNumberOfPhasesInUse), phases)
		})
	}
}

func TestOverEthernet(t *testing.T) {
	if !need.Network(t) {
		return
	}
	need.Veth(t, "ev", "evse")
	p := newPair(stack.ISO2)
	var err1, err2 error
	p.EV.Network, err1 = transport.Open("ev")
	p.EVSE.Network, err2 = transport.Open("evse")
	if err := errors.Join(err1, err2); err != nil {
		t.Fatal(err)
	}
	p.EV.Timers.Responses = map[string]time.Duration{"CurrentDemand": 2 * time.Second} // the machine may be busy
	equal(t, "requests", p.succeeds(t).requests(), opening+dcPower+dcEnd)
}

func TestOngoing(t *testing.T) {
	for _, protocol := range classic {
		bubble(t, string(protocol), func(t *testing.T) {
			p := newPair(protocol)
			p.evse.Authorized, p.EVSE.ParametersTime, p.checkTime = false, 12*time.Second, 20*time.Second
			time.AfterFunc(10*time.Second, func() { defer p.lock()(); p.evse.Authorized = true })
			if p.succeeds(t); p.evTook < 32*time.Second {
				t.Errorf("done after %v", p.evTook)
			}
			for _, m := range all[*iso2.ChargeParameterDiscoveryRes](p) {
				equal(t, "has a schedule", m.SASchedules != nil, m.EVSEProcessing == iso2.EVSEProcessing_Finished)
			}
		})
	}
}

// Either end can wish to stop at any point, and the session ends in good order.
func TestStopAnywhere(t *testing.T) {
	for _, protocol := range classic {
		for _, at := range []string{"ServiceDiscoveryReq", "ChargeParameterDiscoveryReq", "CableCheckRes", "PreChargeReq", "CurrentDemandRes"} {
			for _, who := range []string{"vehicle", "charger"} {
				bubble(t, fmt.Sprint(protocol, "/", at, "/", who), func(t *testing.T) {
					p := newPair(protocol)
					p.loops, p.EVSE.Strict = -1, false
					p.at[at] = func() { *map[string]*stack.Wish{"vehicle": &p.ev.Wish, "charger": &p.evse.Wish}[who] = stack.Stop }
					p.run(t.Context()).valid(t)
					if p.evErr != nil || p.evseErr != nil || !strings.HasSuffix(p.requests(), "SessionStop") {
						t.Errorf("%v; %v; %s", p.evErr, p.evseErr, p.requests())
					}
					equal(t, "charged", p.evResult.Charged, at == "CurrentDemandRes")
					equal(t, "pilot", p.evse.Pilot, secc.PilotConnected)
				})
			}
		}
	}
}

func TestStopIsSaidAsEachProtocolWants(t *testing.T) {
	bubble(t, "din", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EV.Strict, p.loops, p.at["CurrentDemandRes"] = true, -1, func() { p.evse.Wish = stack.Stop }
		status := all[*din.CurrentDemandRes](p.succeeds(t))[1].DC_EVSEStatus
		equal(t, "status", fmt.Sprint(status.EVSEStatusCode, status.EVSENotification), "EVSE_Shutdown None")
	})
	bubble(t, "iso2, already with the power", func(t *testing.T) {
		p := newPair(stack.ISO2).alternating()
		p.EVSE.Fields = []stack.Field{{Message: "PowerDeliveryRes", Path: "AC_EVSEStatus.EVSENotification", Value: "StopCharging"}}
		equal(t, "loops", len(all[*iso2.ChargingStatusRes](p.succeeds(t))), 1)
	})
	bubble(t, "iso2", func(t *testing.T) {
		p := newPair(stack.ISO2).alternating()
		p.EV.Strict, p.loops, p.at["ChargingStatusRes"] = true, -1, func() { p.evse.Wish = stack.Stop }
		status := all[*iso2.ChargingStatusRes](p.succeeds(t))[1].AC_EVSEStatus
		equal(t, "status", fmt.Sprint(status.EVSENotification, status.NotificationMaxDelay), "StopCharging 10")
	})
}

func TestRenegotiation(t *testing.T) {
	for _, who := range []string{"vehicle", "charger"} {
		wish := func(p *pair) func() {
			return func() {
				*map[string]*stack.Wish{"vehicle": &p.ev.Wish, "charger": &p.evse.Wish}[who] = stack.Renegotiate
				p.evse.Limits.MaxWatts = 5000
			}
		}
		bubble(t, "dc/"+who, func(t *testing.T) {
			p := newPair(stack.ISO2)
			p.at["CurrentDemandRes"] = wish(p)
			equal(t, "requests", p.succeeds(t).requests(), opening+dcPower+"ChargeParameterDiscovery "+dcPower+dcEnd)
			equal(t, "limit", p.offer.Limits.MaxWatts, 5000)
			equal(t, "second tuple", all[*iso2.PowerDeliveryReq](p)[2].SAScheduleTupleID, 2)
			if after := p.evsePhases[slices.Index(p.evsePhases, stack.Renegotiating):]; slices.Contains(after, stack.CableCheck) {
				t.Error("the charger put its test voltage on a live cable")
			}
		})
		bubble(t, "ac/"+who, func(t *testing.T) {
			p := newPair(stack.ISO2).alternating()
			p.at["ChargingStatusRes"] = wish(p)
			const loop = "PowerDelivery ChargingStatus PowerDelivery "
			equal(t, "requests", p.succeeds(t).requests(), opening+loop+"ChargeParameterDiscovery "+loop+"SessionStop")
			equal(t, "limit", p.offer.Limits.MaxWatts, 5000)
		})
	}
}

func TestSchedules(t *testing.T) {
	schedules := []stack.Schedule{
		{Priced: true, Slots: []stack.Slot{{MaxWatts: 1e6, PriceLevel: 3}}},
		{Priced: true, Slots: []stack.Slot{{MaxWatts: 20e3, PriceLevel: 2}, {Start: 5 * time.Second}, {Start: time.Hour, MaxWatts: 99e3, PriceLevel: 1}}},
	}
	bubble(t, "the first by default", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EVSE.Schedules = schedules
		equal(t, "tuple", all[*iso2.PowerDeliveryReq](p.succeeds(t))[0].SAScheduleTupleID, 1)
		equal(t, "limit", p.offer.Limits.MaxWatts, 150e3)
	})
	bubble(t, "the cheapest, followed over time", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EVSE.Schedules, p.EV.Cheapest, p.loops, p.ev.Departure = schedules, true, 60, 50*time.Hour
		p.at["CurrentDemandRes"] = func() { equal(t, "first limit", p.offer.Limits.MaxWatts, 20e3) }
		p.succeeds(t)
		equal(t, "suspended after 5 s", p.offer.Suspended, true)
		var profile []string
		for _, e := range all[*iso2.PowerDeliveryReq](p)[0].ChargingProfile.ProfileEntry {
			profile = append(profile, fmt.Sprint(e.ChargingProfileEntryStart, e.ChargingProfileEntryMaxPower))
		}
		equal(t, "profile", strings.Join(profile, ", "), "0 {0 W 20000}, 5 {0 W 0}, 3600 {1 W 8000}, 90000 {1 W 8000}, 176400 {1 W 8000}")
	})
	bubble(t, "one that ends before the departure is asked for again at its last slot", func(t *testing.T) {
		p := newPair(stack.ISO2).alternating()
		p.loops, p.ev.Departure = 40, 8*time.Hour
		p.EVSE.Schedules = []stack.Schedule{{Duration: time.Hour, Slots: []stack.Slot{{MaxWatts: 4000}, {Start: 2 * time.Second, MaxWatts: 3000}}}}
		equal(t, "rounds", len(all[*iso2.ChargeParameterDiscoveryReq](p.succeeds(t))), 2)
	})
	bubble(t, "one that runs out is asked for again", func(t *testing.T) {
		p := newPair(stack.ISO2).alternating()
		p.loops, p.EVSE.Schedules = 40, []stack.Schedule{{Duration: 3 * time.Second, Slots: []stack.Slot{{MaxWatts: 4000}}}}
		equal(t, "rounds", len(all[*iso2.ChargeParameterDiscoveryReq](p.succeeds(t))), 2)
	})
}

func TestPauseAndResume(t *testing.T) {
	bubble(t, "joined", func(t *testing.T) {
		first := newPair(stack.ISO2, stack.DIN)
		first.EVSE.Schedules = []stack.Schedule{{Slots: []stack.Slot{{MaxWatts: 10e3}, {Start: time.Hour, MaxWatts: 30e3}}}}
		first.at["CurrentDemandRes"] = func() { first.ev.Wish = stack.Pause }
		first.succeeds(t)
		time.Sleep(time.Hour)

		p := newPair(stack.DIN, stack.ISO2)
		p.EV.Resume, p.EVSE.Resume, p.EVSE.Schedules = first.evResult.Paused, first.evseResult.Paused, first.EVSE.Schedules
		equal(t, "code", all[*iso2.SessionSetupRes](p.succeeds(t))[0].GetResponseCode(), "OK_OldSessionJoined")
		if !p.evResult.Resumed || !p.evseResult.Resumed || !bytes.Equal(p.evResult.SessionID, first.evResult.SessionID) || p.evResult.Paused != nil {
			t.Errorf("%+v after %+v", p.evResult, first.evResult)
		}
		equal(t, "limit an hour later", p.offer.Limits.MaxWatts, 30e3)

		forgetful := newPair(stack.ISO2)
		forgetful.EV.Resume = first.evResult.Paused
		equal(t, "code", all[*iso2.SessionSetupRes](forgetful.succeeds(t))[0].GetResponseCode(), "OK_NewSessionEstablished")
	})
	bubble(t, "DIN has none", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.at["CurrentDemandRes"] = func() { p.ev.Wish = stack.Pause }
		if p.succeeds(t); p.evResult.Paused != nil || p.evseResult.Paused != nil {
			t.Error("paused")
		}
	})
}

// BenchmarkChargeLoop times one CurrentDemand round trip through both roles, over an in-memory cable without delay.
func BenchmarkChargeLoop(b *testing.B) {
	for _, protocol := range []stack.Protocol{stack.DIN, stack.ISO2} {
		b.Run(string(protocol), func(b *testing.B) {
			p := newPair(protocol)
			cable := transport.NewCable([6]byte{1}, [6]byte{2}, 0)
			p.EV.Network, p.EVSE.Network, p.EV.Pace, p.checkTime = cable.Vehicle(), cable.Charger(), -1, 0
			n := 0
			p.EV.Hooks.Connection = func() stack.ConnHooks {
				return stack.ConnHooks{Message: func(_ stack.Direction, f stack.Frame) {
					if f.Name == "CurrentDemandReq" && n == 0 {
						b.ResetTimer()
					} else if f.Name == "CurrentDemandRes" {
						if n++; n == b.N {
							b.StopTimer()
							defer p.lock()()
							p.ev.Wish = stack.Stop
						}
					}
				}}
			}
			b.ReportAllocs()
			if p.run(b.Context()); p.evErr != nil {
				b.Fatal(p.evErr)
			}
		})
	}
}
