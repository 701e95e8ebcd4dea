package homeplug_test

import (
	"fmt"

	"v2gbench/plc/homeplug"
)

func ExampleFrame_Set() {
	data := homeplug.NewFrame(homeplug.Broadcast, homeplug.MAC{2}, &homeplug.SlacParmReq{}).Marshal()
	frame, _ := homeplug.Parse(data)
	fmt.Println(frame.Set("run_id", "5445534c41204556"))
	fmt.Println(frame.Name(), frame.Fields())
	// Output:
	// <nil>
	// CM_SLAC_PARM.REQ [{Application 0} {Security 0} {RunID 5445534c41204556}]
}
