package secc

import (
	"errors"
	"sync/atomic"

	"v2gbench/stack/transport"
)

// ration is what a caller may send before it is the session's: several times a TLS handshake and a first request.
// Without it, a flood of connections could each make the charger hold messages of the largest size.
const ration = 32 << 10

var errRation = errors.New("several connections at once sent far more than a handshake")

// A rationed connection is one that waits at the door. One at a time may pass its ration, so a lone vehicle always can.
type rationed struct {
	transport.Conn
	talkative *atomic.Pointer[rationed]
	taken     int
	released  atomic.Bool
}

func (c *rationed) Read(p []byte) (int, error) {
	if c.taken > ration && !c.released.Load() && c.talkative.Load() != c && !c.talkative.CompareAndSwap(nil, c) {
		return 0, errRation
	}
	n, err := c.Conn.Read(p)
	c.taken = min(c.taken+n, ration+1)
	return n, err
}

func (c *rationed) release() {
	c.released.Store(true)
	c.talkative.CompareAndSwap(c, nil)
}
