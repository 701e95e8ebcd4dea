package capture

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"v2gbench/results/timeline"
)

func TestWatcherSeesRetransmissions(t *testing.T) {
	q, s := len(request), len(response)
	w := NewWatcher()
	got := w.Derive(nil, &timeline.TCPOpen{Conn: 7, Client: vehicle, Server: charger})
	for _, frame := range newTape().exchange().data(server, 0, q, response).data(client, q-1, s, []byte{0}).data(client, q, s, request).frames {
		got = w.Derive(got, &timeline.Frame{Data: frame})
	}
	if diff := cmp.Diff([]timeline.Event{&timeline.TCPRetransmission{Conn: 7, Party: timeline.EVSE, Bytes: s}}, got); diff != "" {
		t.Error(diff)
	}
}
