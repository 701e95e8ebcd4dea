package plc_test

import (
	"fmt"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modememu"
)

// On a real modem the connection comes from plc.Listen("eth1").
func ExampleObserve() {
	conn := modememu.NewLine(modememu.Config{}).Vehicle().Connect(homeplug.MAC{2})
	defer conn.Close()
	conn = plc.Observe(conn, func(f plc.Frame, sent bool) {
		mmtype, _ := homeplug.TypeOf(f.Data)
		fmt.Println(mmtype, sent)
	})
	request := homeplug.NewFrame(homeplug.LocalModem, conn.MAC(), &homeplug.SetKeyReq{})
	if _, err := conn.WriteFrame(request.Marshal()); err == nil {
		_, err = conn.ReadFrame()
		fmt.Println(err)
	}
	// Output:
	// CM_SET_KEY.REQ true
	// CM_SET_KEY.CNF false
	// <nil>
}
