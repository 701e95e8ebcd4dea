package transport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/stack/transport"
)

var vehicleMAC, chargerMAC = [6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}

func Example() {
	cable := transport.NewCable(vehicleMAC, chargerMAC, time.Millisecond)
	server, _ := cable.Charger().ListenUDP(context.Background(), 15118)
	client, _ := cable.Vehicle().ListenUDP(context.Background(), 0)
	sent, _ := client.Send([]byte("hello"), netip.AddrPortFrom(transport.AllNodes(), 15118))
	got, _ := server.Receive()
	fmt.Printf("%s from %v after %v\n", got.Data, got.From.Addr(), got.Time.Sub(sent.Time))
	// Output: hello from fe80::ff:fe00:1 after 1ms
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func connect(t *testing.T, vehicle, charger transport.Network) (client, server transport.Conn) {
	l := must(charger.Listen(t.Context(), 0))
	defer l.Close()
	client = must(vehicle.Dial(t.Context(), l.Addr()))
	server = must(l.Accept())
	t.Cleanup(func() { _, _ = client.Close(), server.Close() })
	return client, server
}

// behaves holds what the cable and a real interface have in common.
func behaves(t *testing.T, vehicle, charger transport.Network) {
	server, client := must(charger.ListenUDP(t.Context(), 15118)), must(vehicle.ListenUDP(t.Context(), 0))
	sent := must(client.Send([]byte("who"), netip.AddrPortFrom(transport.AllNodes(), 15118)))
	got := must(server.Receive())
	if string(got.Data) != "who" || got.From != sent.From || got.To != sent.To || got.From.Port() < 49152 {
		t.Errorf("sent %+v, got %+v", sent, got)
	}
	must(server.Send([]byte("me"), got.From))
	if got := must(client.Receive()); string(got.Data) != "me" || got.From.Port() != 15118 {
		t.Errorf("answer: %+v", got)
	}
	if _, err := charger.ListenUDP(t.Context(), 15118); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("second server: %v", err)
	}
	_, _ = server.Close(), client.Close()
	if _, err := server.Receive(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}

	near, far := connect(t, vehicle, charger)
	buffer := make([]byte, 16)
	must(near.Write([]byte("first"))) // the kernel turns its stamps on a moment after it is asked
	must(far.Read(buffer))
	time.Sleep(50 * time.Millisecond)
	must(near.Write([]byte("ping")))
	time.Sleep(200 * time.Millisecond)
	if n := must(far.Read(buffer)); string(buffer[:n]) != "ping" {
		t.Errorf("read %q", buffer[:n])
	}
	if age := time.Since(far.ReadStamp().Time); age < 150*time.Millisecond {
		t.Errorf("the stamp is %v old: it shows the read, not the arrival", age)
	}
	_ = far.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := far.Read(buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("past the deadline: %v", err)
	}
	_ = far.CloseWrite()
	if _, err := near.Read(buffer); !errors.Is(err, io.EOF) {
		t.Errorf("after FIN: %v", err)
	}
	_ = far.SetReadDeadline(time.Time{})
	must(near.Write([]byte("bye")))
	if n := must(far.Read(buffer)); string(buffer[:n]) != "bye" {
		t.Errorf("read %q after sending FIN", buffer[:n])
	}
	if _, err := vehicle.Dial(t.Context(), transport.AddrPort(near.RemoteAddr())); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("closed port: %v", err)
	}

	near, far = connect(t, vehicle, charger)
	_ = near.Reset()
	if _, err := far.Read(buffer); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("after RST: %v", err)
	}
}

func TestCable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cable := transport.NewCable(vehicleMAC, chargerMAC, time.Millisecond)
		behaves(t, cable.Vehicle(), cable.Charger())
	})
}

func TestCableHoldsTCPWhileDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cable := transport.NewCable(vehicleMAC, chargerMAC, time.Millisecond)
		near, far := connect(t, cable.Vehicle(), cable.Charger())
		cable.SetLink(false)
		must(near.Write([]byte("late")))
		time.AfterFunc(time.Second, func() { cable.SetLink(true) })
		must(far.Read(make([]byte, 4)))
		if took := far.ReadStamp().Time.Sub(near.WriteStamp().Time); took != 1001*time.Millisecond {
			t.Errorf("took %v", took)
		}
	})
}

func TestInterface(t *testing.T) {
	if !need.Network(t) {
		return
	}
	need.Veth(t, "ev", "evse")
	behaves(t, must(transport.Open("ev")), must(transport.Open("evse")))

	need.IP(t, "link set ev down")
	for name, want := range map[string]string{"ev": "is down", "lo": "loopback", "eth7": "this machine has lo"} {
		if _, err := transport.Open(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}
