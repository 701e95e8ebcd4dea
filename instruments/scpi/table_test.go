package scpi

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func source(t testing.TB, family string) string {
	t.Helper()
	text, err := Source(family)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestBadTables(t *testing.T) {
	// Each error must name the line of the edit.
	for _, c := range []struct{ family, old, new, want string }{
		{"ea-psb", `gap = "10ms"`, `gapp = "10ms"`, `unknown key "gapp"; the keys here are format, title`},
		{"ea-psb", `gap = "10ms"`, `gap = "10"`, "give a time"},
		{"ea-psb", `gap = "10ms"`, `gap = 10`, "values with a unit go in quotes"},
		{"ea-psb", `format = 1`, `format = "1"`, "plain numbers, true and false do not"},
		{"ea-psb", `format = 1`, "```toml", "backquotes"},
		{"ea-psb", `gap = "10ms"`, `gap = "10ms`, "strings cannot contain newlines"},
		{"ea-psb", `gap = "10ms"`, "gap = " + strings.Repeat("[", 5000), "nested"},
		{"ea-psb", `gap = "10ms"`, "# 10 \xb5s", "save the file as UTF-8"},
		{"ea-psb", `format = 1`, `format = 2`, "must be 1"},
		{"ea-psb", `read = "CURR?"`, `reed = "CURR?"`, "the keys here are send, read, expect"},
		{"ea-psb", `"VOLT {volts}"`, `"VOLT {volts};OUTP ON"`, "one command"},
		{"ea-psb", `"VOLT {volts}"`, `"VOLT {volts}\nOUTP ON"`, "one command"},
		{"ea-psb", `"VOLT {volts}"`, `"VOLT {volts} {volts}"`, "stray brace"},
		{"ea-psb", `"VOLT {volts}"`, `"VOLT {voltage}"`, `cannot use "voltage"`},
		{"ea-psb", `"VOLT:PROT {max_volts}"`, `"VOLT:PROT {volts}"`, `cannot use "volts"`},
		{"ea-psb", `"VOLT {volts}"`, `"VOLT? {volts}"`, "a query"},
		{"ea-psb", `read = "VOLT?"`, `read = "VOLT"`, "give a query"},
		{"ea-psb", `off = "OUTP OFF"`, `off = "OUTP OFF\rOUTP ON"`, "one command"},
		{"ea-psb", `off = "OUTP OFF"`, `off = ""`, "output.off is missing"},
		{"ea-psb", `amps = "MEAS:CURR?"`, `amps = "MEAS:CURR?;*RST"`, "one command"},
		{"ea-psb", `expect = "REMOTE"`, `expect = "("`, "no regular expression"},
		{"ea-psb", `, expect = "OFF"`, ``, "needs expect"},
		{"ea-psb", `13 = `, `32 = `, "a bit from 0 to 31"},
		{"ea-psb", `max = "10h"`, `max = "1ms"`, "give a time"},
		{"rigol-dl3000", `watts = "350"`, `watts = "lots"`, "give a rating"},
		{"rigol-dl3000", `watts = "200"`, `watts = "200 V"`, "give a rating"},
		{"rigol-dl3000", `amps = "40"`, `amps = -40`, "give a rating"},
		{"rigol-dl3000", `serial = "9600 8N1"`, `serial = "fast"`, "9600 8N1"},
	} {
		text := source(t, c.family)
		before, _, found := strings.Cut(text, c.old)
		at := fmt.Sprintf("my.toml:%d: ", 1+strings.Count(before, "\n"))
		_, err := parseTable("my.toml", []byte(strings.Replace(text, c.old, c.new, 1)))
		if !found || err == nil || !strings.HasPrefix(err.Error(), at) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v, want %s%s", c.new, err, at, c.want)
		}
	}
}

func TestLoad(t *testing.T) {
	want, err := Load("EA-PSB")
	if err != nil {
		t.Fatal(err)
	}
	text := source(t, "ea-psb")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)
	path := filepath.Join(t.TempDir(), "my.toml")
	load := func(text string) (*Table, error) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return Load(path)
	}
	for i, saved := range []string{
		"\ufeff" + text, little, big,
		strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"), strings.ReplaceAll(text, " ", "\u00a0"),
	} {
		if got, err := load(saved); err != nil || !reflect.DeepEqual(got.spec, want.spec) {
			t.Errorf("form %d reads differently: %v", i, err)
		}
	}
	for text, want := range map[string]string{
		"":                                       "format must be 1",
		text + strings.Repeat("#", maxTableSize): "at most 64 KiB",
		strings.ReplaceAll(text, "{sink_amps}", "{max_amps}"): "no command that sets {sink_amps}",
	} {
		if _, err := load(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := Load("ea"); err == nil || !strings.Contains(err.Error(), "ea-psb") {
		t.Error(err)
	}
}

func TestDocumentedTableLoads(t *testing.T) {
	page, err := os.ReadFile("../../docs/instruments.md")
	if err != nil {
		t.Fatal(err)
	}
	_, text, _ := strings.Cut(string(page), "```toml\nformat")
	text, _, _ = strings.Cut(text, "```")
	if _, err := parseTable("instruments.md", []byte("format"+text)); err != nil {
		t.Error(err)
	}
	for _, family := range Families() {
		if !strings.Contains(string(page), "`"+family+"`") {
			t.Errorf("%s is not documented", family)
		}
	}
}

var oneCommand = regexp.MustCompile(`^[ -:<-~]+$`)

func FuzzTable(f *testing.F) {
	for _, family := range Families() {
		f.Add([]byte(source(f, family)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		table, err := parseTable("my.toml", text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "my.toml:") {
				t.Error(err)
			}
			return
		}
		s := table.spec
		for _, steps := range [][]step{s.Remote, s.Local, s.Clear, s.Protect, s.Levels, s.Watchdog.Arm, s.Watchdog.Disarm} {
			for _, st := range steps {
				if line := st.command(&values{}) + st.Read + s.Output.On + s.Output.Off; !oneCommand.MatchString(line) {
					t.Errorf("%q is more than one command", line)
				}
			}
		}
	})
}

func TestParseNumber(t *testing.T) {
	for text, want := range map[string]float64{
		"12.5V": 12.5, "-33.25 A": -33.25, "420W": 420, "1.5kW": 1500, "15 kW": 15000, "+1.250000E+01": 12.5, "0.000067": 0.000067, "500mA": 0.5,
	} {
		if got, ok := parseNumber(text); !ok || got != want {
			t.Errorf("%q gives %v, %v", text, got, ok)
		}
	}
	for _, text := range []string{"", "V", "9.91E+37", "NaN", "Inf", "12,5", "12.5V, 33.3A, 420W", "0x1p2", "1_000", "ON"} {
		if got, ok := parseNumber(text); ok {
			t.Errorf("%q gives %v", text, got)
		}
	}
}
