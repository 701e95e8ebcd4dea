package exischema

import (
	"slices"
	"strconv"
)

// EnumName spells a value of an enumeration. One past the schema's is "#" and its number.
func EnumName(names []string, v uint8) string {
	if int(v) < len(names) {
		return names[v]
	}
	return "#" + strconv.Itoa(int(v))
}

// SetEnum stores the value of that name, and reports whether there is one.
func SetEnum(names []string, v *uint8, name string) bool {
	i := slices.Index(names, name)
	if i >= 0 {
		*v = uint8(i)
	}
	return i >= 0
}
