package exi_test

import (
	"encoding/hex"
	"testing"

	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20dc"
)

// chargeLoop holds the messages by which codecs are compared.
var chargeLoop = []struct {
	codec     *exi.Codec
	name, hex string
}{
	{din.Codec, "CurrentDemandReq", "809a020982fdc2a000d085d0d1400280c0c00404050320000c203e804080e1807c00018103200c0814010140c800"},
	{din.Codec, "CurrentDemandRes", "809a020982fdc2a000d085d0e00040800001028441381018050000040a1508c01030b0ea01020384c3a800"},
	{iso2.Codec, "CurrentDemandReq", "809802222c7fc04626183b50d1000501860021006101f4020414300f800030819006102802080640"},
	{iso2.Codec, "CurrentDemandRes", "809802222c7fc04626183b50e000000020408408827020c02800002102a118021858750081050987501144452a504e582a4531323334352a310008"},
	{iso20dc.Codec, "DC_ChargeLoopReq", "8034045a0ae68a1826375e8d4f3a3d9062005184020c050690202808101404000a02080a010205008002804081402000a000"},
	{iso20dc.Codec, "DC_ChargeLoopRes", "8038045a0ae68a1826375e8d4f3a3d906200640000020000000070830960104000002002b0081001080e00"},
}

func BenchmarkChargeLoop(b *testing.B) {
	for _, tc := range chargeLoop {
		data := must(hex.DecodeString(tc.hex))(b)
		m := must(tc.codec.Decode(data))(b)
		b.Run(tc.codec.Name()+"/"+tc.name+"/decode", func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = tc.codec.Decode(data)
			}
		})
		b.Run(tc.codec.Name()+"/"+tc.name+"/decode-reused", func(b *testing.B) {
			b.ReportAllocs()
			var d exi.Decoder
			for b.Loop() {
				_, _ = d.Decode(tc.codec, data)
			}
		})
		b.Run(tc.codec.Name()+"/"+tc.name+"/encode", func(b *testing.B) {
			b.ReportAllocs()
			buf := make([]byte, 0, 256)
			for b.Loop() {
				_, _ = tc.codec.Append(buf, m)
			}
		})
	}
}

func TestChargeLoopDoesNotAllocate(t *testing.T) {
	for _, tc := range chargeLoop {
		var d exi.Decoder
		data, buf := must(hex.DecodeString(tc.hex))(t), make([]byte, 0, 256)
		if n := testing.AllocsPerRun(100, func() {
			m, _ := d.Decode(tc.codec, data)
			buf, _ = tc.codec.Append(buf[:0], m)
		}); n != 0 {
			t.Errorf("%s %s: %v allocations", tc.codec.Name(), tc.name, n)
		}
		sameBytes(t, tc.name, buf, tc.hex)
	}
}
