package modememu_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
)

var car, post = homeplug.MAC{2, 1}, homeplug.MAC{2, 2}

func hosts(line *modememu.Line) (vehicle, charger *modem.Modem) {
	return modem.New(line.Vehicle().Connect(car), modem.Config{}), modem.New(line.Charger().Connect(post), modem.Config{})
}

func shareKey(line *modememu.Line) error {
	vehicle, charger := hosts(line)
	key, ctx := homeplug.NewKey(), context.Background()
	return errors.Join(vehicle.SetKey(ctx, key), charger.SetKey(ctx, key), vehicle.Close(), charger.Close())
}

func Example() {
	link := make(chan bool, 1)
	line := modememu.NewLine(modememu.Config{JoinTime: time.Millisecond, OnLink: func(up bool) { link <- up }})
	line.Plug(true)
	fmt.Println(shareKey(line), <-link)
	line.Plug(false)
	fmt.Println(<-link)
	// Output:
	// <nil> true
	// false
}

func TestWhatPassesWithoutAKey(t *testing.T) {
	for name, tt := range map[string]struct {
		config  modememu.Config
		to      homeplug.MAC
		message homeplug.Message
		want    []homeplug.MMType
	}{
		"a sound and its profile": {to: homeplug.Broadcast, message: &homeplug.MNBCSoundInd{},
			want: []homeplug.MMType{homeplug.TypeMNBCSoundInd, homeplug.TypeAttenProfileInd}},
		"unicast SLAC":         {to: post, message: &homeplug.SlacMatchReq{}, want: []homeplug.MMType{homeplug.TypeSlacMatchReq}},
		"another's unicast":    {to: homeplug.MAC{2, 3}, message: &homeplug.SlacMatchReq{}},
		"the other direction":  {to: post, message: &homeplug.SlacMatchCnf{}},
		"anything but SLAC":    {to: post, message: &homeplug.AmpMapCnf{}},
		"beyond hearing":       {config: modememu.Config{Attenuation: 71}, to: post, message: &homeplug.SlacMatchReq{}},
		"a modem's wrong role": {config: modememu.Config{Charger: modememu.ModemConfig{Role: modem.Vehicle}}, to: post, message: &homeplug.SlacMatchReq{}},
	} {
		synctest.Test(t, func(t *testing.T) {
			line := modememu.NewLine(tt.config)
			line.Plug(true)
			vehicle, charger := hosts(line)
			defer vehicle.Close()
			defer charger.Close()
			if err := vehicle.Send(tt.to, tt.message); err != nil {
				t.Fatal(err)
			}
			var got []homeplug.MMType
			for {
				f, ok, _ := charger.Receive(t.Context(), time.Now().Add(time.Second))
				if !ok {
					break
				}
				got = append(got, f.Type())
			}
			if !slices.Equal(got, tt.want) {
				t.Errorf("%s: the charger got %v, want %v", name, got, tt.want)
			}
		})
	}
}

func TestIPv6CrossesTheBridgeOnlyOnceJoined(t *testing.T) {
	if !need.Network(t) {
		return
	}
	line := modememu.NewLine(modememu.Config{JoinTime: time.Millisecond})
	if err := shareKey(line); err != nil {
		t.Fatal(err)
	}
	for host, emulated := range map[string]*modememu.Modem{"ev": line.Vehicle(), "evse": line.Charger()} {
		need.Veth(t, host, host+"-modem")
		bridge, err := emulated.Bridge(host + "-modem")
		if err != nil {
			t.Fatal(err)
		}
		defer bridge.Close()
	}
	_, rest, _ := strings.Cut(need.IP(t, "-6 address show dev evse"), "inet6 ")
	address, _, _ := strings.Cut(rest, "/")
	listener, err := net.Listen("tcp6", "["+address+"%evse]:15118")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	// Far more than one frame holds, so that the kernel leaves the segmenting to us.
	payload := bytes.Repeat([]byte("certificate"), 3000)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Write(payload)
			conn.Close()
		}
	}()

	target := "[" + address + "%ev]:15118"
	if _, err := net.DialTimeout("tcp6", target, 300*time.Millisecond); err == nil {
		t.Fatal("connected while unplugged")
	}
	line.Plug(true)
	conn, err := net.DialTimeout("tcp6", target, 20*time.Second)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	if got, err := io.ReadAll(conn); err != nil || !bytes.Equal(got, payload) {
		t.Errorf("%d of %d bytes: %v", len(got), len(payload), err)
	}
}
