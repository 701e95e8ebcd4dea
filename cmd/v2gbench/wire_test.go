package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/results"
	"v2gbench/results/timeline"
	"v2gbench/stack/transport"
)

const (
	wirePace = 10 * time.Millisecond
	wireTime = 20 * time.Second
)

func sure[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func reportSpread(b *testing.B, name string, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)/2])/1e3, name+"-p50-µs")
	b.ReportMetric(float64(times[len(times)*99/100])/1e3, name+"-p99-µs")
}

// loopMessages returns the wall times of the charge loop's requests and responses, in turn.
func loopMessages(path string) (times []time.Time) {
	source := sure(results.Open(path, ""))
	defer source.Close()
	var origin time.Time
	for {
		event, err := source.Next()
		if errors.Is(err, io.EOF) {
			return times
		}
		switch e := sure(event, err).(type) {
		case *timeline.Start:
			origin = e.Wall
		case *timeline.Message:
			if strings.HasPrefix(e.Name, "CurrentDemand") || strings.HasPrefix(e.Name, "DC_ChargeLoop") {
				times = append(times, origin.Add(e.T))
			}
		}
	}
}

func replies(times []time.Time) (took []time.Duration) {
	for i := 0; i+1 < len(times); i += 2 {
		took = append(took, times[i+1].Sub(times[i]))
	}
	return took
}

// BenchmarkWire runs the real binary at both ends of a veth pair, recording, with dumpcap beside the charger.
func BenchmarkWire(b *testing.B) {
	need.Inside(b)
	for _, protocol := range []string{"iso2", "iso20"} {
		b.Run(protocol, func(b *testing.B) {
			for b.Loop() {
				chargeOnWire(b, protocol)
			}
		})
	}
	b.Run("ping-pong", func(b *testing.B) {
		for b.Loop() {
			pingPong(b)
		}
	})
}

var veths int

func vethPair(b *testing.B) (string, string) {
	veths++
	ev, evse := fmt.Sprint("ev", veths), fmt.Sprint("evse", veths)
	need.Veth(b, ev, evse)
	return ev, evse
}

func chargeOnWire(b *testing.B, protocol string) {
	dir := b.TempDir()
	ev, evse := vethPair(b)
	there, witnessed := neighbour(b, evse), filepath.Join(dir, "witness.pcapng")
	witness := within(b, there, need.Tool(b, "dumpcap", "tshark"), "-q", "-i", evse, "-w", witnessed)
	said := sure(witness.StderrPipe())
	sure(0, witness.Start())
	for lines := bufio.NewScanner(said); lines.Scan() && !strings.HasPrefix(lines.Text(), "File:"); {
		continue
	}
	run := []string{os.Getenv("V2GBENCH"), "run", "--rig=network", "--tls=off", "--protocol", protocol, "--interface"}
	charger := within(b, there, append(run, evse, "--role=secc", "--out", filepath.Join(dir, "evse"))...)
	vehicle := exec.CommandContext(b.Context(), run[0], append(run[1:], ev, "--out", filepath.Join(dir, "ev"),
		"--charge-time", wireTime.String(), "--set", "pace="+wirePace.String())...)
	sure(0, charger.Start())
	peak := make(chan float64)
	time.AfterFunc(wireTime, func() { peak <- peakMB(charger.Process.Pid) })
	_, _ = vehicle.Run(), charger.Wait() // ISO 15118-20 without TLS is a breach, and is measured all the same
	time.Sleep(time.Second)
	sure(0, errors.Join(witness.Process.Signal(os.Interrupt), witness.Wait()))

	ours, theirs := loopMessages(filepath.Join(dir, "evse")), loopMessages(witnessed)
	if len(ours) < 1000 || len(ours) != len(theirs) {
		b.Fatalf("%d messages in the run, and %d in the capture", len(ours), len(theirs))
	}
	var apart []time.Duration
	for i := range ours {
		apart = append(apart, ours[i].Sub(theirs[i]).Abs())
	}
	reportSpread(b, "reply", replies(theirs))
	reportSpread(b, "round-trip", replies(loopMessages(filepath.Join(dir, "ev"))))
	reportSpread(b, "stamp-error", apart)
	b.ReportMetric(<-peak, "peak-MB")
	b.ReportMetric(float64(sure(os.Stat(run[0])).Size())/1e6, "binary-MB")
}

// peakMB follows a process to its end. Its rusage would not do, since that starts from its parent's peak.
func peakMB(pid int) (mb float64) {
	for ; ; time.Sleep(2 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, after, _ := strings.Cut(string(status), "VmHWM:")
		var kib float64
		if _, err := fmt.Sscan(after, &kib); err != nil {
			return mb
		}
		mb = kib * 1024 / 1e6
	}
}

// pingPong is the floor: 60 bytes each way at the same pace, between the kernel's stamps as above.
func pingPong(b *testing.B) {
	ev, evse := vethPair(b)
	listener := sure(sure(transport.Open(evse)).Listen(b.Context(), 0))
	defer listener.Close()
	go func() {
		conn := sure(listener.Accept())
		defer conn.Close()
		for data := make([]byte, 60); ; {
			if _, err := io.ReadFull(conn, data); err != nil {
				return
			}
			sure(conn.Write(data))
		}
	}()
	conn := sure(sure(transport.Open(ev)).Dial(b.Context(), listener.Addr()))
	defer conn.Close()
	var took []time.Duration
	for data := make([]byte, 60); len(took) < int(wireTime/wirePace); time.Sleep(wirePace) {
		sure(conn.Write(data))
		sure(io.ReadFull(conn, data))
		took = append(took, conn.ReadStamp().Time.Sub(conn.WriteStamp().Time))
	}
	reportSpread(b, "round-trip", took)
}
