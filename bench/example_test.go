package bench_test

import (
	"context"
	"fmt"

	"v2gbench/bench"
)

func ExampleLoad() {
	setup, err := bench.Load(bench.Options{Rig: "virtual", Role: "secc", Profile: "ac"})
	if err != nil {
		panic(err)
	}
	fmt.Println(setup.Name())
	// Output: secc-ac
}

// A whole charge on the virtual rig, which takes about 15 s.
func ExampleSetup_Run() {
	setup, err := bench.Load(bench.Options{Rig: "virtual", Role: "evcc", Set: []string{"battery.soc=20 %"}})
	if err != nil {
		panic(err)
	}
	summary, err := setup.Run(context.Background(), bench.Session{Dir: "runs/first"})
	if err != nil {
		panic(err)
	}
	fmt.Println(summary.Verdict)
}
