package exi_test

import (
	"fmt"
	"log"

	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
)

func Example() {
	data, err := din.Codec.Encode(&din.PreChargeReq{
		Header:          din.MessageHeaderType{SessionID: []byte{1, 2}},
		EVTargetVoltage: din.PhysicalValueType{Unit: new(din.UnitSymbol_V), Value: 400},
	})
	if err != nil {
		log.Fatal(err)
	}
	m, err := din.Codec.Decode(data)
	if req, ok := m.(*din.PreChargeReq); ok {
		fmt.Println(req.Name(), req.EVTargetVoltage.Value, req.EVTargetVoltage.Unit, err)
	}
	// Output: PreChargeReq 400 V <nil>
}

func ExampleCodec_Set() {
	root, err := din.Codec.Element(&din.CableCheckReq{})
	if err != nil {
		log.Fatal(err)
	}
	if err := din.Codec.Set(root, "EVRESSSOC", "120"); err != nil {
		log.Fatal(err)
	}
	data, err := din.Codec.AppendElement(nil, root, exi.Document)
	if err != nil {
		log.Fatal(err)
	}
	_, violations, _ := din.Codec.DecodeChecked(data)
	fmt.Println(violations)
	// Output: [Body.CableCheckReq.DC_EVStatus.EVRESSSOC: is 120; the most is 100]
}
