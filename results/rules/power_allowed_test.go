package rules

import (
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	common "v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

// draws holds a power at 230 V.
func (s *script) draws(d time.Duration, watts float64) *script { return s.hold(d, 230, watts/230) }

// chargesAC20 starts a dynamic AC charge at a charger of 11000 W, and of 5000 W for discharging if bpt is set.
func chargesAC20(s *script, bpt bool, progress common.ChargeProgressType, target int16) *script {
	limits := iso20ac.AC_CPDResEnergyTransferModeType{EVSEMaximumChargePower: whole20(11000)}
	parameters := &iso20ac.AC_ChargeParameterDiscoveryRes{AC_CPDResEnergyTransferMode: &limits}
	if bpt {
		parameters.AC_CPDResEnergyTransferMode = &iso20ac.BPT_AC_CPDResEnergyTransferModeType{
			AC_CPDResEnergyTransferModeType: limits, EVSEMaximumDischargePower: whole20(-5000),
		}
	}
	s.rig(timeline.EVSE, timeline.AC)
	for i, m := range []exi.Message{
		&iso20ac.AC_ChargeParameterDiscoveryReq{}, parameters,
		&common.PowerDeliveryReq{ChargeProgress: progress}, &common.PowerDeliveryRes{}, &iso20ac.AC_ChargeLoopReq{},
		&iso20ac.AC_ChargeLoopRes{CLResControlMode: &iso20ac.Dynamic_AC_CLResControlModeType{EVSETargetActivePower: whole20(target)}},
	} {
		schema, payloadType := "iso20-ac", uint16(0x8003)
		if i/2 == 1 {
			schema, payloadType = "iso20-common", 0x8002
		}
		s.add(&timeline.Message{Conn: 1, Party: pick(i%2 == 0, timeline.EV, timeline.EVSE), Name: m.Name(), Schema: schema, PayloadType: payloadType, Body: m})
	}
	return s
}

func init() {
	const start, long = common.ChargeProgress_Start, 6 * time.Second
	scheduled := func(s *script, edits ...string) *script {
		s.rig(timeline.EVSE, timeline.AC).iso2AC().with("ChargeParameterDiscoveryRes", append(edits, tuple+"SAScheduleTupleID=1", physical(entry+"PMax", "10000", "W"))...)
		return s.with("PowerDeliveryReq", "SAScheduleTupleID=1").with("ChargingStatusRes")
	}
	trial(powerSchedule, "level", func(s *script, broken bool) { scheduled(s).draws(long, pick(broken, 11001.0, 10999)) })
	trial(powerSchedule, "time", func(s *script, broken bool) {
		scheduled(s).draws(time.Second, 0).draws(pick(broken, 5100*time.Millisecond, 5*time.Second), 20000)
	})
	trial(powerSchedule, "a slot that has ended", func(s *script, broken bool) {
		const next = tuple + "PMaxSchedule.PMaxScheduleEntry[1]."
		scheduled(s, next+"RelativeTimeInterval.start=10", physical(next+"PMax", "0", "W")).draws(pick(broken, 136*time.Second, 134*time.Second), 10000)
	})
	trial(powerACLimit, "charging", func(s *script, broken bool) {
		chargesAC20(s, false, start, 0).draws(long, pick(broken, 12101.0, 12099))
	})
	trial(powerACLimit, "discharging", func(s *script, broken bool) { chargesAC20(s, true, start, 0).draws(long, pick(broken, -5501.0, -5499)) })
	trial(powerACLimit, "without BPT", func(s *script, broken bool) { chargesAC20(s, !broken, start, 0).draws(long, -1000) })
	trial(powerACSetPoint, "too much", func(s *script, broken bool) {
		chargesAC20(s, true, start, 4000).draws(long, pick(broken, 4401.0, 4399))
	})
	trial(powerACSetPoint, "the other way", func(s *script, broken bool) { chargesAC20(s, true, start, -4000).draws(long, pick(broken, 231.0, 229)) })
	trial(powerStandby, "AC", func(s *script, broken bool) {
		chargesAC20(s, false, common.ChargeProgress_Standby, 4000).draws(long, pick(broken, 231.0, 229))
	})
}
