package slac

import (
	"fmt"
	"reflect"
	"strings"
	"time"
)

// Timers holds the times of ISO 15118-3 Tables 3 and A.1, tagged with their names there; names in lower case are
// this package's own. A zero field takes the standard's value.
type Timers struct {
	Init          time.Duration `name:"TT_EVSE_SLAC_init"`         // the charger waits for a vehicle
	Response      time.Duration `name:"TT_match_response"`         // wait for any response
	Sequence      time.Duration `name:"TT_match_sequence"`         // the charger waits for the next request
	Gather        time.Duration `name:"gather"`                    // the vehicle waits for more chargers after the first
	Batch         time.Duration `name:"TP_EV_batch_msg_interval"`  // between start and sound messages
	Sounding      time.Duration `name:"TT_EVSE_match_MNBC"`        // the charger listens to sounds
	Results       time.Duration `name:"TT_EV_atten_results"`       // the vehicle waits for results, from its first start
	Decide        time.Duration `name:"TP_EV_match_session"`       // the vehicle pauses before it asks for the key
	Session       time.Duration `name:"TT_EVSE_match_session"`     // the charger waits to be chosen
	Toggle        time.Duration `name:"TP_EV_vald_state_duration"` // in each pilot state while validating
	Validation    time.Duration `name:"TT_EVSE_vald_toggle"`       // the longest that the charger counts toggles
	Join          time.Duration `name:"TT_match_join"`             // from the key to the link
	AmplitudeMap  time.Duration `name:"TT_amp_map_exchange"`       // wait for the peer's map after the link is up
	Repetition    time.Duration `name:"TT_matching_repetition"`    // the vehicle starts new runs for this long
	Rate          time.Duration `name:"TT_matching_rate"`          // between runs
	Resume        time.Duration `name:"T_conn_resume"`             // for the link after a pause
	Resetup       time.Duration `name:"T_conn_resetup"`            // the charger waits for a vehicle that starts again
	JoinPoll      time.Duration `name:"join_poll"`                 // between link queries while joining
	LinkPoll      time.Duration `name:"link_poll"`                 // between link queries once linked
	Transmissions int           // of one message: C_EV_match_retry + 1
	Runs          int           // the fewest that the vehicle tries: C_conn_max_match
}

// defaultTimers returns the standard's values, and where it gives a range, one that real devices accept.
func defaultTimers() Timers {
	const ms = time.Millisecond
	return Timers{
		Init:          40 * time.Second,
		Response:      200 * ms,
		Sequence:      400 * ms,
		Gather:        40 * ms, // some chargers give up on a vehicle that waits out Response
		Batch:         25 * ms,
		Sounding:      600 * ms,
		Results:       1200 * ms,
		Decide:        5 * ms,
		Session:       10 * time.Second,
		Toggle:        300 * ms,
		Validation:    3500 * ms,
		Join:          12 * time.Second,
		AmplitudeMap:  200 * ms,
		Repetition:    10 * time.Second,
		Rate:          400 * ms,
		Resume:        6 * time.Second,
		Resetup:       15 * time.Second,
		JoinPoll:      100 * ms,
		LinkPoll:      500 * ms,
		Transmissions: 3,
		Runs:          3,
	}
}

// Set changes a time by its name, in any case, such as TT_match_response.
func (t *Timers) Set(name string, d time.Duration) error {
	var names []string
	for field, value := range reflect.ValueOf(t).Elem().Fields() {
		switch tag := field.Tag.Get("name"); {
		case tag == "":
		case !strings.EqualFold(tag, name):
			names = append(names, tag)
		case d <= 0:
			return fmt.Errorf("SLAC timer %s must be longer than zero, not %v", tag, d)
		default:
			value.SetInt(int64(d))
			return nil
		}
	}
	return fmt.Errorf("no SLAC timer %q; there are %s", name, strings.Join(names, ", "))
}

func (t Timers) withDefaults() Timers {
	v, defaults := reflect.ValueOf(&t).Elem(), reflect.ValueOf(defaultTimers())
	for i := range v.NumField() {
		if v.Field(i).Int() <= 0 {
			v.Field(i).Set(defaults.Field(i))
		}
	}
	return t
}
