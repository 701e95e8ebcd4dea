package stack_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/stack"
	"v2gbench/stack/sdp"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

const floodPort = 50000

// heap returns the bytes in use.
func heap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func grewLessThan(t *testing.T, before, most int) {
	t.Helper()
	if grown := heap() - before; grown > most {
		t.Errorf("the heap grew by %d MB", grown>>20)
	}
}

// eachSender runs a test with the injector of each end, and the name of that end's message in the charge loop.
func eachSender(t *testing.T, test func(t *testing.T, p *pair, inject *stack.Injector, name string, victim *error)) {
	bubble(t, "vehicle", func(t *testing.T) {
		p := newPair(stack.ISO2)
		test(t, p, &p.EV.Injector, "CurrentDemandReq", &p.evseErr)
	})
	bubble(t, "charger", func(t *testing.T) {
		p := newPair(stack.ISO2)
		test(t, p, &p.EVSE.Injector, "CurrentDemandRes", &p.evErr)
	})
}

func TestALengthOf4GBIsSkipped(t *testing.T) {
	eachSender(t, func(t *testing.T, p *pair, inject *stack.Injector, name string, _ *error) {
		p.EV.Timers.Responses = map[string]time.Duration{"CurrentDemand": time.Minute}
		p.loops = 1
		before := heap()
		inject.Send = instead(name, func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			err := line.Write(v2gtp.Header{Type: out.Type, Length: 1<<32 - 1}.Append(nil))
			for filler := make([]byte, 64<<10); err == nil && len(filler) > 0; filler = filler[:len(filler)-256] {
				err = line.Write(filler) // 8 MB in all
			}
			grewLessThan(t, before, 4<<20)
			return errors.Join(err, line.Write(out.Wire))
		})
		p.succeeds(t)
	})
}

func TestAnEndlessMessageEndsInATimeout(t *testing.T) {
	eachSender(t, func(t *testing.T, p *pair, inject *stack.Injector, name string, victim *error) {
		inject.Send = instead(name, func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
			err := line.Write(v2gtp.Header{Type: out.Type, Length: v2gtp.MaxPayload}.Append(nil))
			for i := 0; err == nil && i < 1000; i++ {
				time.Sleep(100 * time.Millisecond)
				err = line.Write([]byte{0})
			}
			return errors.New("done")
		})
		p.run(t.Context())
		failed(t, "its peer", *victim, stack.ErrTimeout, "")
	})
}

// The peer repeats its message of the charge loop, and takes none of the answers.
func TestAPeerThatNeverReadsEndsInATimeout(t *testing.T) {
	eachSender(t, func(t *testing.T, p *pair, inject *stack.Injector, name string, victim *error) {
		p.EV.Hooks, p.EV.Pace = stack.Hooks{}, time.Microsecond
		before := heap()
		inject.Send = instead(name, func(_ context.Context, out *stack.Outgoing, line stack.Line) (err error) {
			for burst := bytes.Repeat(out.Wire, 100); err == nil; {
				err = line.Write(burst)
			}
			grewLessThan(t, before, 4<<20)
			time.Sleep(time.Minute)
			return err
		})
		p.run(t.Context())
		if failed(t, "its peer", *victim, stack.ErrTimeout, ""); !strings.Contains(fmt.Sprint(*victim), "takes no more data") {
			t.Error(*victim)
		}
	})
}

// flood has the vehicle's end do something before its first request of the charge loop.
func (p *pair) flood(do func(charger netip.Addr)) {
	var charger netip.Addr
	p.EVSE.Port = floodPort
	p.EV.Hooks.Datagram = func(d stack.Direction, g transport.Datagram) {
		if d == stack.Received {
			defer p.lock()()
			charger = g.From.Addr()
		}
	}
	once := sync.OnceFunc(func() {
		unlock := p.lock()
		address := charger
		unlock()
		do(address)
	})
	p.EV.Timers.Responses = map[string]time.Duration{"CurrentDemand": time.Minute}
	p.EV.Injector.Send = instead("CurrentDemandReq", func(_ context.Context, out *stack.Outgoing, line stack.Line) error {
		once()
		return line.Write(out.Wire)
	})
}

func floodSDP(t *testing.T, p *pair, requests int) {
	p.flood(func(charger netip.Addr) {
		socket, err := p.EV.Network.ListenUDP(t.Context(), 0)
		if err != nil {
			t.Error(err)
			return
		}
		defer socket.Close()
		before, request := heap(), (&sdp.Request{Security: sdp.NoTLS, Transport: sdp.TCP}).Append(nil)
		for i := range requests {
			if _, _ = socket.Send(request, netip.AddrPortFrom(charger, sdp.Port)); i%100 == 0 {
				time.Sleep(time.Millisecond)
			}
		}
		grewLessThan(t, before, 4<<20)
	})
	p.succeeds(t)
}

// floodTCP opens more connections than the charger keeps, and begins a message of the largest size on each.
func floodTCP(t *testing.T, p *pair, size, mostHeap int) {
	p.flood(func(charger netip.Addr) {
		before, goroutines := heap(), runtime.NumGoroutine()
		unfinished := append(v2gtp.Header{Type: 0x8001, Length: v2gtp.MaxPayload}.Append(nil), make([]byte, size)...)
		for range 400 {
			if conn, err := p.EV.Network.Dial(t.Context(), netip.AddrPortFrom(charger, floodPort)); err == nil {
				_ = conn.SetWriteDeadline(time.Now().Add(20 * time.Millisecond))
				if _, err := conn.Write(unfinished); err != nil { // the charger may hang up
					conn.Close()
				} else {
					defer conn.Close()
				}
			}
		}
		time.Sleep(10 * time.Millisecond)
		if grewLessThan(t, before, mostHeap); runtime.NumGoroutine() > goroutines+2*256+10 {
			t.Errorf("%d goroutines", runtime.NumGoroutine())
		}
	})
	p.succeeds(t)
}

func TestFloodsLeaveTheChargerAlone(t *testing.T) {
	bubble(t, "SDP requests", func(t *testing.T) { floodSDP(t, newPair(stack.ISO2), 50000) })
	bubble(t, "silent connections", func(t *testing.T) { floodTCP(t, newPair(stack.ISO2), 0, 16<<20) })
}

func TestFloodsOverEthernet(t *testing.T) {
	if !need.Network(t) {
		return
	}
	need.Veth(t, "ev", "evse")
	wired := func() *pair {
		p := newPair(stack.ISO2)
		var err1, err2 error
		p.EV.Network, err1 = transport.Open("ev")
		p.EVSE.Network, err2 = transport.Open("evse")
		if err := errors.Join(err1, err2); err != nil {
			t.Fatal(err)
		}
		return p
	}
	t.Run("SDP requests", func(t *testing.T) { floodSDP(t, wired(), 3000) })
	t.Run("talkative connections", func(t *testing.T) { floodTCP(t, wired(), 100<<10, 20<<20) })
}

func TestAFloodOfDatagramsDoesNotHoldTheVehicle(t *testing.T) {
	bubble(t, "no answer among them", func(t *testing.T) {
		p := newPair(stack.ISO2)
		request := (&sdp.Request{Security: sdp.NoTLS, Transport: sdp.TCP}).Append(nil)
		p.EVSE.Injector.Send = instead(stack.SDPResponse, func(_ context.Context, _ *stack.Outgoing, line stack.Line) error {
			for range 100 {
				time.Sleep(2 * time.Millisecond)
				_, _ = line.Write(request), line.Write(v2gtp.Header{Type: v2gtp.SDPResponse, Length: 1<<32 - 1}.Append(nil))
			}
			return nil
		})
		p.run(t.Context())
		if failed(t, "vehicle", p.evErr, stack.ErrTimeout, ""); p.evTook > 21*time.Second {
			t.Errorf("it took %v", p.evTook)
		}
	})
}
