package homeplug

import (
	"fmt"
	"strconv"
	"strings"
)

// MMType is the type of a message. Its low two bits tell request, confirmation, indication and response apart.
type MMType uint16

const variantBits MMType = 3

var variants = [...]string{"REQ", "CNF", "IND", "RSP"}

var standardNames = map[MMType]string{
	0x0014: "CC_DISCOVER_LIST",
	0x6004: "CM_ENCRYPTED_PAYLOAD",
	0x6008: "CM_SET_KEY",
	0x600C: "CM_GET_KEY",
	0x601C: "CM_AMP_MAP",
	0x6020: "CM_BRG_INFO",
	0x6034: "CM_STA_CAP",
	0x6038: "CM_NW_INFO",
	0x6044: "CM_MME_ERROR",
	0x6048: "CM_NW_STATS",
	0x6064: "CM_SLAC_PARM",
	0x6068: "CM_START_ATTEN_CHAR",
	0x606C: "CM_ATTEN_CHAR",
	0x6070: "CM_PKCS_CERT",
	0x6074: "CM_MNBC_SOUND",
	0x6078: "CM_VALIDATE",
	0x607C: "CM_SLAC_MATCH",
	0x6080: "CM_SLAC_USER_DATA",
	0x6084: "CM_ATTEN_PROFILE",
}

var vendorNames = map[OUI]map[MMType]string{
	Qualcomm: {
		0xA000: "VS_SW_VER",
		0xA01C: "VS_RS_DEV",
		0xA030: "VS_LNK_STATS",
		0xA038: "VS_NW_INFO",
		0xA048: "VS_FR_LBK",
		0xA068: "VS_OP_ATTRIBUTES",
		0xA06C: "VS_ENET_SETTINGS",
		0xA070: "VS_TONE_MAP_CHAR",
		0xA090: "VS_RX_TONE_MAP_CHAR",
		0xA0B0: "VS_MODULE_OPERATION",
		0xA0B8: "VS_PL_LINK_STATUS",
		0xA14C: "VS_ATTEN_CHAR",
	},
	Lumissil:  {0xAC6C: "LUMISSIL_VERSION", 0xAC70: "LUMISSIL_RESET", 0xAC9C: "LUMISSIL_LINK_STATUS"},
	Vertexcom: {0xA000: "VERTEXCOM_VERSION", 0xA008: "VERTEXCOM_RESET", 0xA030: "VERTEXCOM_STATUS"},
}

// IsVendor reports whether the type is a chip maker's own.
func (t MMType) IsVendor() bool { return t >= 0xA000 && t <= 0xBFFF }

// IsSLAC reports whether the type is one of matching, from CM_SLAC_PARM to CM_ATTEN_PROFILE.
func (t MMType) IsSLAC() bool { return t >= TypeSlacParmReq && t <= TypeAttenProfileInd }

// Hex returns the type in the form 0x606a.
func (t MMType) Hex() string { return fmt.Sprintf("0x%04x", uint16(t)) }

// String returns a name such as CM_SLAC_PARM.REQ, or else the number. Frame.Name knows vendor types too.
func (t MMType) String() string { return t.name(standardNames) }

func (t MMType) name(names map[MMType]string) string {
	if name, ok := names[t&^variantBits]; ok {
		return name + "." + variants[t&variantBits]
	}
	return t.Hex()
}

// Name returns the name of the frame's type, taking a vendor message's maker into account.
func (f Frame) Name() string {
	if oui, ok := vendorOf(f.Message); ok {
		return f.Type().name(vendorNames[oui])
	}
	return f.Type().String()
}

// ParseMMType reads what String and Hex write. Case, punctuation and the leading CM_ do not matter.
func ParseMMType(text string) (MMType, error) {
	want := fold(text)
	if digits, ok := strings.CutPrefix(want, "0x"); ok {
		if n, err := strconv.ParseUint(digits, 16, 16); err == nil {
			return MMType(n), nil
		}
	}
	for base := range standardNames {
		for t := base; t <= base|variantBits; t++ {
			if name := fold(t.String()); name == want || name == "cm"+want {
				return t, nil
			}
		}
	}
	return 0, fmt.Errorf("%q is no HomePlug message; write a name such as CM_SLAC_PARM.REQ or a number such as 0x6064", text)
}
