package capture_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/results/internal/capture"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/sdp"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// A recording is one connection of a reference capture that reached the charge loop of DIN 70121 or ISO 15118-2.
type recording struct {
	name                string
	requests, responses []*timeline.Message
	service             stack.Service
}

func isLoop(name string) bool {
	return strings.HasPrefix(name, "CurrentDemand") || strings.HasPrefix(name, "ChargingStatus")
}

// recordings reads the captures without TLS: a replayed signature cannot answer a new challenge.
func recordings(t *testing.T) (found []*recording) {
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/captures"), "*.pcap*"))
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.Contains(path, "-tls") }) {
		byConn := map[timeline.Conn]*recording{}
		for _, m := range recordedMessages(t, path) {
			r := byConn[m.Conn]
			if r == nil {
				r = &recording{name: fmt.Sprint(filepath.Base(path), "/", m.Conn)}
				byConn[m.Conn] = r
			}
			if m.Party == timeline.EV {
				r.requests = append(r.requests, m)
				continue
			}
			r.responses = append(r.responses, m)
			if isLoop(m.Name) && r.service == "" && m.Body.(exi.Response).GetResponseCode() == "OK" && r.requests[0].Schema == "appprotocol" {
				r.service = map[bool]stack.Service{true: stack.AC, false: stack.DC}[m.Name == "ChargingStatusRes"]
				found = append(found, r)
			}
		}
	}
	if len(found) < 45 {
		t.Fatalf("only %d sessions reached the charge loop", len(found))
	}
	return found
}

func recordedMessages(t *testing.T, path string) (messages []*timeline.Message) {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	reader, err := capture.NewReader(file, capture.Options{})
	for err == nil {
		var event timeline.Event
		event, err = reader.Next()
		if m, ok := event.(*timeline.Message); ok && m.Body != nil {
			messages = append(messages, m)
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatalf("%s: %v", path, err)
	}
	return messages
}

func readV2GTP(conn io.Reader, codec *exi.Codec) (exi.Message, error) {
	header := make([]byte, v2gtp.HeaderLen)
	if _, err := io.ReadFull(conn, header); err != nil {
		return nil, err
	}
	h, _ := v2gtp.ParseHeader(header)
	payload := make([]byte, h.Length)
	if _, err := io.ReadFull(conn, payload); err != nil {
		return nil, err
	}
	return codec.Decode(payload)
}

func replayCable() *transport.Cable {
	return transport.NewCable([6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}, time.Millisecond)
}

// willingCharger is ready for everything at once. It has no pilot.
type willingCharger struct {
	limits stack.Limits
	closed bool
}

func (c *willingCharger) Demand(secc.Demand) {}

func (c *willingCharger) Enter(_ context.Context, phase stack.Phase) error {
	c.closed = phase >= stack.Starting && phase < stack.Stopping
	return nil
}

func (c *willingCharger) Status() secc.Status {
	return secc.Status{Limits: c.limits, Phases: 3, Authorized: true, Insulation: secc.InsulationValid, Closed: c.closed}
}

func TestRealVehiclesAreServed(t *testing.T) {
	for _, r := range recordings(t) {
		if !strings.HasPrefix(r.name, "bench-iso2-dc-battery-data") { // this simulator selects its own charger's private service
			t.Run(r.name, func(t *testing.T) { synctest.Test(t, r.toCharger) })
		}
	}
}

// toCharger sends every recorded request, with only its SessionID replaced. Each must get a positive response.
func (r *recording) toCharger(t *testing.T) {
	cable := replayCable()
	charger := &willingCharger{limits: stack.Limits{MinVolts: 150, MaxVolts: 1000, MaxAmps: 500, MaxWatts: 350e3}}
	if r.service == stack.AC {
		charger.limits = stack.Limits{MaxVolts: 230, MaxAmps: 63}
	}
	protocol := map[string]stack.Protocol{"din": stack.DIN, "iso2": stack.ISO2}[r.requests[1].Schema]
	config := secc.Config{
		Network: cable.Charger(), Charger: charger, Port: 50000, Protocols: []stack.Protocol{protocol}, Services: []stack.Service{r.service},
	}
	if strings.HasPrefix(r.name, "bench-iso2-dc-sales-tariff") { // its charger did not number the schedule 1
		config.Schedules = []stack.Schedule{{ID: 10, Slots: []stack.Slot{{MaxWatts: 350e3}}}}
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
		codec, wire := message.ByName(request.Schema), request.Wire
		if session != nil {
			request.Body.SetSessionID(session)
			payload, _ := codec.Encode(request.Body)
			wire = v2gtp.Append(nil, v2gtp.EXI, payload)
		}
		_, _ = conn.Write(wire)
		m, err := readV2GTP(conn, codec)
		if err != nil || m.Name() != strings.TrimSuffix(request.Name, "q")+"s" || !strings.HasPrefix(m.(exi.Response).GetResponseCode(), "OK") {
			t.Fatalf("request %d of %d, %s: %v", i+1, len(r.requests), request.Name, <-ended)
		}
		if session = m.GetSessionID(); request.Name == "SessionStopReq" {
			if err := <-ended; err != nil {
				t.Error(err)
			}
			return
		}
	}
}

// followingVehicle stays in each loop for as long as the recording has responses for it.
type followingVehicle struct{ preCharged, charged atomic.Bool }

func (*followingVehicle) Offer(evcc.Offer)                         {}
func (*followingVehicle) SetReady(context.Context, bool) error     { return nil }
func (*followingVehicle) Enter(context.Context, stack.Phase) error { return nil }

func (v *followingVehicle) Status() evcc.Status {
	status := evcc.Status{
		Limits: stack.Limits{MaxVolts: 450, MaxAmps: 32}, Phases: 3, TargetVolts: 400, TargetAmps: 10,
		PreCharged: v.preCharged.Load(), WeldChecked: true,
	}
	if v.charged.Load() {
		status.Wish = stack.Stop
	}
	return status
}

func TestRealChargersAreFollowed(t *testing.T) {
	for _, r := range recordings(t) {
		t.Run(r.name, func(t *testing.T) { synctest.Test(t, r.toVehicle) })
	}
}

// toVehicle answers with the recorded bytes. The vehicle must charge until they run out or ask it to stop.
func (r *recording) toVehicle(t *testing.T) {
	cable, vehicle := replayCable(), &followingVehicle{}
	config := evcc.Config{Network: cable.Vehicle(), Vehicle: vehicle, Services: []stack.Service{r.service}, Pace: time.Millisecond}
	for _, p := range r.requests[0].Body.(*appprotocol.SupportedAppProtocolReq).AppProtocol {
		config.Offer = append(config.Offer, stack.AppProtocol{
			Namespace: p.ProtocolNamespace, Major: p.VersionNumberMajor, Minor: p.VersionNumberMinor, SchemaID: p.SchemaID, Priority: p.Priority,
		})
	}
	socket, _ := cable.Charger().ListenUDP(t.Context(), sdp.Port)
	listener, _ := cable.Charger().Listen(t.Context(), 0)
	last := make(chan *timeline.Message, 1)
	go func() {
		request, _ := socket.Receive()
		_, _ = socket.Send((&sdp.Response{Address: listener.Addr(), Security: sdp.NoTLS}).Append(nil), request.From)
		conn, _ := listener.Accept()
		defer conn.Close()
		last <- r.answer(conn, vehicle)
	}()
	result, err := evcc.Run(t.Context(), config)
	lastLoop := <-last
	if failure, _ := errors.AsType[*stack.Error](err); !result.Charged || err != nil && !r.explains(failure) {
		t.Fatalf("charged: %v; %v", result.Charged, err)
	}
	if said := fmt.Sprintf("%+v", lastLoop.Body); !vehicle.charged.Load() && !strings.Contains(said, "Shutdown") && !strings.Contains(said, "StopCharging") {
		t.Errorf("it left the charge loop at %s", said)
	}
}

// explains reports whether the real charger ended the real session in the same way.
func (r *recording) explains(failure *stack.Error) bool {
	return slices.ContainsFunc(r.responses, func(m *timeline.Message) bool {
		const emergency = "EVSE_EmergencyShutdown"
		return m.Body.(exi.Response).GetResponseCode() == failure.Code ||
			strings.Contains(failure.Error(), emergency) && strings.Contains(fmt.Sprint(m.Body), emergency)
	})
}

// answer gives each request the next recorded response of its name, and returns the last one of the charge loop.
// Where the recording ends too early, the least valid response stands in.
func (r *recording) answer(conn io.ReadWriter, vehicle *followingVehicle) (lastLoop *timeline.Message) {
	left := map[string][]*timeline.Message{}
	for _, m := range r.responses {
		left[m.Name] = append(left[m.Name], m)
	}
	for codec := appprotocol.Codec; ; codec = message.ByName(r.responses[1].Schema) {
		request, err := readV2GTP(conn, codec)
		if err != nil {
			return lastLoop
		}
		name := strings.TrimSuffix(request.Name(), "q") + "s"
		if len(left[name]) == 0 {
			m, _ := codec.New(name)
			payload, _ := codec.Encode(m)
			left[name] = []*timeline.Message{{Wire: v2gtp.Append(nil, v2gtp.EXI, payload)}}
		}
		response := left[name][0]
		left[name] = left[name][1:]
		if name == "PreChargeRes" {
			vehicle.preCharged.Store(len(left[name]) == 0)
		} else if isLoop(name) {
			lastLoop = response
			vehicle.charged.Store(len(left[name]) == 0)
		}
		_, _ = conn.Write(response.Wire)
	}
}
