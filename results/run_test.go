package results

import (
	"bufio"
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"v2gbench/.ci/need"
	"v2gbench/results/internal/capture"
	"v2gbench/results/rules"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
	"v2gbench/stack/message/din"
	"v2gbench/stack/v2gtp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wire(name string) []byte {
	return v2gtp.Append(nil, v2gtp.EXI, must(din.Codec.Encode(must(din.Codec.New(name)))))
}

var demand, supply = wire("CurrentDemandReq"), wire("CurrentDemandRes")

// charge records a charge loop at 36 kW, whose nth response takes n ms.
func charge(run *Run, rounds int) {
	run.Record(&timeline.TCPOpen{Stamp: run.Now(), Conn: 1})
	for n := range rounds {
		took := time.Duration(n%100+1) * time.Millisecond
		run.Record(&timeline.Message{Stamp: run.Now(), Conn: 1, Party: timeline.EV, Wire: demand})
		run.Record(&timeline.Sample{Stamp: run.Now(), Volts: timeline.Some[timeline.Volts](400), Amps: timeline.Some[timeline.Amps](90)})
		time.Sleep(took)
		run.Record(&timeline.Message{Stamp: run.Now(), Conn: 1, Party: timeline.EVSE, Wire: supply})
		time.Sleep(100*time.Millisecond - took)
	}
}

func TestRunLeavesAWholeRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "runs", "one")
		run := must(Create(dir, timeline.Start{Name: "dc", Simulated: true}, Manifest{Version: "1.0", Rig: map[string]int{"volts": 1}}))
		run.Identify(Instrument{"load", "ACME,1"})
		charge(run, 100)
		s := must(run.Close(timeline.Completed, ""))

		if got, want := s.Responses["CurrentDemand"], (summary.ResponseTimes{N: 100, P50: 50, P99: 99, Max: 100}); got != want {
			t.Errorf("response times %+v", got)
		}
		if len(s.Sessions) != 1 || s.Sessions[0].EnergyWh != 99 || !s.Simulated || s.Duration != 10 {
			t.Errorf("summary %+v", s)
		}
		var manifest Manifest
		var stored Summary
		must(0, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, ManifestFile))), &manifest))
		must(0, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, SummaryFile))), &stored))
		if manifest.Format != 1 || !manifest.Simulated || manifest.Rig == nil || len(manifest.Instruments) != 1 || time.Since(manifest.Wall) != 10*time.Second {
			t.Errorf("manifest %+v", manifest)
		}
		if diff := cmp.Diff(s, &stored) + cmp.Diff(s, must(Analyze(dir, Options{}))); diff != "" {
			t.Errorf("the stored run differs from the live one:\n%s", diff)
		}
		captured := must(Analyze(filepath.Join(dir, CaptureFile), Options{}))
		if !cmp.Equal(captured.Responses, s.Responses) || !captured.Simulated || !strings.Contains(captured.Notes[0], "Rebuilt") {
			t.Errorf("the capture gives %+v", captured)
		}
		if _, err := Create(dir, timeline.Start{}, Manifest{}); !errors.Is(err, ErrOccupied) {
			t.Errorf("a second run in the folder: %v", err)
		}
		if again := must(Analyze(dir, Options{})); !cmp.Equal(s, again) {
			t.Error("the second run spoilt the first")
		}
	})
}

func TestOnlyOneOfManyRunsGetsAFolder(t *testing.T) {
	dir, winners := t.TempDir(), make(chan *Run, 8)
	var starts sync.WaitGroup
	for range cap(winners) {
		starts.Go(func() {
			if run, err := Create(dir, timeline.Start{}, Manifest{}); err == nil {
				winners <- run
			}
		})
	}
	if starts.Wait(); len(winners) != 1 {
		t.Fatalf("%d runs got it", len(winners))
	}
	must((<-winners).Close(timeline.Completed, ""))
	must(Analyze(dir, Options{}))
}

// What the file holds at any moment is what SIGKILL would leave.
func TestAtMostASecondIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		run := must(Create(dir, timeline.Start{Name: "killed"}, Manifest{}))
		if s := must(Analyze(dir, Options{})); s.Name != "killed" {
			t.Errorf("at its very start the run reads as %+v", s)
		}
		var charging sync.WaitGroup
		charging.Go(func() { charge(run, 60) })
		time.Sleep(time.Second)
		for range 60 {
			time.Sleep(83 * time.Millisecond)
			synctest.Wait()
			s := must(Analyze(dir, Options{}))
			if lost := run.Now().T.Seconds() - s.Duration; lost > 1 || !strings.Contains(s.Notes[0], "interrupted") {
				t.Errorf("at %v, %.3f s would be lost; notes %q", run.Now().T, lost, s.Notes)
			}
		}
		charging.Wait()
		must(run.Close(timeline.Completed, ""))
	})
}

func TestFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		full := must(os.OpenFile("/dev/full", os.O_WRONLY, 0))
		defer full.Close()
		run := must(Create(t.TempDir(), timeline.Start{}, Manifest{}))
		must(0, unix.Dup3(int(full.Fd()), int(run.folder.files[0].Fd()), 0))
		charge(run, 1)
		if <-run.Failed(); run.Now().T > time.Second/2 {
			t.Errorf("reported after %v", run.Now().T)
		}
		s, err := run.Close(timeline.Faulted, "")
		if !errors.Is(err, syscall.ENOSPC) || s.Verdict != rules.Error || s.Cause == nil || s.Cause.Party != timeline.Bench {
			t.Errorf("%v, %+v", err, s)
		}
	})
}

// A segmented connection records what it writes, as the bench does beneath TLS.
type segmented struct {
	net.Conn
	run   *Run
	party timeline.Party
}

func (c segmented) Write(b []byte) (int, error) {
	time.Sleep(time.Millisecond)
	c.run.Record(&timeline.Segment{Stamp: c.run.Now(), Conn: 1, Party: c.party, Data: bytes.Clone(b)})
	return c.Conn.Write(b)
}

func secureRun(t *testing.T, dir string, version uint16) (s *Summary, kinds string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	certificate := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key))
	synctest.Test(t, func(*testing.T) {
		run := must(Create(dir, timeline.Start{}, Manifest{}))
		tap := run.Tap()
		near, far := net.Pipe()
		suites := []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256}
		ev := tls.Client(segmented{near, run, timeline.EV},
			&tls.Config{InsecureSkipVerify: true, MaxVersion: version, CipherSuites: suites, KeyLogWriter: run.KeyLog()})
		evse := tls.Server(segmented{far, run, timeline.EVSE}, &tls.Config{
			Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}}, CipherSuites: suites, SessionTicketsDisabled: true,
		})
		run.Record(&timeline.TCPOpen{Stamp: run.Now(), Conn: 1})
		go func() { _, _ = io.Copy(io.Discard, evse) }() // until the pipe is closed
		must(ev.Write(demand))
		run.Record(&timeline.Message{Stamp: run.Now(), Conn: 1, Party: timeline.EV, Wire: demand})
		near.Close()
		s = must(run.Close(timeline.Completed, ""))
		for events := tap.Next(); events != nil; events = tap.Next() {
			for _, event := range events {
				kinds += event.Kind().Name + " "
			}
		}
	})
	return s, kinds
}

func TestOurTLSDecrypts(t *testing.T) {
	for version, name := range map[uint16]timeline.TLSVersion{tls.VersionTLS12: timeline.TLS12, tls.VersionTLS13: timeline.TLS13} {
		t.Run(string(name), func(t *testing.T) {
			dir := t.TempDir()
			live, kinds := secureRun(t, dir, version)
			if !strings.HasSuffix(kinds, "handshake established message end ") || strings.Contains(kinds, "secret") {
				t.Errorf("the tap gave %s", kinds)
			}
			file := filepath.Join(dir, CaptureFile)
			for _, s := range []*Summary{live, must(Analyze(file, Options{}))} {
				if s.Messages["CurrentDemandReq"] != 1 || s.Sessions[0].TLS == nil || *s.Sessions[0].TLS != name {
					t.Errorf("got %+v", s)
				}
			}
			if bytes.Contains(must(os.ReadFile(file)), demand) {
				t.Error("the capture has the message in the clear")
			}
			out := must(exec.Command(need.Tool(t, "tshark", "tshark"), "-r", file, "-q", "-z", "follow,tls,raw,0").Output())
			if !bytes.Contains(out, []byte(hex.EncodeToString(demand))) {
				t.Errorf("tshark does not decrypt it:\n%s", out)
			}
		})
	}
}

// BenchmarkAnalyze takes a million messages an operation, and reports the most memory that the runtime has held.
func BenchmarkAnalyze(b *testing.B) {
	messages := *messageCount
	dir := b.TempDir()
	files := []*os.File{must(os.Create(filepath.Join(dir, CaptureFile))), must(os.Create(filepath.Join(dir, TimelineFile)))}
	buffered := bufio.NewWriterSize(files[0], 1<<20)
	f := folder{files: files, capture: capture.NewWriter(buffered, ""), timeline: timeline.NewWriter(files[1])}
	must(0, errors.Join(f.write(&timeline.Start{}), f.write(&timeline.TCPOpen{Conn: 1})))
	for n := range messages / 2 {
		at := time.Duration(n) * 50 * time.Millisecond
		must(0, f.write(&timeline.Message{Stamp: timeline.Stamp{T: at}, Conn: 1, Party: timeline.EV, Schema: "din", Wire: demand}))
		at += time.Duration(n%20000) * time.Microsecond
		must(0, f.write(&timeline.Message{Stamp: timeline.Stamp{T: at}, Conn: 1, Party: timeline.EVSE, Schema: "din", Wire: supply}))
	}
	must(0, errors.Join(f.capture.Flush(), buffered.Flush(), f.close()))
	b.Run("tshark", func(b *testing.B) {
		for tshark := need.Tool(b, "tshark", "tshark"); b.Loop(); {
			must(0, exec.CommandContext(b.Context(), tshark, "-n", "-r", files[0].Name()).Run())
		}
	})
	for i, name := range []string{CaptureFile, TimelineFile, "out"} {
		b.Run(name, func(b *testing.B) {
			var before, after unix.Rusage
			must(0, unix.Getrusage(unix.RUSAGE_SELF, &before))
			for b.Loop() {
				var options Options
				if name == "out" {
					options.Out = b.TempDir()
				}
				if n := must(Analyze(files[i%2].Name(), options)).Responses["CurrentDemand"].N; n != messages/2 {
					b.Fatalf("%d responses", n)
				}
			}
			must(0, unix.Getrusage(unix.RUSAGE_SELF, &after))
			b.ReportMetric(float64(after.Utime.Nano()+after.Stime.Nano()-before.Utime.Nano()-before.Stime.Nano())/1e9/float64(b.N), "CPU-s/op")
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys)/1e6, "peak-MB")
		})
	}
}

func ExampleCreate() {
	run, err := Create("", timeline.Start{Name: "example"}, Manifest{})
	if err != nil {
		fmt.Println(err)
		return
	}
	run.Record(&timeline.BenchFault{Stamp: run.Now(), Device: "load", Text: "no reply"})
	s, _ := run.Close(timeline.Faulted, "")
	fmt.Println(s.Verdict, s.Cause.Party)
	// Output: error bench
}

var messageCount = flag.Int("messages", 1_000_000, "the size of BenchmarkAnalyze")
