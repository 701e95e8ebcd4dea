package stack_test

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
)

// survives plays a session in which a foreign message takes the place of the first of its name. Whatever it holds,
// both ends must finish, and neither may take the blame on itself.
func survives(t *testing.T, schema string, payload []byte) {
	foreign, err := message.ByName(schema).Decode(payload)
	if err != nil {
		return
	}
	if _, err := message.ByName(schema).Encode(foreign); err != nil {
		return
	}
	synctest.Test(t, func(t *testing.T) {
		p := pairFor(t, schema, foreign)
		replaced := false
		replace := func(out *stack.Outgoing) error {
			if out.Name == foreign.Name() && !replaced {
				foreign.SetSessionID(out.Message.GetSessionID())
				out.Message, replaced = foreign, true
			}
			return nil
		}
		if strings.HasSuffix(foreign.Name(), "Req") {
			p.EV.Injector.Tamper = replace
		} else {
			p.EVSE.Injector.Tamper = replace
		}
		p.EVSE.Strict, p.EV.Cheapest, p.checkTime, p.evse.Authorized = false, true, 0, true
		if p.run(t.Context()); errors.Is(p.evErr, stack.ErrLocal) || errors.Is(p.evseErr, stack.ErrLocal) {
			t.Errorf("%s %X:\nvehicle: %v\ncharger: %v", foreign.Name(), payload[:min(len(payload), 100)], p.evErr, p.evseErr)
		}
	})
}

// pairFor returns a pair whose session has a message of that name.
func pairFor(t *testing.T, schema string, m exi.Message) *pair {
	name := m.Name()[:max(0, len(m.Name())-3)]
	use := map[string]evcc.ContractUse{
		"ServiceDetail": evcc.InstallContract, "CertificateInstallation": evcc.InstallContract, "CertificateUpdate": evcc.UpdateContract,
		"PaymentDetails": evcc.UseContract, "Authorization": evcc.UseContract, "MeteringReceipt": evcc.UseContract,
	}[name]
	switch {
	case schema != "din" && schema != "iso2":
		return pair20For(t, schema, m)
	case m.Schema() == "din":
		return newPair(stack.DIN)
	case name == "ChargingStatus":
		return newPair(stack.ISO2).alternating()
	case use != evcc.NoContract:
		p := withContract(t, use)
		p.EVSE.Receipts = time.Second
		return p
	}
	return newPair(stack.ISO2)
}

// The reference vectors hold the lowest and highest values of every field, and the oddities of real devices.
func TestAnyContentIsSurvived(t *testing.T) {
	for _, schema := range []string{"din", "iso2", "iso20-common", "iso20-ac", "iso20-dc", "der-iec", "der-sae"} {
		file, err := os.Open(need.Shared(t, "reference/exi/"+schema+".jsonl"))
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		rows := 0
		for decoder := json.NewDecoder(bufio.NewReader(file)); decoder.More(); rows++ {
			var row struct{ Hex, Grammar string }
			if err := decoder.Decode(&row); err != nil {
				t.Fatal(err)
			}
			if payload, _ := hex.DecodeString(row.Hex); row.Grammar == "document" {
				survives(t, schema, payload)
			}
		}
		if rows < 50 {
			t.Errorf("only %d rows of %s", rows, schema)
		}
	}
}

func FuzzSession(f *testing.F) {
	for _, schema := range []string{"din", "iso2"} {
		codec := message.ByName(schema)
		for _, name := range codec.Messages() {
			m, _ := codec.New(name)
			payload, _ := codec.Encode(m)
			f.Add(schema == "din", payload)
		}
	}
	f.Fuzz(func(t *testing.T, din bool, payload []byte) {
		survives(t, map[bool]string{true: "din", false: "iso2"}[din], payload)
	})
}
