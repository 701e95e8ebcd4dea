package vehicle

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"v2gbench/bench/internal/safety"
	"v2gbench/bench/internal/seat"
	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/sdp"
	"v2gbench/stack/transport"
)

// This file is what some real cars do beside their V2G session.

// chargeAfterAuthorization waits for the charger to offer current by the duty cycle, and takes it.
func (v *Vehicle) chargeAfterAuthorization(ctx, idle context.Context) error {
	if v.seat.End.Pilot == nil || v.seat.Stopping() {
		return nil
	}
	v.change(0, func() { v.script.Wish, v.offer = stack.Continue, evcc.Offer{} })
	wait := v.profile.Wait.Time()
	late := fmt.Errorf("%w: the charger offered no current by the duty cycle within %v of the session's end", seat.ErrNobody, wait)
	if err := v.seat.Await(idle, wait, late, func(s safety.State) bool { return s.Pilot.Offer() > 0 }); err != nil {
		return err
	}
	return v.chargeByDuty(ctx)
}

// repeatSDP sends stray SDP requests during the charge loop, until the returned function is called.
func (v *Vehicle) repeatSDP(ctx context.Context, config evcc.Config) (stop func()) {
	if v.profile.RepeatSDP == 0 {
		return func() {}
	}
	request := (&sdp.Request{Security: sdp.NoTLS, Transport: sdp.TCP}).Append(nil)
	return v.seat.Every(max(v.profile.RepeatSDP.Time(), tick), func(time.Duration) {
		charging := false
		if v.change(0, func() { charging = v.phase == stack.Charging }); !charging {
			return
		}
		socket, err := config.Network.ListenUDP(ctx, 0)
		if err == nil {
			defer socket.Close()
			var sent transport.Datagram
			if sent, err = socket.Send(request, netip.AddrPortFrom(transport.AllNodes(), sdp.Port)); err == nil {
				config.Hooks.Datagram(stack.Sent, sent)
			}
		}
		if err != nil && ctx.Err() == nil {
			v.seat.Journal.Warnf("A repeated SDP request could not be sent: %v.", err)
		}
	})
}
