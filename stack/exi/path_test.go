package exi_test

import (
	"errors"
	"testing"

	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/din"
)

func tree(t *testing.T, c *exi.Codec, name string) *exi.Element {
	return must(c.Element(must(c.New(name))(t)))(t)
}

func TestSetSurvivesTheWire(t *testing.T) {
	for _, tc := range []struct{ set, message, path, value, violation string }{
		{"din", "PreChargeReq", "evtargetvoltage/value", "400", ""},
		{"din", "PreChargeReq", "Body.PreChargeReq.EVTargetVoltage.Unit", "V", ""},
		{"din", "CurrentDemandReq", "EVMaximumPowerLimit.Value", "-9", ""},
		{"din", "CurrentDemandReq", "EVRESSSOC", "127", "is 127; the most is 100"},
		{"din", "CurrentDemandReq", "EVTargetCurrent.Value", "70000", "is 70000; the most is 32767"},
		{"din", "CurrentDemandReq", "SessionID", "000102030405060708", "has 9 bytes; the most is 8"},
		{"iso2", "AuthorizationReq", "AuthorizationReq.@Id", "ID1", ""},
		{"iso2", "PowerDeliveryRes", "RCD", "true", ""},
		{"iso2", "ChargeParameterDiscoveryRes", "SAScheduleTuple[2].SAScheduleTupleID", "3", ""},
		{"iso2", "ServiceDiscoveryRes", "PaymentOption[2]", "Contract", "occurs 3 times; the most is 2"},
		{"iso20-dc", "DC_ChargeLoopReq", "BPT_Dynamic_DC_CLReqControlMode.EVMaximumDischargePower.Value", "5", ""},
		{"iso20-dc", "DC_ChargeLoopReq", "EVMaximumChargePower.Value", "5", ""},
	} {
		t.Run(tc.path, func(t *testing.T) {
			c := message.ByName(tc.set)
			root := tree(t, c, tc.message)
			if err := errors.Join(c.CheckPath(tc.message, tc.path), c.Set(root, tc.path, tc.value)); err != nil {
				t.Fatal(err)
			}
			root = must(c.DecodeElement(must(c.AppendElement(nil, root, exi.Document))(t), exi.Document))(t)
			var reasons string
			for _, v := range c.Check(root) {
				reasons += v.Reason
			}
			if got := must(root.Get(tc.path))(t); got != tc.value || reasons != tc.violation {
				t.Errorf("read back %q, with the violations %q", got, reasons)
			}
			for _, f := range root.Fields() {
				if got := must(root.Get(f.Path))(t); got != f.Value {
					t.Errorf("%s is %q, but listed as %q", f.Path, got, f.Value)
				}
			}
		})
	}
}

func TestOmitRequiredField(t *testing.T) {
	root := tree(t, din.Codec, "PreChargeReq")
	if err := root.Omit("EVTargetCurrent"); err != nil {
		t.Fatal(err)
	}
	_, violations, err := din.Codec.DecodeChecked(must(din.Codec.AppendElement(nil, root, exi.Document))(t))
	wantError(t, err, "in Body.PreChargeReq: EVTargetCurrent is missing")
	if len(violations) != 1 || violations[0].String() != "Body.PreChargeReq.EVTargetCurrent: is missing" {
		t.Errorf("violations %v", violations)
	}
}

func TestBadPaths(t *testing.T) {
	root := tree(t, din.Codec, "CurrentDemandReq")
	before := din.Codec.XML(root, "")
	for path, want := range map[string]string{
		"":                     "name a field",
		"Value":                "names 2 fields",
		"EVTargetVoltge.Value": "the nearest is EVTargetVoltage.Value",
		"BulkChargingComplet":  "the nearest is BulkChargingComplete",
		"EVTargetVoltage":      "holds fields",
		"EVMaximumPowerLimit":  "holds fields",
		"EVReady[x]":           "as EVReady[0]",
	} {
		wantError(t, din.Codec.Set(root, path, "1"), want)
	}
	if din.Codec.XML(root, "") != before {
		t.Error("a refused path changed the tree")
	}
	if _, err := root.Get("BulkChargingComplete"); !errors.Is(err, exi.ErrAbsent) {
		t.Errorf("an absent field gives %v", err)
	}
	wantError(t, din.Codec.CheckPath("PreChargeReq", "ResponseCode"), "no such field")
}
