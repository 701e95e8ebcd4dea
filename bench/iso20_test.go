package bench_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/bench"
	"v2gbench/results/rules"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtls"
)

func iso20(role, profile string, set ...string) bench.Options {
	return bench.Options{Role: role, Profile: profile, Protocols: []string{"iso20"}, Set: set}
}

// said returns the names of the messages that went under a payload type, with repeats of a pair folded.
func (p played) said(payloadType uint16) string {
	var names []string
	for _, m := range eventsOf[*timeline.Message](p) {
		if name, ok := strings.CutSuffix(m.Name, "Res"); ok && m.PayloadType == payloadType {
			names = append(names, name)
		}
	}
	return strings.Join(slices.Compact(names), " ")
}

// at returns the last sample before a time in the charge loop.
func (p played) at(seconds float64) *timeline.Sample {
	phases := eventsOf[*timeline.Phase](p)
	began := phases[slices.IndexFunc(phases, func(e *timeline.Phase) bool { return e.Name == "charging" })].T
	samples := eventsOf[*timeline.Sample](p)
	return samples[slices.IndexFunc(samples, func(e *timeline.Sample) bool { return (e.T - began).Seconds() > seconds })-1]
}

func (p played) wattsAt(seconds float64) float64 {
	watts, _ := p.at(seconds).Power()
	return float64(watts)
}

func TestISO20Services(t *testing.T) {
	for n, c := range []struct {
		profile           string
		payloadType       uint16
		charge, discharge float64
	}{
		{"dc", 0x8004, 36500, 0}, {"ac", 0x8003, 11040, 0}, {"dc-bpt", 0x8004, 36500, -17900}, {"ac-bpt", 0x8003, 11040, -11040},
		{"mcs", 0x8004, 3.19e6, 0}, {"mcs-bpt", 0x8004, 3.19e6, -1e6},
	} {
		for i, role := range []string{"evcc", "secc"} {
			mode := []string{"scheduled", "dynamic"}[(i+n)%2]
			t.Run(c.profile+" "+role+" "+mode, func(t *testing.T) {
				p := play(t, iso20(role, c.profile, "control_mode="+mode))
				p.mustPass(t)
				for _, watts := range []float64{c.charge, c.discharge} {
					if watts != 0 {
						p.mustReach(t, watts)
					}
				}
				if s := p.Sessions[0]; !strings.Contains(p.said(c.payloadType), "ChargeLoop") || s.TLS == nil || *s.TLS != "1.3" {
					t.Errorf("under payload type %#x: %q; session %+v", c.payloadType, p.said(c.payloadType), s)
				}
				if !slices.ContainsFunc(eventsOf[*timeline.Message](p), func(m *timeline.Message) bool {
					var r signals.Reading
					r.Read(m.Body)
					return r.Step == signals.ChargeLoop && string(r.Mode) == mode
				}) {
					t.Errorf("no charge loop in %s mode", mode)
				}
			})
		}
	}
}

func TestISO20SessionControl(t *testing.T) {
	const replan = "_ChargeParameterDiscovery ScheduleExchange PowerDelivery"
	for n, c := range []struct {
		end, do             string
		sessions, discovery int
		side                bool
		at3s                float64 // the share of full power
	}{
		{"vehicle", "renegotiate", 1, 1, true, 1}, {"charger", "renegotiate", 1, 1, true, 1},
		{"vehicle", "renegotiate-service", 1, 2, false, -1}, {"charger", "renegotiate-service", 1, 2, false, -1},
		{"vehicle", "pause", 2, 1, false, -1}, {"charger", "pause", 2, 1, false, -1},
		{"vehicle", "standby", 1, 1, false, 0}, {"charger", "stop", 1, 1, false, -1},
	} {
		for i, profile := range []string{"dc", "ac"} {
			role, mode := []string{"evcc", "secc"}[i], []string{"scheduled", "dynamic"}[(i+n)%2]
			t.Run(fmt.Sprint(c.end, " ", c.do, " ", profile, " ", mode), func(t *testing.T) {
				p := play(t, iso20(role, profile, append(on(c.end, role, `event=[{at="2.2s", for="1.5s", do="`+c.do+`"}]`), "control_mode="+mode)...))
				p.mustPass(t)
				if len(p.Sessions) != c.sessions || p.Messages["ServiceDiscoveryRes"] != c.discovery || (p.said(0x8101) == strings.ToUpper(profile)+replan) != c.side {
					t.Errorf("%d sessions; beside the loop %q; %v", len(p.Sessions), p.said(0x8101), p.Messages)
				}
				if _, most := p.watts(); c.at3s >= 0 && (!near(p.wattsAt(3.2), c.at3s*most, most/50) || !near(p.wattsAt(4.9), most, 0.6*most)) {
					t.Errorf("%.0f W and later %.0f W, of %.0f W", p.wattsAt(3.2), p.wattsAt(4.9), most)
				}
			})
		}
	}
}

func near(got, want, tolerance float64) bool { return got >= want-tolerance && got <= want+tolerance }

func TestISO20Settings(t *testing.T) {
	const (
		schedules = `dut.schedule=[{slots=[{start="0s",power="20 kW",price=1}]},{slots=[{start="0s",power="10 kW",price=0}]}]`
		standby   = `event=[{at="1s", do="standby", for="1h"}]`
	)
	for name, c := range map[string]struct {
		profile string
		set     []string
		watts   float64 // near the end
	}{
		"first schedule":       {"dc", []string{schedules}, 20e3},
		"cheapest level":       {"dc-pnc", []string{schedules, "cheapest_schedule=true"}, 10e3},
		"cheapest price":       {"dc-pnc", []string{schedules, "cheapest_schedule=true", "dut.iso20.prices=0.5,0.25"}, 20e3},
		"a later slot":         {"ac", []string{`dut.schedule=[{slots=[{start="0s",power="11 kW"},{start="3s",power="6 kW"}]}]`}, 6e3},
		"dynamic schedule":     {"dc", []string{schedules, "control_mode=dynamic"}, 20e3},
		"a new AC limit":       {"ac", []string{`dut.event=[{at="2s", do="limit", current="8 A"}]`}, 3 * 8 * 230},
		"a dynamic limit":      {"dc", []string{`event=[{at="2s", do="limit", current="20 A"}]`, "control_mode=dynamic"}, 20 * 361},
		"standby refused":      {"ac", []string{standby, "dut.iso20.no_standby=true"}, 11040},
		"standby ended":        {"ac", []string{standby, "dut.iso20.max_standby=1s"}, 11040},
		"main stream":          {"ac", []string{`event=[{at="1s", do="renegotiate"}]`, "iso20.main_stream=true", "dut.strict=false"}, 11040},
		"no service to change": {"ac", []string{`event=[{at="1s", do="renegotiate-service"}]`, "dut.iso20.no_service_renegotiation=true"}, 11040},
		"other conventions": {"dc-bpt", []string{
			"iso20.positive_discharge=true", "dut.iso20.positive_discharge=true", "dut.iso20.timestamp_seconds=true", "dut.iso20.power_tolerance=1 kW",
		}, -17900},
	} {
		t.Run(name, func(t *testing.T) {
			p := play(t, iso20("evcc", c.profile, c.set...))
			if p.mustPass(t); !near(p.wattsAt(4.8), c.watts, max(c.watts, -c.watts)/25) {
				t.Errorf("%.0f W, want %.0f W\n%v", p.wattsAt(4.8), c.watts, p)
			}
		})
	}
}

func TestTheBestProtocolIsTaken(t *testing.T) {
	for theirs, want := range map[string]string{
		"din,iso2,iso20": "urn:iso:std:iso:15118:-20:DC", "din,iso2": "urn:iso:15118:2:2013:MsgDef", "din": "urn:din:70121:2012:MsgDef",
	} {
		p := play(t, bench.Options{Protocols: []string{"iso20", "iso2", "din"}, DUT: "dc", Set: []string{"dut.protocols=" + theirs}})
		if p.mustPass(t); *p.Sessions[0].Protocol != want {
			t.Errorf("with a charger of %s: %s", theirs, *p.Sessions[0].Protocol)
		}
	}
}

func (p played) mustInstall(t *testing.T, wrapping string) {
	t.Helper()
	p.mustPass(t)
	for _, m := range eventsOf[*timeline.Message](p) {
		if m.Name == "CertificateInstallationRes" && strings.Contains(fmt.Sprintf("%#v", m.Body), wrapping) && p.said(0x8102) == "MeteringConfirmation" {
			return
		}
	}
	t.Errorf("no key for %s came, or the contract signed no reading: %v", wrapping, p.Messages)
}

func TestISO20PlugAndCharge(t *testing.T) {
	eachRole(t, func(t *testing.T, role string) {
		set := append(on("vehicle", role, "contract=install"), on("charger", role, "receipts=2s")...)
		play(t, iso20(role, "dc-pnc", set...)).mustInstall(t, "SECP521_Encrypted")
		if v2gtls.Has(v2gtls.Ed448) {
			play(t, iso20(role, "ac-pnc", append(set, "certificates.family=ed448")...)).mustInstall(t, "X448_Encrypted")
		}
	})
}

func TestISO20ContractIntoATPM(t *testing.T) {
	dir := t.TempDir()
	socket := filepath.Join(dir, "s")
	swtpm := exec.CommandContext(t.Context(), need.Tool(t, "swtpm", "swtpm"), "socket", "--tpm2", "--tpmstate", "dir="+dir,
		"--server", "type=unixio,path="+socket, "--flags", "not-need-init,startup-clear")
	if err := swtpm.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = swtpm.Wait() })
	for range 500 {
		if found, _ := filepath.Glob(socket); found == nil {
			time.Sleep(20 * time.Millisecond)
		}
	}
	play(t, iso20("evcc", "dc-pnc", "contract=install", "iso20.tpm="+socket, "dut.receipts=2s")).mustInstall(t, "TPM_Encrypted")
}

func TestISO20StopInEveryPhaseIsOrderly(t *testing.T) {
	for i := range 10 {
		o := iso20([]string{"evcc", "secc"}[i%2], "dc")
		o.ChargeTime = new(time.Hour)
		after := 1300*time.Millisecond + time.Duration(i)*350*time.Millisecond
		if p := playUntil(t, o, after); p.end().How != timeline.Stopped || p.Verdict == rules.Fail || p.Verdict == rules.Error {
			t.Errorf("%s stopped after %v: %v", o.Role, after, p)
		}
	}
}

func TestISO20RefusedContractFallsBackOnExternalPayment(t *testing.T) {
	eachRole(t, func(t *testing.T, role string) {
		for _, set := range [][]string{{"certificates.flaws=contract/revoked"}, {"certificates.flaws=provisioning/expired", "contract=install"}} {
			p := play(t, iso20(role, "ac-pnc", on("vehicle", role, set...)...))
			warned := slices.ContainsFunc(p.Findings, func(f rules.Finding) bool { return f.Rule == "v2g/warning-code" })
			if p.mustReach(t, 11040); !warned || role == "evcc" && p.Verdict != rules.Pass {
				t.Errorf("%v: %v", set, p)
			}
		}
	})
}

func TestMCSLevelsCanBeSet(t *testing.T) {
	p := play(t, iso20("evcc", "mcs", "dut.mcs.c=1.5 V", "dut.mcs.mated=2 V"))
	p.mustPass(t)
	for _, e := range eventsOf[*timeline.Pilot](p) {
		if ready := e.State == timeline.StateC; e.CE.Valid != ready || ready && (e.CE.Value != 1.5 || e.ID.Value != 2) {
			t.Errorf("%+v", e)
		}
	}
}

func TestMCSPausesAndResumes(t *testing.T) {
	for end, role := range map[string]string{"vehicle": "secc", "charger": "evcc"} {
		p := play(t, iso20(role, "mcs", on(end, role, `event=[{at="1s", do="pause"}]`)...))
		if p.mustPass(t); len(p.Sessions) != 2 || p.Messages["ServiceDiscoveryRes"] != 1 || len(p.HomePlug) > 0 {
			t.Errorf("the %s pauses: %v, %v", end, p.Messages, p.HomePlug)
		}
	}
}

func TestISO20VehicleTakesItsLeaveAfterAWarning(t *testing.T) {
	onlyContracts := `dut.field=[{message="AuthorizationSetupRes", path="AuthorizationServices[1]", value="PnC"},
		{message="AuthorizationSetupRes", path="AuthorizationServices[0]", value="PnC"}]`
	for _, set := range [][]string{{"certificates.flaws=contract/revoked"}, {"certificates.flaws=provisioning/expired", "contract=install"}} {
		p := play(t, iso20("evcc", "ac-pnc", append(set, onlyContracts)...))
		if _, most := p.watts(); most > 0 || p.Sessions[0].LastMessage != "SessionStopRes" {
			t.Errorf("%v: %.0f W, %+v\n%v", set, most, p.Sessions[0], p)
		}
	}
}
