package stack_test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/transport"
)

const dinName, iso2Name = "urn:din:70121:2012:MsgDef", "urn:iso:15118:2:2013:MsgDef"

func TestNegotiation(t *testing.T) {
	entry := func(name string, major, minor uint32, id, priority uint8) stack.AppProtocol {
		return stack.AppProtocol{Namespace: name, Major: major, Minor: minor, SchemaID: id, Priority: priority}
	}
	for name, c := range map[string]struct {
		offer []stack.AppProtocol
		want  string
	}{
		"SchemaID 0":          {[]stack.AppProtocol{entry(dinName, 2, 0, 0, 1)}, "din 0 OK_SuccessfulNegotiation"},
		"a private name":      {[]stack.AppProtocol{entry(dinName, 2, 0, 1, 2), entry("urn:tesla:din:2018:MsgDef", 0, 7, 2, 1)}, "din 1 OK_SuccessfulNegotiation"},
		"the vehicle's order": {[]stack.AppProtocol{entry(iso2Name, 2, 0, 7, 2), entry(dinName, 2, 0, 9, 1)}, "din 9 OK_SuccessfulNegotiation"},
		"a minor version":     {[]stack.AppProtocol{entry(iso2Name, 2, 1, 4, 1)}, "iso2 4 OK_SuccessfulNegotiationWithMinorDeviation"},
		"a major version":     {[]stack.AppProtocol{entry(iso2Name, 1, 0, 4, 1), entry(dinName, 2, 0, 5, 2)}, "din 5 OK_SuccessfulNegotiation"},
	} {
		bubble(t, name, func(t *testing.T) {
			p := newPair(stack.ISO2, stack.DIN)
			p.EV.Offer = c.offer
			m := all[*appprotocol.SupportedAppProtocolRes](p.succeeds(t))[0]
			equal(t, "choice", fmt.Sprintf("%s %d %v", p.evseResult.Protocol, *m.SchemaID, m.ResponseCode), c.want)
		})
	}
	bubble(t, "nothing in common", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EVSE.Protocols = []stack.Protocol{stack.ISO2}
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrIncompatible, "Failed_NoNegotiation")
		failed(t, "charger", p.evseErr, stack.ErrIncompatible, "Failed_NoNegotiation")
	})
	bubble(t, "no service in common", func(t *testing.T) {
		p := newPair(stack.ISO2).alternating()
		p.EVSE.Services = []stack.Service{stack.DC}
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrIncompatible, "")
		equal(t, "requests", p.requests(), "SessionSetup ServiceDiscovery SessionStop")
	})
}

func omit(message string, paths ...string) (fields []stack.Field) {
	for _, path := range paths {
		fields = append(fields, stack.Field{Message: message, Path: path, Omit: true})
	}
	return fields
}

func TestQuirksGetThrough(t *testing.T) {
	for name, prepare := range map[string]func(*pair){
		"a SessionID of 4 bytes": func(p *pair) { p.EVSE.SessionID = []byte{6, 0xEF, 0, 0x71} },
		"an empty SessionID":     func(p *pair) { p.EV.Injector.Edit = editing(func(m *din.SessionSetupReq) { m.SetSessionID([]byte{}) }) },
		"an EVCCID of 8 bytes":   func(p *pair) { p.EV.EVCCID = []byte{0, 0, 1, 2, 3, 4, 5, 6} },
		"port 15118":             func(p *pair) { p.EVSE.Port = 15118 },
		"a 2012 car":             func(p *pair) { p.EV.Protocols = []stack.Protocol{stack.J2847} },
		"a 2012 charger":         func(p *pair) { p.EVSE.Protocols = []stack.Protocol{stack.J2847} },
		"no welding detection":   func(p *pair) { p.EV.NoWeldingDetection = true },
		"a slow PowerDelivery":   func(p *pair) { p.EVSE.Delays = map[string]time.Duration{"PowerDelivery": 1500 * time.Millisecond} },
		"no unit, no power limit": func(p *pair) {
			p.EVSE.Fields = omit("ChargeParameterDiscoveryRes", "DC_EVSEChargeParameter.EVSEMaximumPowerLimit", "DC_EVSEChargeParameter.EVSEMaximumCurrentLimit.Unit")
		},
		"no optional limits": func(p *pair) {
			p.EV.Fields = omit("CurrentDemandReq", "EVMaximumVoltageLimit", "EVMaximumCurrentLimit", "DC_EVStatus.EVCabinConditioning")
		},
		"a frozen welding voltage": func(p *pair) {
			p.EVSE.Fields = []stack.Field{{Message: "WeldingDetectionRes", Path: "EVSEPresentVoltage.Value", Value: "400"}}
		},
		"a byte after the message": func(p *pair) {
			p.EV.Injector.Send = instead("ContractAuthenticationReq", func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
				out.Wire[7]++
				return line.Write(append(out.Wire, 0))
			})
		},
		"lost SDP requests": func(p *pair) {
			n := 0
			p.EVSE.Injector.Receive = func(_ context.Context, in *stack.Frame, _ stack.Line) (bool, error) {
				if in.Name == stack.SDPRequest {
					n++
					return n > 3, nil
				}
				return true, nil
			}
		},
	} {
		bubble(t, name, func(t *testing.T) {
			p := newPair(stack.DIN)
			p.EVSE.Strict = false
			prepare(p)
			p.succeeds(t)
		})
	}
}

func TestNegativeTargetIsClamped(t *testing.T) {
	bubble(t, "din", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EV.Fields = []stack.Field{{Message: "CurrentDemandReq", Path: "EVTargetCurrent.Value", Value: "-5"}}
		p.at["CurrentDemandRes"] = func() { equal(t, "target", p.demand.TargetAmps, 0) }
		p.succeeds(t)
	})
}

func TestStatusCodes(t *testing.T) {
	malfunction := editing(func(m *iso2.CurrentDemandRes) {
		m.DC_EVSEStatus.EVSEStatusCode = iso2.DC_EVSEStatusCode_EVSE_Malfunction
	})
	bubble(t, "heeded", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.loops, p.EVSE.Injector.Edit = -1, malfunction
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrFailed, "")
		equal(t, "requests", p.requests(), opening+dcPower+dcEnd)
	})
	bubble(t, "information only", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EV.Strict, p.EVSE.Injector.Edit = true, malfunction
		equal(t, "loops", len(all[*iso2.CurrentDemandRes](p.succeeds(t))), 3)
	})
}

// Idle connections and further SDP requests, before and during a session, leave it alone.
func TestStrayTraffic(t *testing.T) {
	bubble(t, "din", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EVSE.Port = 50000
		stray := func() {
			socket, _ := p.EV.Network.ListenUDP(t.Context(), 0)
			defer socket.Close()
			_, _ = socket.Send([]byte{1, 0xFE, 0x90, 0, 0, 0, 0, 2, 0, 0}, netip.AddrPortFrom(transport.AllNodes(), 15118))
			answer, _ := socket.Receive()
			equal(t, "port and security", fmt.Sprintf("%X", answer.Data[24:]), "C3501000")
			for i := range 165 {
				conn, err := p.EV.Network.Dial(t.Context(), netip.AddrPortFrom(answer.From.Addr(), 50000))
				if err == nil && i%2 == 0 {
					_ = conn.Reset()
				}
			}
		}
		p.EV.Injector.Send = func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			if out.Name == stack.SDPRequest || out.Name == "PreChargeReq" {
				stray()
			}
			return line.Write(out.Wire)
		}
		p.succeeds(t)
	})
}

func TestFraming(t *testing.T) {
	bubble(t, "a byte at a time", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EVSE.Injector.Send = instead("SessionSetupRes", func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			for b := range slices.Chunk(out.Wire, 1) {
				time.Sleep(time.Millisecond)
				_ = line.Write(b)
			}
			return nil
		})
		f := p.succeeds(t).frames[3]
		equal(t, "segments and spread", fmt.Sprint(f.Name, f.Segments, f.Spread), fmt.Sprint("SessionSetupRes", len(f.Wire), time.Duration(len(f.Wire)-1)*time.Millisecond))
	})
	for name, at := range map[string]int{"version": 0, "inverse version": 1, "payload type": 2, "EXI header": 8} {
		bubble(t, "a wrong "+name+" is ignored", func(t *testing.T) {
			p := newPair(stack.ISO2)
			p.EV.Injector.Send = func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
				wrong := bytes.Clone(out.Wire)
				wrong[at] = 0xFF
				if out.Name == stack.SDPRequest {
					return line.Write(out.Wire)
				}
				return line.Write(append(wrong, out.Wire...)) // both in one segment
			}
			p.succeeds(t)
		})
	}
}

func TestInjectedEnds(t *testing.T) {
	for name, end := range map[string]func(stack.Line) error{"evse FIN": stack.Line.Close, "evse RST": stack.Line.Reset} {
		bubble(t, name, func(t *testing.T) {
			p := newPair(stack.DIN)
			p.EVSE.Injector.Send = instead("PreChargeRes", func(_ context.Context, _ *stack.Outgoing, line stack.Line) error { return end(line) })
			failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrClosed, "")
			failed(t, "charger", p.evseErr, stack.ErrInjected, "")
			equal(t, "first close", p.closes[0], name)
		})
	}
	bubble(t, "the wrong response", func(t *testing.T) {
		p := newPair(stack.DIN)
		p.EVSE.Injector.Send = instead("PreChargeRes", func(_ context.Context, _ *stack.Outgoing, line stack.Line) error {
			out, err := line.Compose("WeldingDetectionRes")
			if err != nil {
				return err
			}
			return line.Write(out.Wire)
		})
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrBreach, "")
	})
	bubble(t, "a delay is not held against the peer", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EV.Injector.Send = instead("PreChargeReq", func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			time.Sleep(50 * time.Second)
			return line.Write(out.Wire)
		})
		p.succeeds(t)
	})
	bubble(t, "an edited Ongoing keeps the charger waiting", func(t *testing.T) {
		p := newPair(stack.ISO2)
		p.EVSE.Injector.Edit = editing(func(m *iso2.CableCheckRes) { m.EVSEProcessing = iso2.EVSEProcessing_Ongoing })
		near(t, p.gaveUp(t, "CableCheckReq"), 40*time.Second)
	})
}
