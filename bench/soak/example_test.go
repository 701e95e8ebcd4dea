package soak_test

import (
	"fmt"

	"v2gbench/bench/soak"
)

// A configuration can be checked long before the night. Open and Run then take the same.
func ExampleConfig_Check() {
	config := soak.Config{Spec: soak.Spec{Plan: "mixed", Seed: new(uint64(7))}, Limits: soak.Limits{Cycles: new(500)}}
	fmt.Println(config.Check())
	config.Spec.Plan = "mixd"
	fmt.Println(config.Check())
	// Output:
	// <nil>
	// there is no built-in plan "mixd"; did you mean "mixed"?
}
