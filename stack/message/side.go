package message

import (
	"v2gbench/stack/exi"
	"v2gbench/stack/message/iso20"
)

// Renegotiation returns the codec for a payload of side stream 0x8101, which carries two schemas: the common one, and
// for ChargeParameterDiscovery that of the service in use. No such message reads as one of the stream's common ones.
func Renegotiation(payload []byte, service *exi.Codec) *exi.Codec {
	m, _ := iso20.Codec.Decode(payload)
	switch m.(type) {
	case *iso20.ScheduleExchangeReq, *iso20.ScheduleExchangeRes, *iso20.PowerDeliveryReq, *iso20.PowerDeliveryRes:
		return iso20.Codec
	}
	if service != nil {
		if _, err := service.Decode(payload); err == nil {
			return service
		}
	}
	return iso20.Codec
}
