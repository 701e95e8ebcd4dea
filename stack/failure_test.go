package stack_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/secc"
)

// failed checks the kind of an error, and the response code that it names.
func failed(t *testing.T, who string, err, kind error, code string) {
	t.Helper()
	e, ok := errors.AsType[*stack.Error](err)
	if !ok || !errors.Is(err, kind) || e.Code != code {
		t.Errorf("%s: got %v, want %v with code %q", who, err, kind, code)
	}
}

// refusedWith runs a session that the charger must end with a valid response of that code.
func (p *pair) refusedWith(t *testing.T, kind error, code string) {
	t.Helper()
	p.run(t.Context())
	failed(t, "vehicle", p.evErr, stack.ErrFailed, code)
	failed(t, "charger", p.evseErr, kind, code)
	p.frames = p.frames[len(p.frames)-1:]
	p.valid(t)
}

func TestResponseCodes(t *testing.T) {
	type selection = *iso2.PaymentServiceSelectionReq
	type parameters = *iso2.ChargeParameterDiscoveryReq
	type power = *iso2.PowerDeliveryReq
	for _, c := range []struct {
		protocol stack.Protocol
		code     string
		edit     func(*stack.Outgoing) error
	}{
		{stack.ISO2, "FAILED_UnknownSession", editing(func(m *iso2.PreChargeReq) { m.SetSessionID(make([]byte, 8)) })},
		{stack.DIN, "FAILED_UnknownSession", editing(func(m *din.ServiceDiscoveryReq) { m.SetSessionID([]byte{1}) })},
		{stack.ISO2, "FAILED_PaymentSelectionInvalid", editing(func(m selection) { m.SelectedPaymentOption = iso2.PaymentOption_Contract })},
		{stack.DIN, "FAILED_PaymentSelectionInvalid", editing(func(m *din.ServicePaymentSelectionReq) { m.SelectedPaymentOption = din.PaymentOption_Contract })},
		{stack.ISO2, "FAILED_ServiceSelectionInvalid", editing(func(m selection) { m.SelectedServiceList.SelectedService[0].ServiceID = 3 })},
		{stack.ISO2, "FAILED_WrongEnergyTransferMode", editing(func(m parameters) { m.RequestedEnergyTransferMode = 0 })},
		{stack.DIN, "FAILED_WrongEnergyTransferType", editing(func(m *din.ChargeParameterDiscoveryReq) { m.EVRequestedEnergyTransferType = 0 })},
		{stack.ISO2, "FAILED_WrongChargeParameter", editing(func(m parameters) { m.EVChargeParameter = &iso2.AC_EVChargeParameterType{} })},
		{stack.ISO2, "FAILED_TariffSelectionInvalid", editing(func(m power) { m.SAScheduleTupleID = 9 })},
		{stack.ISO2, "FAILED_ChargingProfileInvalid", editing(func(m power) { m.ChargingProfile.ProfileEntry[0].ChargingProfileEntryMaxPower.Multiplier++ })},
		{stack.ISO2, "FAILED", editing(func(m power) { m.ChargeProgress = iso2.ChargeProgress_Renegotiate })},
	} {
		bubble(t, string(c.protocol)+"/"+c.code, func(t *testing.T) {
			p := newPair(c.protocol)
			p.EV.Injector.Edit = c.edit
			p.refusedWith(t, stack.ErrBreach, c.code)
		})
	}
}

// Every request of the schema, sent out of order, gets its own response with FAILED_SequenceError.
func TestOutOfOrder(t *testing.T) {
	for protocol, codec := range map[stack.Protocol]*exi.Codec{stack.DIN: din.Codec, stack.ISO2: iso2.Codec} {
		for _, name := range codec.Messages() {
			if name[len(name)-3:] != "Req" || name == "CurrentDemandReq" || name == "PowerDeliveryReq" {
				continue
			}
			bubble(t, string(protocol)+"/"+name, func(t *testing.T) {
				p := newPair(protocol)
				p.EV.Injector.Send = instead("CurrentDemandReq", func(ctx context.Context, _ *stack.Outgoing, line stack.Line) error {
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
				p.run(t.Context())
				failed(t, "vehicle", p.evErr, stack.ErrClosed, "")
				failed(t, "charger", p.evseErr, stack.ErrBreach, "FAILED_SequenceError")
				equal(t, "charger's last phase", p.evsePhases[len(p.evsePhases)-1], stack.Ending)
				p.frames = p.frames[len(p.frames)-1:]
				p.valid(t)
			})
		}
	}
}

// gaveUp runs a session, and returns the time from the first message of a name until the vehicle turned to the end.
func (p *pair) gaveUp(t *testing.T, from string) time.Duration {
	t.Helper()
	var began, closed time.Time
	p.at[from] = func() { began = time.Now() }
	p.EV.Timers.Linger, p.EVSE.Timers.Ongoing = -1, -1
	done := make(chan struct{})
	go func() { _, _ = secc.Run(t.Context(), p.EVSE); close(done) }()
	time.Sleep(time.Millisecond)
	_, p.evErr = evcc.Run(t.Context(), p.EV)
	closed = time.Now()
	<-done
	failed(t, "vehicle", p.evErr, stack.ErrTimeout, "")
	equal(t, "pilot", p.evse.Pilot, secc.PilotConnected)
	return closed.Sub(began)
}

func near(t *testing.T, got, want time.Duration) {
	t.Helper()
	if got < want || got > want+150*time.Millisecond {
		t.Errorf("after %v, want %v", got, want)
	}
}

func TestVehicleTimers(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		protocol stack.Protocol
		pair     string
		want     time.Duration
	}{
		{stack.ISO2, "supportedAppProtocol", 2 * s}, {stack.ISO2, "SessionSetup", 2 * s}, {stack.ISO2, "CableCheck", 2 * s},
		{stack.ISO2, "PowerDelivery", 5 * s}, {stack.DIN, "PowerDelivery", 2 * s}, {stack.DIN, "SessionStop", 2 * s},
		{stack.ISO2, "CurrentDemand", s / 4}, {stack.DIN, "CurrentDemand", s / 4}, {stack.J2847, "CurrentDemand", s / 4},
	} {
		bubble(t, fmt.Sprint(c.protocol, "/", c.pair), func(t *testing.T) {
			p := newPair(c.protocol)
			p.EVSE.Injector.Send, p.EVSE.Timers.Close = instead(c.pair+"Res", drop), time.Minute
			equal(t, "timeout", p.gaveUp(t, c.pair+"Req"), c.want)
		})
	}
	unpaid := func(p *pair) { p.evse.Authorized = false }
	slow := func(p *pair) { p.checkTime = time.Hour }
	weak := func(p *pair) {
		p.EVSE.Fields = []stack.Field{{Message: "PreChargeRes", Path: "EVSEPresentVoltage.Value", Value: "0"}}
	}
	for _, c := range []struct {
		protocol stack.Protocol
		from     string
		prepare  func(*pair)
		want     time.Duration
	}{
		{stack.ISO2, "ChargeParameterDiscoveryRes", func(p *pair) { p.EVSE.ParametersTime = time.Hour }, 60 * s},
		{stack.DIN, "supportedAppProtocolReq", unpaid, 150*s - 10*time.Millisecond},
		{stack.J2847, "supportedAppProtocolReq", unpaid, 45*s - 10*time.Millisecond},
		{stack.ISO2, "CableCheckReq", slow, 40 * s}, {stack.DIN, "CableCheckReq", slow, 40 * s},
		{stack.ISO2, "PreChargeReq", weak, 7 * s}, {stack.DIN, "PreChargeReq", weak, 7 * s}, {stack.J2847, "PreChargeReq", weak, 6 * s},
	} {
		bubble(t, fmt.Sprint(c.protocol, "/loop from ", c.from), func(t *testing.T) {
			p := newPair(c.protocol)
			c.prepare(p)
			near(t, p.gaveUp(t, c.from), c.want)
		})
	}
}

func TestChargerTimers(t *testing.T) {
	bubble(t, "sequence", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EV.Injector.Send = instead("PreChargeReq", func(ctx context.Context, _ *stack.Outgoing, line stack.Line) error {
			began := time.Now()
			_, err := line.Read(ctx)
			near(t, time.Since(began), time.Minute)
			return err
		})
		failed(t, "charger", p.run(t.Context()).evseErr, stack.ErrTimeout, "")
	})
	bubble(t, "ongoing", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EVSE.ParametersTime = time.Hour
		p.refusedWith(t, stack.ErrFailed, "FAILED")
		near(t, p.evseTook, 55*time.Second)
	})
	bubble(t, "no customer comes", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.evse.Authorized, p.EV.Pace = false, 10*time.Second
		p.refusedWith(t, stack.ErrFailed, "FAILED")
		equal(t, "waited", p.evseTook.Round(time.Minute), 10*time.Minute)
	})
	bubble(t, "a customer may take longer", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.evse.Authorized = false
		time.AfterFunc(100*time.Second, func() { defer p.lock()(); p.evse.Authorized = true })
		p.succeeds(t)
	})
	bubble(t, "no SDP gets through", func(t *testing.T) {
		p := newPair(stack.ISO2)
		requests := 0
		p.EV.Injector.Send = func(context.Context, *stack.Outgoing, stack.Line) error { requests++; return nil }
		p.run(t.Context())
		failed(t, "vehicle", p.evErr, stack.ErrTimeout, "")
		failed(t, "charger", p.evseErr, stack.ErrTimeout, "")
		equal(t, "requests", requests, 50)
		near(t, p.evTook, 12500*time.Millisecond)
		near(t, p.evseTook, 18*time.Second)
	})
	bubble(t, "a vehicle that ignores the stop", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.loops, p.at["CurrentDemandRes"] = -1, func() { p.evse.Wish = stack.Stop }
		p.EVSE.Fields = []stack.Field{{Message: "CurrentDemandRes", Path: "DC_EVSEStatus.EVSEStatusCode", Value: "EVSE_Ready"}}
		p.refusedWith(t, stack.ErrAborted, "FAILED")
	})
}

func TestPilotRules(t *testing.T) {
	for _, protocol := range []stack.Protocol{stack.DIN, stack.ISO2} {
		for name, prepare := range map[string]func(*pair){
			"no C for the cable check": func(p *pair) { p.stuck = true },
			"no B after the charge":    func(p *pair) { p.at["CurrentDemandRes"] = func() { p.stuck = true } },
			"B under load":             func(p *pair) { p.at["CurrentDemandRes"] = func() { p.evse.Pilot = secc.PilotConnected } },
			"lost under load":          func(p *pair) { p.at["CurrentDemandRes"] = func() { p.evse.Pilot = secc.PilotLost } },
		} {
			bubble(t, string(protocol)+"/"+name, func(t *testing.T) {
				p := newPair(protocol)
				prepare(p)
				p.refusedWith(t, stack.ErrBreach, "FAILED")
			})
		}
	}
	bubble(t, "a late C is waited for", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.stuck, p.at["CableCheckReq"] = true, func() {
			time.AfterFunc(time.Second, func() { defer p.lock()(); p.stuck, p.evse.Pilot = false, secc.PilotReady })
		}
		p.succeeds(t)
	})
	bubble(t, "not measured", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.stuck, p.evse.Pilot = true, secc.PilotUnknown
		p.succeeds(t)
	})
	bubble(t, "no C in AC", func(t *testing.T) {
		p := newPair(stack.ISO2).alternating()
		p.stuck = true
		p.refusedWith(t, stack.ErrBreach, "FAILED_ContactorError")
	})
	bubble(t, "unplugged and silent", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EV.Pace, p.checkTime, p.at["CurrentDemandRes"] = 30*time.Second, 0, func() { p.evse.Pilot = secc.PilotLost }
		failed(t, "charger", p.run(t.Context()).evseErr, stack.ErrBreach, "")
		near(t, p.evseTook, 2500*time.Millisecond)
	})
}

func TestChargerFaults(t *testing.T) {
	for name, c := range map[string]struct {
		at, code string
		fault    func(*secc.Status)
	}{
		"insulation":  {"CableCheckRes", "FAILED", func(s *secc.Status) { s.Insulation = secc.InsulationFault }},
		"emergency":   {"CurrentDemandRes", "FAILED", func(s *secc.Status) { s.Fault = secc.Emergency }},
		"malfunction": {"PreChargeRes", "FAILED_PowerDeliveryNotApplied", func(s *secc.Status) { s.Fault = secc.Malfunction }},
	} {
		bubble(t, name, func(t *testing.T) {
			p := newPair(stack.ISO2)
			p.at[c.at] = func() { c.fault(&p.evse) }
			p.refusedWith(t, stack.ErrFailed, c.code)
			equal(t, "vehicle's last phase", p.evPhases[len(p.evPhases)-1], stack.Ending)
		})
	}
}

type brokenVehicle struct{ vehicle }

var errRelay = errors.New("relay board does not answer")

func (v brokenVehicle) Enter(ctx context.Context, phase stack.Phase) error {
	if phase == stack.Starting {
		return errRelay
	}
	return v.vehicle.Enter(ctx, phase)
}

func TestLocalFailures(t *testing.T) {
	bubble(t, "the vehicle's own", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EV.Vehicle = brokenVehicle{vehicle{p}}
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrLocal, "")
		failed(t, "charger", p.evseErr, stack.ErrClosed, "")
		equal(t, "cause is kept", errors.Is(p.evErr, errRelay), true)
	})
	bubble(t, "the context ends", func(t *testing.T) {
		p := newPair(stack.DIN)
		ctx, cancel := context.WithCancel(t.Context())
		p.at["CurrentDemandReq"] = cancel
		failed(t, "vehicle", p.run(ctx).evErr, stack.ErrAborted, "")
		equal(t, "pilot", p.evse.Pilot, secc.PilotConnected)
	})
	bubble(t, "configuration", func(t *testing.T) {
		p := newPair("chademo")
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrLocal, "")
		failed(t, "charger", p.evseErr, stack.ErrLocal, "")
	})
}
