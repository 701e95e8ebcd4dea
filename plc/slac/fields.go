package slac

import (
	"time"

	"v2gbench/plc/homeplug"
)

// The fixed values of Annex A.
const (
	starts       = 3
	sounds       = 10
	soundTimeout = 6 // some chargers ignore any other value
	responseType = 1
	timerUnit    = 100 * time.Millisecond
)

// usable reports whether a message is for charging and in clear, and exact whether all its other fixed fields are
// right as well.
func usable(f homeplug.Frame) (ok, exact bool) {
	var noID homeplug.StationID
	switch m := f.Message.(type) {
	case *homeplug.SlacParmReq:
		return m.Application|m.Security == 0, true
	case *homeplug.SlacParmCnf:
		return m.Application|m.Security == 0, m.SoundTarget == homeplug.Broadcast && m.Sounds == sounds &&
			m.Timeout == soundTimeout && m.ResponseType == responseType && m.ForwardingMAC == f.Dst
	case *homeplug.StartAttenCharInd:
		return m.Application|m.Security == 0, m.Sounds == sounds && m.Timeout == soundTimeout &&
			m.ResponseType == responseType && m.ForwardingMAC == f.Src
	case *homeplug.MNBCSoundInd:
		return m.Application|m.Security == 0, m.SenderID == noID
	case *homeplug.AttenCharInd:
		return m.Application|m.Security == 0 && m.VehicleMAC == f.Dst && m.Sounds > 0 && m.Groups > 0,
			m.SourceID == noID && m.ResponderID == noID && m.Groups == homeplug.Groups
	case *homeplug.AttenCharRsp:
		return m.Application|m.Security|m.Result == 0, m.VehicleMAC == f.Src && m.SourceID == noID && m.ResponderID == noID
	case *homeplug.ValidateReq:
		return m.SignalType == 0, m.Result == homeplug.ValidateReady
	case *homeplug.ValidateCnf:
		return m.SignalType == 0, true
	case *homeplug.SlacMatchReq:
		return m.Application|m.Security == 0 && m.VehicleMAC == f.Src && m.ChargerMAC == f.Dst,
			m.Length == homeplug.MatchReqLength && m.VehicleID == noID && m.ChargerID == noID
	case *homeplug.SlacMatchCnf:
		return m.Application|m.Security == 0 && m.VehicleMAC == f.Dst,
			m.Length == homeplug.MatchCnfLength && m.VehicleID == noID && m.ChargerID == noID && m.ChargerMAC == f.Src
	case *homeplug.AmpMapReq:
		return m.Entries > 0, true
	}
	return true, true
}
