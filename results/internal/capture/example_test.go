package capture_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log"

	"v2gbench/results/internal/capture"
	"v2gbench/results/timeline"
)

func Example() {
	wire, _ := hex.DecodeString("01fe80010000000480400040")
	var file bytes.Buffer
	w := capture.NewWriter(&file, "")
	for _, event := range []timeline.Event{
		&timeline.Start{}, &timeline.TCPOpen{Conn: 1}, &timeline.Message{Conn: 1, Party: timeline.EVSE, Wire: wire},
	} {
		if err := w.Write(event); err != nil {
			log.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		log.Fatal(err)
	}

	r, err := capture.NewReader(&file, capture.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for event, err := r.Next(); err == nil; event, err = r.Next() {
		if m, ok := event.(*timeline.Message); ok {
			fmt.Println(m.Party, m.Name)
		}
	}
	// Output: evse supportedAppProtocolRes
}
