package rules

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/v2gtp"
)

// A dialect is a sound session: the pairs in order, and what each message holds beyond the least that its schema allows.
// An edit is "path=value", or "-path" to leave an element out.
type dialect struct {
	namespace string
	schemas   []string // in which a message is looked for
	pairs     string
	edits     map[string]string
}

const (
	testSession   = "0102030405060708"
	testChallenge = "GenChallenge=AAECAwQFBgcICQoLDA0ODw=="
	testPort      = 50000
)

func physical(path, value, unit string) string {
	return " " + path + ".Value=" + value + " " + path + ".Unit=" + unit + " "
}

func dcEdits(more map[string]string) map[string]string {
	const status = " DC_EVSEStatus.EVSEStatusCode=EVSE_Ready DC_EVSEStatus.EVSEIsolationStatus=Valid "
	present := status + physical("EVSEPresentVoltage", "400", "V")
	charger := func(name, value, unit string) string { return physical("DC_EVSEChargeParameter."+name, value, unit) }
	edits := map[string]string{
		"SessionSetupReq": "EVCCID=020000000001 Header.SessionID=00",
		"ChargeParameterDiscoveryReq": physical("DC_EVChargeParameter.EVMaximumCurrentLimit", "200", "A") +
			physical("DC_EVChargeParameter.EVMaximumVoltageLimit", "450", "V"),
		"ChargeParameterDiscoveryRes": charger("EVSEMaximumCurrentLimit", "200", "A") + charger("EVSEMaximumPowerLimit", "30000", "W") +
			charger("EVSEMaximumVoltageLimit", "900", "V") + charger("EVSEMinimumCurrentLimit", "0", "A") +
			charger("EVSEMinimumVoltageLimit", "150", "V") + charger("EVSEPeakCurrentRipple", "1", "A") +
			tuple + "SAScheduleTupleID=1 " + entry + "RelativeTimeInterval.start=0 ",
		"CableCheckRes": status,
		"PreChargeReq":  physical("EVTargetVoltage", "400", "V") + physical("EVTargetCurrent", "2", "A"),
		"PreChargeRes":  present,
		"CurrentDemandReq": physical("EVTargetVoltage", "420", "V") + physical("EVTargetCurrent", "50", "A") +
			physical("EVMaximumVoltageLimit", "450", "V") + physical("EVMaximumCurrentLimit", "200", "A"),
		"CurrentDemandRes":    present + physical("EVSEPresentCurrent", "50", "A"),
		"WeldingDetectionRes": status + physical("EVSEPresentVoltage", "0", "V"),
	}
	for name, text := range more {
		edits[name] += " " + text
	}
	return edits
}

const (
	tuple     = "SAScheduleList.SAScheduleTuple[0]."
	entry     = tuple + "PMaxSchedule.PMaxScheduleEntry[0]."
	dcCharge  = "ChargeParameterDiscovery CableCheck PreCharge PowerDelivery CurrentDemand PowerDelivery WeldingDetection SessionStop"
	iso2Setup = "SessionSetup ServiceDiscovery PaymentServiceSelection Authorization "
	selected  = "SelectedPaymentOption=ExternalPayment SelectedServiceList.SelectedService[0].ServiceID=1"
	iso2Offer = "PaymentOptionList.PaymentOption[0]=ExternalPayment ChargeService.ServiceID=1 ChargeService.SupportedEnergyTransferMode.EnergyTransferMode[0]="
)

var (
	dinDialect = dialect{"urn:din:70121:2012:MsgDef", []string{"din"},
		"SessionSetup ServiceDiscovery ServicePaymentSelection ContractAuthentication " + dcCharge,
		dcEdits(map[string]string{
			"SessionSetupRes":             "ResponseCode=OK_NewSessionEstablished EVSEID=00",
			"ServiceDiscoveryRes":         "PaymentOptions.PaymentOption[0]=ExternalPayment ChargeService.ServiceTag.ServiceID=1 ChargeService.EnergyTransferType=DC_extended",
			"ServicePaymentSelectionReq":  selected,
			"ChargeParameterDiscoveryReq": "EVRequestedEnergyTransferType=DC_extended",
			"ChargeParameterDiscoveryRes": entry + "PMax=30000",
			"PowerDeliveryReq":            "ReadyToChargeState=true",
			"PowerDeliveryReq/stop":       "ReadyToChargeState=false",
		})}
	iso2Dialect = dialect{"urn:iso:15118:2:2013:MsgDef", []string{"iso2"}, iso2Setup + dcCharge,
		dcEdits(map[string]string{
			"SessionSetupRes":             "ResponseCode=OK_NewSessionEstablished EVSEID=DE*ABC*E1",
			"ServiceDiscoveryRes":         iso2Offer + "DC_extended",
			"PaymentServiceSelectionReq":  selected,
			"ChargeParameterDiscoveryReq": "RequestedEnergyTransferMode=DC_extended",
			"ChargeParameterDiscoveryRes": physical(entry+"PMax", "30000", "W"),
			"PowerDeliveryReq/stop":       "ChargeProgress=Stop",
		})}
	iso2ACDialect = dialect{iso2Dialect.namespace, iso2Dialect.schemas,
		iso2Setup + "ChargeParameterDiscovery PowerDelivery ChargingStatus PowerDelivery SessionStop",
		map[string]string{
			"SessionSetupReq": iso2Dialect.edits["SessionSetupReq"], "SessionSetupRes": iso2Dialect.edits["SessionSetupRes"],
			"ServiceDiscoveryRes": iso2Offer + "AC_three_phase_core", "PaymentServiceSelectionReq": selected,
			"ChargeParameterDiscoveryReq": "RequestedEnergyTransferMode=AC_three_phase_core" + physical("AC_EVChargeParameter.EAmount", "9000", "Wh") +
				physical("AC_EVChargeParameter.EVMaxVoltage", "400", "V") + physical("AC_EVChargeParameter.EVMaxCurrent", "32", "A") +
				physical("AC_EVChargeParameter.EVMinCurrent", "6", "A"),
			"ChargeParameterDiscoveryRes": physical("AC_EVSEChargeParameter.EVSENominalVoltage", "230", "V") +
				physical("AC_EVSEChargeParameter.EVSEMaxCurrent", "32", "A") + physical(entry+"PMax", "22000", "W") + entry + "RelativeTimeInterval.start=0",
			"PowerDeliveryRes": "AC_EVSEStatus.RCD=false", "PowerDeliveryRes/stop": "AC_EVSEStatus.RCD=false",
			"PowerDeliveryReq/stop": "ChargeProgress=Stop",
		}}
	iso20Dialect = dialect{"urn:iso:std:iso:15118:-20:DC", []string{"iso20-common", "iso20-dc"},
		"SessionSetup AuthorizationSetup Authorization ServiceDiscovery ServiceDetail ServiceSelection DC_ChargeParameterDiscovery " +
			"ScheduleExchange DC_CableCheck DC_PreCharge PowerDelivery DC_ChargeLoop PowerDelivery DC_WeldingDetection SessionStop",
		map[string]string{
			"SessionSetupReq": "Header.SessionID=0000000000000000", "SessionSetupRes": "ResponseCode=OK_NewSessionEstablished",
			"AuthorizationSetupRes": "EIM_ASResAuthorizationMode=", "AuthorizationReq": "EIM_AReqAuthorizationMode=",
			"ServiceDiscoveryRes": "EnergyTransferServiceList.Service[0].ServiceID=2", "ServiceDetailReq": "ServiceID=2",
			"ServiceDetailRes": "ServiceID=2 ServiceParameterList.ParameterSet[0].Parameter[0].Name=ControlMode " +
				"ServiceParameterList.ParameterSet[0].Parameter[0].intValue=2",
			"ServiceSelectionReq":            "SelectedEnergyTransferService.ServiceID=2",
			"DC_ChargeParameterDiscoveryReq": "DC_CPDReqEnergyTransferMode.EVMaximumVoltage.Value=450",
			"DC_ChargeParameterDiscoveryRes": "DC_CPDResEnergyTransferMode.EVSEMaximumVoltage.Value=900 " +
				"DC_CPDResEnergyTransferMode.EVSEMaximumChargeCurrent.Value=200 DC_CPDResEnergyTransferMode.EVSEMaximumChargePower.Value=30000",
			"ScheduleExchangeReq": "Dynamic_SEReqControlMode=", "ScheduleExchangeRes": "Dynamic_SEResControlMode=",
			"DC_PreChargeReq": "EVTargetVoltage.Value=400", "DC_PreChargeRes": "EVSEPresentVoltage.Value=400",
			"PowerDeliveryReq": "EVPowerProfile.Dynamic_EVPPTControlMode=", "PowerDeliveryReq/stop": "ChargeProgress=Stop",
			"DC_ChargeLoopReq": "Dynamic_DC_CLReqControlMode.EVMaximumVoltage.Value=450", "DC_ChargeLoopRes": "Dynamic_DC_CLResControlMode=",
			"SessionStopReq": "ChargingSession=Terminate",
		}}
)

// talk is the state of a script's V2G conversation.
type talk struct {
	dialect dialect
	ahead   []string // the messages of the sound session still to come; the second PowerDelivery ends in /stop
	conn    timeline.Conn
	decoder timeline.Decoder
}

// These open a connection for a session of one protocol. Go on with until and say.
func (s *script) din() *script    { return s.speak(dinDialect) }
func (s *script) iso2() *script   { return s.speak(iso2Dialect) }
func (s *script) iso2AC() *script { return s.speak(iso2ACDialect) }
func (s *script) iso20() *script  { return s.speak(iso20Dialect).secure(timeline.TLS13) }

func (s *script) speak(d dialect) *script {
	s.dialect, s.ahead = d, nil
	for pair := range strings.FieldsSeq("supportedAppProtocol " + d.pairs) {
		suffix := either(slices.Contains(s.ahead, pair+"Req"), "/stop", "")
		s.ahead = append(s.ahead, pair+"Req"+suffix, pair+"Res"+suffix)
	}
	s.conn++
	return s.add(&timeline.TCPOpen{Conn: s.conn, Server: chargerAt(testPort)})
}

func (s *script) secure(version timeline.TLSVersion) *script {
	return s.add(&timeline.TLSEstablished{Conn: s.conn, Version: version})
}

func chargerAt(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("fe80::1"), port)
}

// until plays the sound session, a message every 10 ms, and stops before the one named. "" plays it to its end.
func (s *script) until(name string) *script {
	s.t.Helper()
	if name != "" && !slices.Contains(s.ahead, name) {
		s.t.Fatalf("%s is not ahead", name)
	}
	for len(s.ahead) > 0 && s.ahead[0] != name {
		s.wait(10 * time.Millisecond).say(s.ahead[0])
	}
	return s
}

// with plays up to a message and says it with edits.
func (s *script) with(name string, edits ...string) *script { return s.until(name).say(name, edits...) }

// say sends a message now, in or out of its place.
func (s *script) say(name string, edits ...string) *script {
	s.t.Helper()
	if len(s.ahead) > 0 && s.ahead[0] == name {
		s.ahead = s.ahead[1:]
	}
	return s.send(name, s.encode(name, edits...))
}

// send sends bytes as if they were the named message.
func (s *script) send(name string, wire []byte) *script {
	m := &timeline.Message{Conn: s.conn, Party: either(strings.Contains(name, "Req"), timeline.EV, timeline.EVSE), Wire: wire}
	s.decoder.Decode(m)
	return s.add(m)
}

// sent is the latest event, which must be a message.
func (s *script) sent() *timeline.Message { return s.events[len(s.events)-1].(*timeline.Message) }

func (s *script) closes(p timeline.Party) *script {
	return s.add(&timeline.TCPClose{Conn: s.conn, Party: p})
}

func (s *script) encode(key string, edits ...string) []byte {
	s.t.Helper()
	name, _, _ := strings.Cut(key, "/")
	codec, usual := message.ByName("appprotocol"), s.dialect.edits[key]
	for _, schema := range s.dialect.schemas {
		if slices.Contains(message.ByName(schema).Messages(), name) {
			codec = message.ByName(schema)
		}
	}
	switch name {
	case "supportedAppProtocolReq":
		usual = "AppProtocol[0].SchemaID=1 AppProtocol[0].ProtocolNamespace=" + s.dialect.namespace
	case "supportedAppProtocolRes":
		usual = "SchemaID=1"
	default:
		usual = "Header.SessionID=" + testSession + " " + usual
	}
	must := func(err error) {
		if err != nil {
			s.t.Helper()
			s.t.Fatalf("%s: %v", name, err)
		}
	}
	body, err := codec.New(name)
	must(err)
	root, err := codec.Element(body)
	must(err)
	for edit := range strings.FieldsSeq(usual + " " + strings.Join(edits, " ")) {
		if path, value, ok := strings.Cut(edit, "="); ok {
			must(codec.Set(root, path, value))
		} else {
			must(root.Omit(edit[1:]))
		}
	}
	payload, err := codec.AppendElement(nil, root, exi.Document)
	must(err)
	return v2gtp.Append(nil, v2gtp.PayloadType(codec.PayloadType()), payload)
}

func (s *script) askSDP(security byte) *script {
	return s.add(&timeline.SDPRequest{Wire: v2gtp.Append(nil, v2gtp.SDPRequest, []byte{security, optionTCP})})
}

func (s *script) answerSDP(port uint16, security byte) *script {
	address := chargerAt(port).Addr().As16()
	payload := append(binary.BigEndian.AppendUint16(address[:], port), security, optionTCP)
	return s.add(&timeline.SDPResponse{Wire: v2gtp.Append(nil, v2gtp.SDPResponse, payload)})
}

// discover is a sound SDP exchange for plain TCP.
func (s *script) discover() *script {
	return s.wait(time.Millisecond).askSDP(optionPlain).wait(time.Millisecond).answerSDP(testPort, optionPlain)
}
