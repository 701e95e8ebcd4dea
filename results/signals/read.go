package signals

import (
	"math"
	"reflect"
	"strings"
	"sync"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
)

// Read replaces r with what a message says; nil leaves it empty. It reuses the memory of r.Quantities,
// and shares byte slices with the message.
func (r *Reading) Read(m exi.Message) {
	*r = Reading{Quantities: r.Quantities[:0]}
	if v := reflect.ValueOf(m); v.Kind() == reflect.Pointer && !v.IsNil() {
		planOf(v.Type())(r, v.Elem())
	}
}

// A reader takes what one element says. The protocols name their elements much alike, and BPT and DER repeat them in
// dozens of types, so readers are chosen by element name and put together once for each Go type.
type reader func(*Reading, reflect.Value)

var plans sync.Map // from a pointer type to the reader of its struct

func planOf(pointer reflect.Type) reader {
	if plan, ok := plans.Load(pointer); ok {
		return plan.(reader)
	}
	plan := structReader(pointer.Elem())
	if m, ok := reflect.New(pointer.Elem()).Interface().(exi.Message); ok {
		plan = messageReader(m.Name(), plan)
	}
	plans.Store(pointer, plan)
	return plan
}

func messageReader(name string, fields reader) reader {
	pair, request := strings.CutSuffix(name, "Req")
	pair = strings.TrimSuffix(pair, "Res")
	step, coupling := stepOf[strings.TrimPrefix(strings.TrimPrefix(pair, "AC_"), "DC_")], couplingOf[pair]
	return func(r *Reading, v reflect.Value) {
		r.Step, r.Request = step, request
		if coupling != "" {
			r.Coupling = coupling
		}
		if step == SessionStop && request {
			r.Progress = Terminate
		}
		fields(r, v)
	}
}

var stepOf = map[string]Step{
	"supportedAppProtocol": Handshake, "SessionSetup": SessionSetup, "AuthorizationSetup": AuthorizationSetup,
	"ServiceDiscovery": ServiceDiscovery, "ServiceDetail": ServiceDetail, "ServiceSelection": ServiceSelection,
	"ServicePaymentSelection": ServiceSelection, "PaymentServiceSelection": ServiceSelection,
	"CertificateInstallation": CertificateInstallation, "CertificateUpdate": CertificateUpdate,
	"PaymentDetails": PaymentDetails, "Authorization": Authorization, "ContractAuthentication": Authorization,
	"ChargeParameterDiscovery": Parameters, "ScheduleExchange": ScheduleExchange, "CableCheck": CableCheck,
	"PreCharge": PreCharge, "PowerDelivery": PowerDelivery, "CurrentDemand": ChargeLoop, "ChargingStatus": ChargeLoop,
	"ChargeLoop": ChargeLoop, "MeteringReceipt": Metering, "MeteringConfirmation": Metering,
	"WeldingDetection": WeldingDetection, "SessionStop": SessionStop,
}

// couplingOf has the one message whose types do not say it.
var couplingOf = map[string]timeline.Coupling{"ChargingStatus": timeline.AC}

// structReader reads the known fields of a struct, and what its type's name says.
func structReader(t reflect.Type) reader {
	type field struct {
		index int
		read  reader
	}
	var fields []field
	for i := range t.NumField() {
		if read := fieldReader(t.Field(i)); read != nil {
			fields = append(fields, field{i, read})
		}
	}
	kind := kindOf(t.Name())
	return func(r *Reading, v reflect.Value) {
		if kind != (typeKind{}) {
			kind.mark(r)
		}
		for _, f := range fields {
			f.read(r, v.Field(f.index))
		}
	}
}

// A typeKind is what the name of a type such as BPT_Dynamic_DC_CLReqControlModeType says.
type typeKind struct {
	coupling timeline.Coupling
	mode     ControlMode
	bpt, der bool
}

func kindOf(name string) (k typeKind) {
	for word := range strings.SplitSeq(name, "_") {
		switch word {
		case "AC":
			k.coupling = timeline.AC
		case "DC":
			k.coupling = timeline.DC
		case "Scheduled":
			k.mode = Scheduled
		case "Dynamic":
			k.mode = Dynamic
		case "BPT":
			k.bpt = true
		case "DER":
			k.der = true
		}
	}
	return k
}

func (k typeKind) mark(r *Reading) {
	if k.coupling != "" {
		r.Coupling = k.coupling
	}
	if k.mode != "" {
		r.Mode = k.mode
	}
	r.BPT, r.DER = r.BPT || k.bpt, r.DER || k.der
}

func fieldReader(f reflect.StructField) reader {
	if read, ok := elements[f.Name]; ok {
		return each(f.Type, func(reflect.Type) reader { return read })
	}
	if read := numberReader(f); read != nil {
		return each(f.Type, func(reflect.Type) reader { return read })
	}
	if f.Anonymous || containers[f.Name] || strings.HasSuffix(f.Name, "ControlMode") || strings.HasSuffix(f.Name, "EnergyTransferMode") {
		return each(f.Type, nested)
	}
	return nil
}

// each applies a reader to a field if it is present, and to every item if it is a list.
func each(t reflect.Type, build func(reflect.Type) reader) reader {
	switch {
	case t.Kind() == reflect.Pointer:
		read := build(t.Elem())
		return func(r *Reading, v reflect.Value) {
			if !v.IsNil() {
				read(r, v.Elem())
			}
		}
	case t.Kind() == reflect.Slice && t.Elem() != reflect.TypeFor[byte]():
		read := build(t.Elem())
		return func(r *Reading, v reflect.Value) {
			for i := range v.Len() {
				read(r, v.Index(i))
			}
		}
	}
	return build(t)
}

// nested reads a struct, or whichever one an interface holds.
func nested(t reflect.Type) reader {
	if t.Kind() == reflect.Struct {
		return structReader(t)
	}
	return within
}

func within(r *Reading, v reflect.Value) {
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	} else if v.CanAddr() {
		v = v.Addr()
	}
	if v.Kind() == reflect.Pointer && !v.IsNil() && v.Elem().Kind() == reflect.Struct {
		planOf(v.Type())(r, v.Elem())
	}
}

// numberReader reads a physical value into its place, and lists it as a Quantity where the protocol gives it a unit.
func numberReader(f reflect.StructField) reader {
	t := f.Type
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	// A lone element is the sum of the phases, and L1 when the other two come with it (V2G20-1817, V2G20-1818).
	store := numbers[strings.TrimSuffix(strings.TrimSuffix(f.Name, "_L2"), "_L3")]
	name, listed := f.Name, t.Name() == "PhysicalValueType"
	if store == nil && !listed {
		return nil
	}
	return func(r *Reading, v reflect.Value) {
		value := number(v)
		if listed {
			r.Quantities = append(r.Quantities, Quantity{name, value, text(v.Field(1))})
		}
		if store != nil {
			store(r, value)
		}
	}
}

// number reads an integer, a PhysicalValue or a RationalNumber. The last two begin with the power of ten and end with the value.
func number(v reflect.Value) float64 {
	switch {
	case v.CanInt():
		return float64(v.Int())
	case v.CanUint():
		return float64(v.Uint())
	case v.Kind() != reflect.Struct:
		return 0
	}
	exponent, value := int(v.Field(0).Int()), float64(v.Field(v.NumField()-1).Int())
	if exponent < 0 {
		return value / math.Pow10(-exponent) // 4003 / 10 is 400.3, and 4003 * 0.1 is not
	}
	return value * math.Pow10(exponent)
}

// text reads a string or an enumeration, which may be optional.
func text(v reflect.Value) string {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			return ""
		}
		v = v.Elem()
	}
	if v.Kind() == reflect.String {
		return v.String()
	}
	// Going through the address spares a copy on the heap.
	if s, ok := reflect.TypeAssert[interface{ String() string }](v.Addr()); ok {
		return s.String()
	}
	return ""
}
