package profiles_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"v2gbench/profiles"
)

func write(t testing.TB, name string, text []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// resolve loads a file of any of the three kinds, and returns it resolved and encoded.
func resolve(kind profiles.Kind, name string, settings ...profiles.Setting) (string, error) {
	var text []byte
	var err error
	switch kind {
	case profiles.Rigs:
		var r *profiles.Rig
		if r, err = profiles.LoadRig(name, settings...); err == nil {
			text, err = profiles.Encode(r)
		}
	case profiles.Vehicles:
		var v *profiles.Vehicle
		if v, err = profiles.LoadVehicle(name, settings...); err == nil {
			text, err = profiles.Encode(v)
		}
	default:
		var c *profiles.Charger
		if c, err = profiles.LoadCharger(name, settings...); err == nil {
			text, err = profiles.Encode(c)
		}
	}
	return string(text), err
}

var kinds = []profiles.Kind{profiles.Rigs, profiles.Vehicles, profiles.Chargers}

func TestBuiltInsMeanTheSameWhenCopiedOrResolved(t *testing.T) {
	for _, kind := range kinds {
		for _, name := range profiles.Names(kind) {
			want, err := resolve(kind, name)
			if err != nil || profiles.Title(kind, name) == "" {
				t.Fatalf("%s/%s, titled %q: %v", kind, name, profiles.Title(kind, name), err)
			}
			copied, _ := profiles.Text(kind, name)
			for _, text := range []string{copied, want} {
				got, err := resolve(kind, write(t, "copy.toml", []byte(text)))
				if diff := cmp.Diff(want, got); err != nil || diff != "" {
					t.Errorf("%s/%s: %v\n%s", kind, name, err, diff)
				}
			}
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "title = \"Zoé\"\n[battery]\nsoc = \"55 %\"\ncapacity = \"52 kWh\"\n"
	wide := func(text string, high int) (b []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			pair := [2]byte{}
			pair[high], pair[1-high] = byte(unit>>8), byte(unit)
			b = append(b, pair[:]...)
		}
		return b
	}
	for name, text := range map[string][]byte{
		"plain": []byte(plain), "BOM": []byte("\ufeff" + plain), "CRLF": []byte(strings.ReplaceAll(plain, "\n", "\r\n")),
		"CR": []byte(strings.ReplaceAll(plain, "\n", "\r")), "UTF-16LE": wide("\ufeff"+plain, 1), "UTF-16BE": wide("\ufeff"+plain, 0),
		"UTF-16 with no mark": wide(plain, 1),
		"letter case":         []byte("Title = \"Zoé\"\n[Battery]\nSOC = \"55%\"\nCapacity = \"52\u00a0KWH\""),
	} {
		v, err := profiles.LoadVehicle(write(t, "zoe.toml", text))
		if err != nil || v.Title != "Zoé" || v.Name != "zoe" || v.Battery.SoC != 55 || v.Battery.Capacity != 52e3 || v.Limits.MaxCurrent != 100 {
			t.Errorf("%s: %+v, %v", name, v, err)
		}
	}
}

func TestMistakesNameTheLineAndTheWayOut(t *testing.T) {
	for _, c := range []struct {
		kind       profiles.Kind
		text, want string
	}{
		{profiles.Vehicles, "\n[limits]\nmax_curent = \"1 A\"", `:3: limits.max_curent: unknown key; did you mean "max_current"?`},
		{profiles.Vehicles, "[batery]\nsoc = \"1 %\"", `:1: batery: unknown key; did you mean "battery"?`},
		{profiles.Vehicles, "limits.max_voltage = 400", `:1: limits.max_voltage: "400" is not a number with the unit V; write it like "400 V"`},
		{profiles.Vehicles, "limits.max_voltage = 400 V", `go in quotes: "400 V"`},
		{profiles.Vehicles, `limits.max_voltage = "400 A"`, `with the unit V`},
		{profiles.Vehicles, `limits.max_power = "1,500 W"`, `has a comma`},
		{profiles.Vehicles, `limits.max_power = "1e999 W"`, `is not a number`},
		{profiles.Vehicles, `battery.soc = "120 %"`, `120 % is not possible; the most is 100 %`},
		{profiles.Vehicles, `charge_time = "-1s"`, `the least is 0s`},
		{profiles.Vehicles, "\n\nlimits.max_voltage = \"300 V\"", `:3: limits.max_voltage: battery.full_voltage, 405 V, is above`},
		{profiles.Vehicles, `protocols = ["iso-2"]`, `did you mean "iso2"?`},
		{profiles.Vehicles, "service = \"mcs\"\nprotocols = [\"din\"]", `:2: protocols: din cannot carry the service mcs`},
		{profiles.Vehicles, "title = '''\nx = 1\n'''\n[[event]]\ndo = \"stop\"\n[[event]]\ndo = \"pawse\"", `:7: event.2.do: "pawse" is not possible; did you mean "pause"?`},
		{profiles.Vehicles, "wait = \"1s\"\nWAIT = \"2s\"", `given twice`},
		{profiles.Vehicles, `battery = "big"`, `this is a table`},
		{profiles.Vehicles, "format = 2", `:1: format: this version of v2gbench reads format 1, not 2`},
		{profiles.Vehicles, `base = "bad.toml"`, `does one name itself?`},
		{profiles.Vehicles, `base = "dcc"`, `:1: base: there is no built-in vehicle "dcc"; did you mean "dc"?`},
		{profiles.Rigs, "# nothing\n", `:1: the file has no keys`},
		{profiles.Vehicles, "```toml\nwait = '1s'\n```", `which are Markdown`},
		{profiles.Vehicles, "\ntitle = \"Zo\xe9\"", `:2: this line is not UTF-8`},
		{profiles.Vehicles, "title = " + strings.Repeat("[", 100000), `:1: nested deeper than the limit of 16`},
		{profiles.Vehicles, strings.Repeat("a.", 100000) + "a = 1", `:1: nested deeper`},
		{profiles.Vehicles, strings.Repeat("#", 1<<20+1), `larger than the limit of 1 MiB`},
		{profiles.Chargers, "[[accept]]\nrule = \"x\"", `:1: accept.1: an accepted deviation needs a rule and a reason`},
		{profiles.Chargers, "[[schedule]]\nslots = [{start = \"1h\", power = \"1 kW\"}]", `:2: schedule.1.slots: the first slot starts at once`},
		{profiles.Rigs, "[vehicle.power]\ndriver = \"ea-el\"", `must give max_voltage, max_current and max_power`},
		{profiles.Rigs, "base = \"virtual\"\n[vehicle.relays]\ncontactor = 3", `:3: vehicle.relays.contactor: there is no channel 3`},
		{profiles.Rigs, "base = \"virtual\"\n[vehicle.inputs]\ninterlock = 3", `channel 3 is also emergency_stop`},
	} {
		if _, err := resolve(c.kind, write(t, "bad.toml", []byte(c.text))); err == nil || !strings.Contains(err.Error(), c.want) ||
			!strings.Contains(err.Error(), "bad.toml") {
			t.Errorf("%.60q\n got %v\nwant %s", c.text, err, c.want)
		}
	}
}

func TestSettings(t *testing.T) {
	s, err := profiles.ParseSettings([]string{"battery.soc=50%", `Protocols=["din"]`, "safety.max-voltage=500 V", "dut.delay=1s", "profile.title=a=b"})
	if err != nil {
		t.Fatal(err)
	}
	v, err := profiles.LoadVehicle("DC", s.Profile...)
	if err != nil || v.Battery.SoC != 50 || fmt.Sprint(v.Protocols) != "[din]" || v.Title != "a=b" || len(s.DUT) != 1 {
		t.Errorf("%+v, %v", v, err)
	}
	if r, err := profiles.LoadRig("virtual", s.Rig...); err != nil || r.Safety.MaxVoltage != 500 {
		t.Errorf("%+v, %v", r, err)
	}
	for _, bad := range []string{"soc", "=1", "a..b=1", "base=ac"} {
		if _, err := profiles.ParseSettings([]string{bad}); err == nil {
			t.Errorf("%q was taken", bad)
		}
	}
}

func TestSettingsCannotLoosenSafety(t *testing.T) {
	for _, word := range []string{
		"safety.max_voltage=1400 V", "safety.max_current=3450 A", "safety.max_power=5 MW", "safety.closing_difference=21 V",
		"safety.opening_current=6 A", "safety.discharge_time=1m", "safety.stale_after=6s", "safety.accept_no_dead_man=true",
		`rig.safety={max_voltage="1400 V"}`,
	} {
		s, _ := profiles.ParseSettings([]string{word})
		if _, err := profiles.LoadRig("virtual", s.Rig...); err == nil || !strings.Contains(err.Error(), "only tighten") {
			t.Errorf("%s: %v", word, err)
		}
	}
}

func TestSettingsCannotRemoveAGuardOfARealRig(t *testing.T) {
	rig := write(t, "rig.toml", []byte("base = 'virtual'\nemulated = false"))
	for _, word := range []string{
		"vehicle.inputs.emergency_stop=0", "vehicle.inputs.driver=none", "charger.dead_man.pin=", "charger.insulation.driver=none",
		"charger.meter.driver=none", "charger.ac_meter.driver=none", "charger.power.voltage_scale=10", "vehicle.power.table=mine.toml",
	} {
		s, _ := profiles.ParseSettings([]string{word})
		if _, err := profiles.LoadRig(rig, s.Rig...); err == nil || !strings.Contains(err.Error(), "only tighten") {
			t.Errorf("%s: %v", word, err)
		}
	}
}

func TestPathsCountFromTheirFile(t *testing.T) {
	base := write(t, "base.toml", []byte("certificates.folder = \"pki\""))
	v, err := profiles.LoadVehicle(write(t, "car.toml", fmt.Appendf(nil, "base = %q", base)))
	if want := filepath.Join(filepath.Dir(base), "pki"); err != nil || string(v.Certificates.Folder) != want {
		t.Errorf("%+v, %v", v, err)
	}
}

func FuzzLoad(f *testing.F) {
	for i, kind := range kinds {
		text, _ := profiles.Text(kind, profiles.Names(kind)[0])
		f.Add(uint8(i), []byte(text))
	}
	f.Add(uint8(2), []byte("delays = {a = '1s'}\n[[schedule]]\nslots = [{start = '0s', power = '1 kW', price = 1}]"))
	f.Add(uint8(1), []byte("delay = '1s'\n[[schedule]]\nslots = []")) // of the other role
	path := write(f, "fuzz.toml", nil)
	f.Fuzz(func(t *testing.T, kind uint8, text []byte) {
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := resolve(kinds[kind%3], path); err != nil && !strings.Contains(err.Error(), ":") {
			t.Errorf("no place in %q", err)
		}
	})
}

func ExampleLoadVehicle() {
	settings, _ := profiles.ParseSettings([]string{"limits.max_power=0.1 MW"})
	v, _ := profiles.LoadVehicle("dc", settings.Profile...)
	fmt.Println(v.Protocols, v.Limits.MaxPower)
	// Output: [iso2 din] 100 kW
}

func TestACaseLoadsFromAFolderThatIsNamedLikeAFile(t *testing.T) {
	text, err := profiles.Text(profiles.Cases, "charger-silence")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "old.toml", "mine.toml")
	if err := errors.Join(os.Mkdir(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
	all, err := profiles.LoadCases(path)
	if err != nil || len(all) < 2 {
		t.Fatal(len(all), err)
	}
	if one, err := profiles.LoadCases(path + strings.TrimPrefix(all[0].ID, all[0].Name)); err != nil || len(one) != 1 {
		t.Error(len(one), err)
	}
}
