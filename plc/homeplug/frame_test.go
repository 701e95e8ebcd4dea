package homeplug

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var (
	car  = MAC{2, 0, 0, 0, 0, 1}
	post = MAC{2, 0, 0, 0, 0, 2}
	run  = RunID{1, 2, 3, 4, 5, 6, 7, 8}
)

const (
	carHex, postHex, runHex = "020000000001", "020000000002", "0102030405060708"
	header                  = postHex + carHex + "88e1"
	noID                    = "0000000000000000000000000000000000"
	parties                 = noID + carHex + noID + postHex + runHex + "0000000000000000"
)

var literals = []struct {
	wire    string
	message Message
}{
	{"01 6460 0000 0000" + runHex, &SlacParmReq{RunID: run}},
	{"01 6560 0000 ffffffffffff 0a 06 01" + carHex + "0000" + runHex,
		&SlacParmCnf{SoundTarget: Broadcast, Sounds: 10, Timeout: 6, ResponseType: 1, ForwardingMAC: car, RunID: run}},
	{"01 6a60 0000 0000 0a 06 01" + carHex + runHex, &StartAttenCharInd{Sounds: 10, Timeout: 6, ResponseType: 1, ForwardingMAC: car, RunID: run}},
	{"01 7660 0000 0000" + noID + "09" + runHex + "0000000000000000 77000000000000000000000000000000",
		&MNBCSoundInd{Remaining: 9, RunID: run, Random: [16]byte{0x77}}},
	{"01 8660 0000" + carHex + "02 00 1e1f", &AttenProfileInd{VehicleMAC: car, Groups: 2, Attenuation: Profile{30, 31}}},
	{"01 6e60 0000 0000" + carHex + runHex + noID + noID + "0a 02 1e1f",
		&AttenCharInd{VehicleMAC: car, RunID: run, Sounds: 10, Groups: 2, Attenuation: Profile{30, 31}}},
	{"01 6f60 0000 0000" + carHex + runHex + noID + noID + "01", &AttenCharRsp{VehicleMAC: car, RunID: run, Result: 1}},
	{"01 7860 0000 00 0e 01", &ValidateReq{Timer: 14, Result: ValidateReady}},
	{"01 7960 0000 00 03 02", &ValidateCnf{Toggles: 3, Result: ValidateSuccess}},
	{"01 7c60 0000 0000 3e00" + parties, &SlacMatchReq{Length: MatchReqLength, VehicleMAC: car, ChargerMAC: post, RunID: run}},
	{"01 7d60 0000 0000 5600" + parties + "11000000000000 00 22000000000000000000000000000000",
		&SlacMatchCnf{Length: MatchCnfLength, VehicleMAC: car, ChargerMAC: post, RunID: run, NID: NID{0x11}, NMK: NMK{0x22}}},
	{"01 0860 0000 01 44332211 00000000 04 0000 00 00 11000000000000 01 22000000000000000000000000000000",
		&SetKeyReq{KeyType: 1, MyNonce: 0x11223344, ProtocolID: 4, NID: NID{0x11}, KeySelect: 1, NMK: NMK{0x22}}},
	{"01 0960 0000 01 01000000 44332211 04 0000 ff 00", &SetKeyCnf{Result: 1, MyNonce: 1, YourNonce: 0x11223344, ProtocolID: 4, MessageNumber: 255}},
	{"01 1c60 0000 0300 21 0f", NewAmpMapReq([]uint8{1, 2, 15})},
	{"01 1d60 0000 01", &AmpMapCnf{Result: 1}},
	{"00 00a0 00b052", &Vendor{MMType: 0xA000, OUI: Qualcomm, Body: make([]byte, 40)}},
	{"01 00a0 0000 0013d7", &Vendor{MMType: 0xA000, OUI: Vertexcom, Body: make([]byte, 38)}},
}

func wire(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func padded(b []byte) []byte { return append(b, make([]byte, max(0, minFrameSize-len(b)))...) }

func TestLiteralFrames(t *testing.T) {
	for _, tt := range literals {
		want := padded(wire(t, header+tt.wire))
		if got := NewFrame(post, car, tt.message).Marshal(); !bytes.Equal(got, want) {
			t.Errorf("%v is written as\n%x, want\n%x", tt.message.Type(), got, want)
		}
		f, err := Parse(want)
		if diff := cmp.Diff(tt.message, f.Message); err != nil || diff != "" || f.Src != car || f.Dst != post {
			t.Errorf("%v: from %v, %v\n%s", tt.message.Type(), f.Src, err, diff)
		}
	}
}

func TestEveryCutIsAnError(t *testing.T) {
	for _, tt := range literals {
		whole := wire(t, header+tt.wire)
		for n := range whole {
			if _, err := Parse(whole[:n]); !errors.Is(err, ErrShort) && !errors.Is(err, ErrNotHomePlug) {
				t.Errorf("%v cut to %d bytes: %v", tt.message.Type(), n, err)
			}
		}
	}
}

func TestNID(t *testing.T) {
	for nmk, want := range map[string]string{
		"50D3E4933F855B7040784DF815AA8DB7": "b0f2e695666b03",
		"B59319D7E8157BA001B018669CCEE30D": "026bcba5354e08",
	} {
		if got := NMK(wire(t, nmk)).NID().String(); got != want {
			t.Errorf("NID of %s = %s, want %s", nmk, got, want)
		}
	}
}

func TestFieldsByName(t *testing.T) {
	f := NewFrame(car, post, &SlacParmCnf{})
	for _, tt := range []struct{ name, value, want string }{
		{"timeout", "0x0A", "10"}, {"run_id", "ff", "ffffffffffffffff"}, {"Forwarding-MAC", "02:00:00:00:00:01", car.String()},
		{"src", carHex, car.String()},
		{"timeout", "256", "from 0 to 255"}, {"RunID", "0102", "has 2 bytes, not 8"}, {"RunID", "xy", "not bytes"}, {"key", "0", "it has SoundTarget"},
	} {
		if err := f.Set(tt.name, tt.value); err != nil {
			if !strings.Contains(err.Error(), tt.want) {
				t.Errorf("Set(%q, %q): %v, want %q", tt.name, tt.value, err, tt.want)
			}
		} else if got, _ := f.Get(tt.name); got != tt.want {
			t.Errorf("%s = %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestTypeNames(t *testing.T) {
	for _, text := range []string{"CM_SLAC_PARM.CNF", "slac-parm.cnf", "0x6065"} {
		if got, err := ParseMMType(text); got != TypeSlacParmCnf {
			t.Errorf("%q is %v, %v", text, got, err)
		}
	}
	if _, err := ParseMMType("PARM"); err == nil {
		t.Error("half a name was accepted")
	}
	if got := NewFrame(car, post, &Vendor{MMType: 0xA031, OUI: Vertexcom}).Name(); got != "VERTEXCOM_STATUS.CNF" {
		t.Errorf("name %s", got)
	}
}

func FuzzParse(f *testing.F) {
	for _, tt := range literals {
		f.Add(wire(f, header+tt.wire))
	}
	f.Add(wire(f, postHex+carHex+"8100 0005 88e1"+literals[0].wire))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, _ := Parse(data)
		if frame.Message == nil {
			return
		}
		for _, field := range frame.Fields() {
			if err := frame.Set(field.Name, field.Value); err != nil {
				t.Fatal(err)
			}
		}
		if got := frame.Marshal(); !bytes.Equal(got, padded(bytes.Clone(data))) {
			t.Fatalf("read %x, wrote %x", data, got)
		}
	})
}
