package plc

import (
	"bytes"
	"errors"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"v2gbench/.ci/need"
	"v2gbench/plc/homeplug"
)

func listen(t *testing.T, iface string) Conn {
	t.Helper()
	conn, err := Listen(iface)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestFramesCrossAVethWithKernelStamps(t *testing.T) {
	if !need.Network(t) {
		return
	}
	need.Veth(t, "ev", "evse")
	var seen []bool
	a, b := Observe(listen(t, "ev"), func(_ Frame, sent bool) { seen = append(seen, sent) }), listen(t, "evse")
	tap, err := OpenTap("ev")
	if err != nil {
		t.Fatal(err)
	}
	defer tap.Close()
	// The kernel turns its timestamps on in the background.
	time.Sleep(200 * time.Millisecond)

	data := homeplug.NewFrame(b.MAC(), a.MAC(), &homeplug.SlacParmReq{}).Marshal()
	left, err := a.WriteFrame(data)
	if err != nil {
		t.Fatal(err)
	}
	written := time.Now()
	time.Sleep(300 * time.Millisecond)
	f, err := b.ReadFrame()
	if err != nil || !bytes.Equal(f.Data, data) || len(seen) != 1 || !seen[0] {
		t.Fatalf("read %x, %v; observed %v", f.Data, err, seen)
	}
	if f.Uncertainty != driverUncertainty || f.Time.After(written.Add(200*time.Millisecond)) || left.Time.After(written) {
		t.Errorf("written by %v, stamped %v and %v: those are not the kernel's times", written, left, f.Stamp)
	}
	for {
		f, sent, err := tap.ReadFrame()
		if err != nil {
			t.Fatal(err)
		}
		if bytes.Equal(f.Data, data) {
			if !sent || tap.Dropped() != 0 {
				t.Errorf("the tap says sent %v, dropped %d", sent, tap.Dropped())
			}
			break
		}
	}
	if _, err := a.WriteFrame(data[:5]); err == nil {
		t.Error("half a header was sent")
	}
	need.IP(t, "link set evse down")
	need.IP(t, "link set evse up")
	time.Sleep(200 * time.Millisecond)
	if _, err := a.WriteFrame(data); err != nil {
		t.Fatal(err)
	}
	if _, err := b.ReadFrame(); err != nil {
		t.Errorf("after the interface came back: %v", err)
	}
	time.AfterFunc(10*time.Millisecond, func() { b.Close() })
	if _, err := b.ReadFrame(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}

	need.IP(t, "link set evse down")
	for iface, want := range map[string]string{"evse": "ip link set evse up", "eth9": "this machine has lo"} {
		if _, err := Listen(iface); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", iface, err, want)
		}
	}
}

func TestWithoutPermissionTheErrorSaysHowToGetIt(t *testing.T) {
	if !need.Network(t) {
		return
	}
	// Capabilities belong to the thread, which ends with this goroutine.
	runtime.LockOSThread()
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		t.Fatal(err)
	}
	if _, err := Listen("lo"); !errors.Is(err, os.ErrPermission) || !strings.Contains(err.Error(), "setcap cap_net_raw+ep") {
		t.Errorf("got %v", err)
	}
}

func TestAStepOfTheWallClockIsNoTimestamp(t *testing.T) {
	now := time.Now()
	for age, want := range map[time.Duration]bool{time.Millisecond: true, -time.Second: false, time.Hour: false} {
		if stamp, ok := onMonotonicClock(now.Round(0).Add(-age), now); ok != want || ok && now.Sub(stamp.Time) != age {
			t.Errorf("age %v: %v, %v", age, stamp, ok)
		}
	}
}
