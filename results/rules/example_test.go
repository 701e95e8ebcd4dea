package rules_test

import (
	"fmt"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

func Example() {
	judge := rules.New()
	judge.Observe(&timeline.Start{Source: timeline.Live, Role: timeline.EV})
	judge.Observe(&timeline.SDPRequest{Wire: []byte{0x01, 0xfe, 0x90, 0x00, 0, 0, 0, 2, 0x10, 0x00}})
	judge.Observe(&timeline.End{Stamp: timeline.Stamp{T: 12500 * time.Millisecond}, How: timeline.Aborted})

	result := judge.Result()
	fmt.Println(result.Verdict, result.Cause.Party, result.Cause.Rule)
	fmt.Println(result.Cause.Text)
	// Output:
	// fail evse sdp/unanswered
	// The SDP request got no answer in 12.5 s.
}
