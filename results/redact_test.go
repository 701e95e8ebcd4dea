package results_test

import (
	"bytes"
	"encoding/hex"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"v2gbench/plc/homeplug"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
)

var identifying = regexp.MustCompile(`(?i)(EVCCID|\bEMAID|ContractID|Cert|Certificate(\[\d+\])?|PrivateKey|publickey|SignatureValue|X509IssuerName)$`)

// identifiers returns the addresses and keys of a record as bytes, and the identifying values of its messages as text.
func identifiers(t *testing.T, path string) (raw, values map[string]bool) {
	t.Helper()
	source, err := results.Open(path, "")
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	raw, values = map[string]bool{}, map[string]bool{}
	for event, err := source.Next(); err == nil; event, err = source.Next() {
		switch e := event.(type) {
		case *timeline.HomePlug:
			frame, _ := homeplug.Parse(e.Frame)
			raw[string(frame.Src[:])] = true
			if match, ok := frame.Message.(*homeplug.SlacMatchCnf); ok {
				raw[string(match.NMK[:])], raw[string(match.NID[:])] = true, true
			}
		case *timeline.TCPOpen:
			raw[string(e.Client.Addr().AsSlice())], raw[string(e.Server.Addr().AsSlice())] = true, true
		case *timeline.Message:
			if e.Body == nil || strings.Contains(e.Name, "CurrentDemand") {
				continue
			}
			root, _ := message.ByName(e.Schema).DecodeElement(e.Wire[8:], exi.Document)
			for _, field := range root.Fields() {
				if identifying.MatchString(field.Path) && strings.Trim(field.Value, "0") != "" {
					values[field.Value] = true
				}
			}
		}
	}
	return raw, values
}

func folderContent(t *testing.T, dir string) (all []byte) {
	t.Helper()
	names, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, name := range names {
		content, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, content...)
	}
	return all
}

func spellings(id []byte) []string {
	all := []string{hex.EncodeToString(id), net.HardwareAddr(id).String()}
	if ip, ok := netip.AddrFromSlice(id); ok {
		all = append(all, ip.String())
	}
	return all
}

func TestRedactionLeavesTheSessionAndNoIdentifier(t *testing.T) {
	dir, all := expectations(t)
	for name, want := range all {
		if !regexp.MustCompile(`^(bench|abb|bmw-ix-iso2|porsche-taycan-slac|vw-id4|hyundai-ioniq-din)`).MatchString(name) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			path, out := filepath.Join(dir, name), t.TempDir()
			want.check(t, analyze(t, path, results.Options{Out: out, Redact: true, CSV: true}))
			want.inTheClear().check(t, analyze(t, filepath.Join(out, results.CaptureFile), results.Options{}))

			raw, values := identifiers(t, path)
			_, left := identifiers(t, out)
			content := folderContent(t, out)
			text := string(bytes.ToLower(content))
			leaks := []string{name, "client_random", "traffic_secret"}
			for id := range raw {
				// Zeros, the modem's well-known address and made-up ones like 00:..:01 say nothing, and occur by chance.
				if strings.Count(id, "\x00") >= len(id)-2 || id == string(homeplug.LocalModem[:]) {
					continue
				}
				if leaks = append(leaks, spellings([]byte(id))...); bytes.Contains(content, []byte(id)) {
					t.Errorf("the bytes %x are still there", id)
				}
			}
			for value := range values {
				if leaks = append(leaks, strings.ToLower(value)); left[value] {
					t.Errorf("a message still has %.40s", value)
				}
			}
			for _, leak := range leaks {
				if len(leak) > 8 && strings.Contains(text, leak) {
					t.Errorf("%.40s is still there", leak)
				}
			}
		})
	}
}

func TestRedactionAccusesNobodyAnew(t *testing.T) {
	dir, all := expectations(t)
	for name := range all {
		path, out := filepath.Join(dir, name), t.TempDir()
		failed := map[string]bool{}
		for _, f := range analyze(t, path, results.Options{Out: out, Redact: true}).Findings {
			failed[f.Rule+f.Party.String()] = f.Verdict == rules.Fail || failed[f.Rule+f.Party.String()]
		}
		for _, f := range analyze(t, filepath.Join(out, results.CaptureFile), results.Options{}).Findings {
			if f.Verdict == rules.Fail && !failed[f.Rule+f.Party.String()] {
				t.Errorf("%s: %s", name, f.Text)
			}
		}
	}
}
