package capture_test

import (
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/sdp"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// eachISO20 runs a test on the two captures of ISO 15118-20. Both pay externally, so they can be replayed without TLS.
func eachISO20(t *testing.T, test func(*testing.T, *recording)) {
	for name, service := range map[string]stack.Service{"bench-iso20-ac-bpt": stack.ACBPT, "bench-iso20-dc-tls13": stack.DC} {
		r := &recording{service: service}
		for _, m := range recordedMessages(t, need.Shared(t, "reference/captures/"+name+".pcapng")) {
			if m.Party == timeline.EV {
				r.requests = append(r.requests, m)
			} else {
				r.responses = append(r.responses, m)
			}
		}
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, r) }) })
	}
}

// readISO20 reads a message by its payload type, and checks it against its schema.
func readISO20(t *testing.T, conn io.Reader) (exi.Message, error) {
	header := make([]byte, v2gtp.HeaderLen)
	if _, err := io.ReadFull(conn, header); err != nil {
		return nil, err
	}
	h, _ := v2gtp.ParseHeader(header)
	payload := make([]byte, h.Length)
	if _, err := io.ReadFull(conn, payload); err != nil {
		return nil, err
	}
	m, violations, err := message.ByPayloadType(uint16(h.Type), appprotocol.Codec).DecodeChecked(payload)
	if len(violations) > 0 {
		t.Error(violations)
	}
	return m, err
}

// The requests come at their recorded pace. Only the ids that the charger chooses are replaced: the session's and the parameter set's.
func TestISO20VehiclesAreServed(t *testing.T) {
	eachISO20(t, func(t *testing.T, r *recording) {
		cable := replayCable()
		charger := &willingCharger{limits: stack.Limits{MinVolts: 150, MaxVolts: 1000, MaxAmps: 500, MaxDischargeAmps: 500}}
		if r.service.IsAC() {
			charger.limits = stack.Limits{MaxVolts: 230, MaxAmps: 32, MaxDischargeAmps: 32}
		}
		config := secc.Config{
			Network: cable.Charger(), Charger: charger, Port: 50000, Protocols: []stack.Protocol{stack.ISO20}, Services: []stack.Service{r.service}, Security: stack.TLSOff,
		}
		if config.ISO20.Mode = stack.Dynamic; r.service.IsAC() { // as the recorded charger offered it
			config.ISO20.Mode, config.Schedules = stack.Scheduled, []stack.Schedule{{ID: 42, Slots: []stack.Slot{{MaxWatts: 123}}}}
		}
		ended := make(chan error, 1)
		go func() {
			_, err := secc.Run(t.Context(), config)
			ended <- err
		}()
		synctest.Wait()
		conn, err := cable.Vehicle().Dial(t.Context(), netip.AddrPortFrom(transport.LinkLocal([6]byte{2, 0, 0, 0, 0, 2}), 50000))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()

		var session []byte
		for i, request := range r.requests {
			if selection, ok := request.Body.(*iso20.ServiceSelectionReq); ok {
				selection.SelectedEnergyTransferService.ParameterSetID = 1
			}
			if session != nil {
				request.Body.SetSessionID(session)
				time.Sleep(request.T - r.responses[i-1].T)
			}
			payload, _ := message.ByName(request.Schema).Encode(request.Body)
			_, _ = conn.Write(v2gtp.Append(nil, v2gtp.PayloadType(request.PayloadType), payload))
			m, err := readISO20(t, conn)
			if err != nil || m.Name() != r.responses[i].Name || !strings.HasPrefix(m.(exi.Response).GetResponseCode(), "OK") {
				t.Fatalf("request %d of %d, %s: %v", i+1, len(r.requests), request.Name, <-ended)
			}
			session = m.GetSessionID()
		}
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
}

// attentiveVehicle keeps the limits that it was last given.
type attentiveVehicle struct {
	followingVehicle
	offer evcc.Offer
}

func (v *attentiveVehicle) Offer(o evcc.Offer) { v.offer = o }

// Each request gets the next recorded response of its name, byte for byte, or the last once they have run out.
func TestISO20ChargersAreFollowed(t *testing.T) {
	eachISO20(t, func(t *testing.T, r *recording) {
		cable, vehicle := replayCable(), &attentiveVehicle{}
		left := map[string][]*timeline.Message{}
		for _, m := range r.responses {
			left[m.Name] = append(left[m.Name], m)
		}
		socket, _ := cable.Charger().ListenUDP(t.Context(), sdp.Port)
		listener, _ := cable.Charger().Listen(t.Context(), 0)
		go func() {
			request, _ := socket.Receive()
			_, _ = socket.Send((&sdp.Response{Address: listener.Addr(), Security: sdp.NoTLS}).Append(nil), request.From)
			conn, _ := listener.Accept()
			defer conn.Close()
			for m, err := readISO20(t, conn); err == nil; m, err = readISO20(t, conn) {
				name := strings.TrimSuffix(m.Name(), "q") + "s"
				if len(left[name]) == 0 {
					t.Errorf("the recording has no %s", name)
					return
				}
				last := len(left[name]) == 1
				vehicle.preCharged.Store(vehicle.preCharged.Load() || last && name == "DC_PreChargeRes")
				vehicle.charged.Store(vehicle.charged.Load() || last && strings.HasSuffix(name, "ChargeLoopRes"))
				if _, _ = conn.Write(left[name][0].Wire); !last {
					left[name] = left[name][1:]
				}
			}
		}()
		result, err := evcc.Run(t.Context(), evcc.Config{
			Network: cable.Vehicle(), Vehicle: vehicle, Protocols: []stack.Protocol{stack.ISO20}, Services: []stack.Service{r.service}, Security: stack.TLSOff,
		})
		if err != nil || !result.Charged || !vehicle.charged.Load() {
			t.Fatalf("%+v: %v", result, err)
		}
		want := map[stack.Service][2]stack.Watts{stack.ACBPT: {123, 123}, stack.DC: {150e3, 0}}[r.service]
		if o := vehicle.offer; [2]stack.Watts{o.Limits.MaxWatts, o.Limits.MaxDischargeWatts} != want || o.Dynamic == r.service.IsAC() {
			t.Errorf("in %s the vehicle was told %+v", result.Service, vehicle.offer)
		}
	})
}
