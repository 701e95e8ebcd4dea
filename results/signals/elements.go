package signals

import (
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20"
)

// containers are the elements that only hold others.
var containers = set("Header", "DC_EVStatus", "DC_EVSEStatus", "AC_EVSEStatus", "EVSEStatus", "EVChargeParameter",
	"EVSEChargeParameter", "EVPowerDeliveryParameter", "DisplayParameters", "Notification", "PaymentOptions",
	"PaymentOptionList", "ServiceTag", "Service", "VASList", "SelectedServiceList", "SelectedService", "SelectedVASList",
	"ServiceParameterList", "SASchedules", "PMaxSchedule", "ChargingProfile", "ChargingSchedule", "PowerSchedule",
	"PowerScheduleEntries", "EVPowerProfile", "EVPowerProfileEntries", "ASResAuthorizationMode", "AReqAuthorizationMode",
	"DERControlCPDRes", "DERControlCLRes", "EnterServiceCPDRes", "EnterServiceCLRes")

func set(names ...string) map[string]bool {
	all := map[string]bool{}
	for _, name := range names {
		all[name] = true
	}
	return all
}

// add sums the phases of a value.
func add[T ~float64](to *timeline.Optional[T], value float64) {
	*to = timeline.Some(to.Value + T(value))
}

func seconds(value float64) time.Duration { return time.Duration(value) * time.Second }

// numbers says where each numeric element goes.
var numbers = byName(map[string]func(*Reading, float64){
	"EVTargetVoltage":         func(r *Reading, x float64) { add(&r.Target.Volts, x) },
	"EVTargetCurrent":         func(r *Reading, x float64) { add(&r.Target.Amps, x) },
	"EVSETargetActivePower":   func(r *Reading, x float64) { add(&r.Target.Watts, x) },
	"EVSETargetReactivePower": func(r *Reading, x float64) { add(&r.Target.Vars, x) },
	"EVSETargetFrequency":     func(r *Reading, x float64) { add(&r.Target.Frequency, x) },

	"EVSEPresentVoltage EVPresentVoltage":         func(r *Reading, x float64) { add(&r.Present.Volts, x) },
	"EVSEPresentCurrent":                          func(r *Reading, x float64) { add(&r.Present.Amps, x) },
	"EVSEPresentActivePower EVPresentActivePower": func(r *Reading, x float64) { add(&r.Present.Watts, x) },
	"EVPresentReactivePower":                      func(r *Reading, x float64) { add(&r.Present.Vars, x) },
	"EVPresentFrequency":                          func(r *Reading, x float64) { add(&r.Present.Frequency, x) },

	"EVSENominalVoltage EVNominalVoltage": func(r *Reading, x float64) { add(&r.Nominal.Volts, x) },
	"EVSENominalChargePower":              func(r *Reading, x float64) { add(&r.Nominal.Watts, x) },
	"EVSENominalFrequency":                func(r *Reading, x float64) { add(&r.Nominal.Frequency, x) },

	"EVMaximumVoltageLimit EVSEMaximumVoltageLimit EVMaxVoltage EVSEMaxVoltage EVMaximumVoltage EVSEMaximumVoltage": func(r *Reading, x float64) {
		add(&r.Limits.MaxVolts, x)
	},
	"EVMaximumCurrentLimit EVSEMaximumCurrentLimit EVMaxCurrent EVSEMaxCurrent EVMaximumChargeCurrent EVSEMaximumChargeCurrent": func(r *Reading, x float64) {
		add(&r.Limits.MaxAmps, x)
	},
	"EVSEMinimumCurrentLimit EVMinCurrent EVSEMinCurrent EVMinimumChargeCurrent EVSEMinimumChargeCurrent": func(r *Reading, x float64) {
		add(&r.Limits.MinAmps, x)
	},
	"EVMaximumPowerLimit EVSEMaximumPowerLimit EVMaximumChargePower EVSEMaximumChargePower": func(r *Reading, x float64) {
		add(&r.Limits.MaxWatts, x)
	},
	"EVSEMinimumVoltageLimit EVMinimumVoltage EVSEMinimumVoltage": func(r *Reading, x float64) { add(&r.Limits.MinVolts, x) },
	"EVMinimumChargePower EVSEMinimumChargePower":                 func(r *Reading, x float64) { add(&r.Limits.MinWatts, x) },
	"EVMaximumDischargeCurrent EVSEMaximumDischargeCurrent":       func(r *Reading, x float64) { add(&r.Limits.MaxDischargeAmps, x) },
	"EVMaximumDischargePower EVSEMaximumDischargePower":           func(r *Reading, x float64) { add(&r.Limits.MaxDischargeWatts, x) },
	"EVMinimumDischargePower EVSEMinimumDischargePower":           func(r *Reading, x float64) { add(&r.Limits.MinDischargeWatts, x) },
	"EVSECurrentRegulationTolerance":                              func(r *Reading, x float64) { add(&r.Limits.Tolerance, x) },
	"EVSEPeakCurrentRipple":                                       func(r *Reading, x float64) { add(&r.Limits.Ripple, x) },

	"EVRESSSOC PresentSOC":                          func(r *Reading, x float64) { add(&r.SoC, x) },
	"FullSOC TargetSOC":                             func(r *Reading, x float64) { r.TargetSoC = timeline.Some(timeline.Percent(x)) },
	"BulkSOC":                                       func(r *Reading, x float64) { add(&r.BulkSoC, x) },
	"EVEnergyCapacity BatteryEnergyCapacity":        func(r *Reading, x float64) { add(&r.Energy.Capacity, x) },
	"EAmount EVEnergyRequest EVTargetEnergyRequest": func(r *Reading, x float64) { add(&r.Energy.Target, x) },
	"EVMinimumEnergyRequest":                        func(r *Reading, x float64) { add(&r.Energy.Min, x) },
	"EVMaximumEnergyRequest":                        func(r *Reading, x float64) { add(&r.Energy.Max, x) },
	"MeterReading ChargedEnergyReadingWh":           func(r *Reading, x float64) { add(&r.MeterWh, x) },

	"DepartureTime":        func(r *Reading, x float64) { r.Departure = timeline.Some(seconds(x)) },
	"NotificationMaxDelay": func(r *Reading, x float64) { r.MaxDelay = seconds(x) },
	"EnabledModes":         func(r *Reading, x float64) { r.EnabledModes = timeline.Some(uint32(x)) },
	"SchemaID":             func(r *Reading, x float64) { r.SchemaID = timeline.Some(uint8(x)) },
	"ServiceID":            func(r *Reading, x float64) { r.Services = append(r.Services, Service{ID: int(x)}) },
	"ParameterSetID":       func(r *Reading, x float64) { r.Services[len(r.Services)-1].ParameterSet = timeline.Some(int(x)) },

	"MaxEntriesSAScheduleTuple MaximumSupportingPoints": func(r *Reading, x float64) { r.MaxEntries = timeline.Some(int(x)) },
	"SAScheduleTupleID ScheduleTupleID SelectedScheduleTupleID": func(r *Reading, x float64) {
		r.TupleID = timeline.Some(int(x))
	},

	// These go to the slot being read, which is the last of Profile until its list is complete.
	"Start ChargingProfileEntryStart":         func(r *Reading, x float64) { r.slot().Start = seconds(x) },
	"Duration":                                func(r *Reading, x float64) { r.slot().Duration = timeline.Some(seconds(x)) },
	"PMax ChargingProfileEntryMaxPower Power": func(r *Reading, x float64) { r.slot().Watts += timeline.Watts(x) },
})

func (r *Reading) slot() *Slot { return &r.Profile[len(r.Profile)-1] }

// byName spreads entries that list several names.
func byName[T any](grouped map[string]T) map[string]T {
	all := map[string]T{}
	for names, value := range grouped {
		for name := range strings.FieldsSeq(names) {
			all[name] = value
		}
	}
	return all
}

// elements has the readers of all that is not a number. It is filled in init, as some of them read nested elements.
var elements map[string]reader

func init() {
	elements = byName(map[string]reader{
		"SessionID": func(r *Reading, v reflect.Value) {
			if r.SessionID == nil { // a metering receipt repeats it
				r.SessionID = v.Bytes()
			}
		},
		"TimeStamp": func(r *Reading, v reflect.Value) { r.Timestamp = timeline.Some(v.Uint()) },
		"Signature": func(r *Reading, _ reflect.Value) { r.Signed = true },
		"FaultCode": func(r *Reading, v reflect.Value) { r.Fault = text(v) },

		"FaultMsg": func(r *Reading, v reflect.Value) { r.FaultText = text(v) },

		"ResponseCode":                   func(r *Reading, v reflect.Value) { r.Code = Code(text(v)) },
		"EVSEProcessing EVProcessing":    func(r *Reading, v reflect.Value) { r.Processing = Processing(text(v)) },
		"ChargeProgress ChargingSession": readProgress,
		"ReadyToChargeState":             readProgress,

		"EVReady":                       func(r *Reading, v reflect.Value) { r.Ready = timeline.Some(v.Bool()) },
		"ChargingComplete":              func(r *Reading, v reflect.Value) { r.Complete = timeline.Some(v.Bool()) },
		"EVErrorCode EVTerminationCode": readVehicleError,
		"EVSEStatusCode":                func(r *Reading, v reflect.Value) { r.Status = text(v) },
		"EVSEIsolationStatus":           func(r *Reading, v reflect.Value) { r.Isolation = text(v) },
		"EVSENotification":              readNotification,
		"RCD":                           func(r *Reading, v reflect.Value) { r.RCD = v.Bool() },
		"GoToPause":                     func(r *Reading, v reflect.Value) { r.GoToPause = v.Bool() },
		"PermitService":                 func(r *Reading, v reflect.Value) { r.PermitService = timeline.Some(v.Bool()) },
		"EVSECurrentLimitAchieved EVSEVoltageLimitAchieved EVSEPowerLimitAchieved": func(r *Reading, v reflect.Value) {
			r.AtLimit = r.AtLimit || v.Bool()
		},

		"MeterInfo":          func(r *Reading, v reflect.Value) { r.Metered = true; within(r, v) },
		"MeterInfoRequested": func(r *Reading, v reflect.Value) { r.MeterRequested = v.Bool() },
		"ReceiptRequired":    func(r *Reading, v reflect.Value) { r.ReceiptRequired = v.Bool() },

		"AppProtocol":   readOffer,
		"EVCCID EVSEID": readID,
		"GenChallenge":  readChallenge,
		"PaymentOption SelectedPaymentOption AuthorizationServices SelectedAuthorizationService":          readPayment,
		"EnergyTransferType EnergyTransferMode EVRequestedEnergyTransferType RequestedEnergyTransferMode": readTransferMode,
		"ChargeService EnergyTransferServiceList SelectedEnergyTransferService":                           readEnergyServices,
		"ServiceRenegotiationSupported": func(r *Reading, v reflect.Value) { r.ServiceRenegotiation = v.Bool() },
		"ParameterSet":                  readParameterSet,
		"ServiceList":                   func(r *Reading, v reflect.Value) { r.extra("ServiceList"); within(r, v) },
		"ServiceName":                   func(r *Reading, _ reflect.Value) { r.extra("ServiceName") },
		"ServiceScope":                  func(r *Reading, _ reflect.Value) { r.extra("ServiceScope") },
		"SalesTariff":                   func(r *Reading, _ reflect.Value) { r.extra("SalesTariff") },

		"SAScheduleTuple ScheduleTuple":          readSchedule,
		"TimeInterval":                           within,
		"PMaxScheduleEntry ProfileEntry":         readSlot,
		"PowerScheduleEntry EVPowerProfileEntry": readFollowingSlot,
	})
}

func (r *Reading) extra(name string) {
	if !slices.Contains(r.Extras, name) {
		r.Extras = append(r.Extras, name)
	}
}

func readProgress(r *Reading, v reflect.Value) {
	switch {
	case v.Kind() != reflect.Bool:
		if r.Progress = Progress(text(v)); r.Progress == "ScheduleRenegotiation" {
			r.Progress = Renegotiate
		}
	case v.Bool():
		r.Progress = Start
	default:
		r.Progress = Stop
	}
}

func readVehicleError(r *Reading, v reflect.Value) {
	if code := text(v); code != "NO_ERROR" {
		r.EVError = code
	}
}

func readNotification(r *Reading, v reflect.Value) {
	switch n := Notification(text(v)); n {
	case "None":
	case "Terminate":
		r.Notification = AskStop
	case "ScheduleRenegotiation":
		r.Notification = AskRenegotiate
	default:
		r.Notification = n
	}
}

func readOffer(r *Reading, v reflect.Value) {
	if p, ok := reflect.TypeAssert[appprotocol.AppProtocolType](v); ok {
		r.Offers = append(r.Offers, Offer{p.ProtocolNamespace, p.VersionNumberMajor, p.VersionNumberMinor, p.SchemaID, p.Priority})
	}
}

func readID(r *Reading, v reflect.Value) {
	if v.Kind() == reflect.String {
		r.ID = v.String()
	} else {
		r.ID = strings.ToUpper(hex.EncodeToString(v.Bytes()))
	}
}

func readChallenge(r *Reading, v reflect.Value) {
	if v.Kind() == reflect.String {
		r.Challenge = []byte(v.String())
	} else {
		r.Challenge = v.Bytes()
	}
}

func readPayment(r *Reading, v reflect.Value) {
	if name := text(v); name == "PnC" || name == string(Contract) {
		r.Payments = append(r.Payments, Contract)
	} else {
		r.Payments = append(r.Payments, External)
	}
}

func readTransferMode(r *Reading, v reflect.Value) {
	r.TransferModes = append(r.TransferModes, text(v))
}

func readEnergyServices(r *Reading, v reflect.Value) {
	within(r, v)
	for i := range r.Services {
		r.Services[i].Energy = true
	}
}

func readParameterSet(r *Reading, v reflect.Value) {
	set := ParameterSet{ID: int(number(v.FieldByName("ParameterSetID")))}
	parameters, _ := reflect.TypeAssert[[]iso20.ParameterType](v.FieldByName("Parameter"))
	for _, p := range parameters {
		if p.Name == "ControlMode" && p.Value == iso20.Parameter_intValue(1) {
			set.Mode = Scheduled
		} else if p.Name == "ControlMode" && p.Value == iso20.Parameter_intValue(2) {
			set.Mode = Dynamic
		}
	}
	r.ParameterSets = append(r.ParameterSets, set)
}

func readSchedule(r *Reading, v reflect.Value) {
	within(r, v)
	tuple, _ := reflect.TypeAssert[iso2.SAScheduleTupleType](v)
	r.Schedules = append(r.Schedules, Schedule{r.TupleID.Value, r.Profile, tuple.SalesTariff})
	r.TupleID, r.Profile = timeline.Optional[int]{}, nil
}

func readSlot(r *Reading, v reflect.Value) {
	r.Profile = append(r.Profile, Slot{})
	within(r, v)
}

// readFollowingSlot reads an ISO 15118-20 entry, which starts when the one before it ends.
func readFollowingSlot(r *Reading, v reflect.Value) {
	var start time.Duration
	if len(r.Profile) > 0 {
		start = r.slot().Start + r.slot().Duration.Value
	}
	readSlot(r, v)
	r.slot().Start = start
}
