package seat

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
)

func checkFields(file *profiles.Header, fields []profiles.Field) error {
	var errs []error
	for i := range fields {
		errs = append(errs, checkField(file, fmt.Sprintf("field.%d", i+1), &fields[i]))
	}
	return errors.Join(errs...)
}

func checkField(file *profiles.Header, key string, f *profiles.Field) (err error) {
	if f.Message, err = file.OneOf(key+".message", f.Message, MessageNames()); err != nil {
		return err
	}
	err = fmt.Errorf("%s has no %s", f.Protocol, f.Message)
	for _, codec := range codecsOf(*f) {
		if err = codec.CheckPath(f.Message, f.Path); err == nil {
			return nil
		}
	}
	return file.Errorf(key+".path", "%v", err)
}

func codecsOf(f profiles.Field) (found []*exi.Codec) {
	for _, codec := range message.Codecs() {
		set, _, _ := strings.Cut(codec.Name(), "-")
		if (f.Protocol == "" || f.Protocol == set || set == "appprotocol") && slices.Contains(codec.Messages(), f.Message) {
			found = append(found, codec)
		}
	}
	return found
}

// Fields returns the fields that a profile and its quirks set or omit, each for the schema sets that have it.
func Fields(p *profiles.Party) (list []stack.Field) {
	var written []profiles.Field
	var omitted []stack.Field // come last, so that what is left out stays out, whoever sets a part of it
	for _, q := range p.ActiveQuirks() {
		written = append(written, q.Fields...)
	}
	for _, f := range append(written, p.Fields...) {
		for _, codec := range codecsOf(f) {
			switch {
			case codec.CheckPath(f.Message, f.Path) != nil:
			case f.Omit:
				omitted = append(omitted, Spell(codec, f)...)
			default:
				list = append(list, Spell(codec, f)...)
			}
		}
	}
	return append(list, omitted...)
}

// Spell turns a field into those of a schema set. A physical value, such as "412.8 V", becomes its parts.
func Spell(codec *exi.Codec, f profiles.Field) []stack.Field {
	part := func(name, value string) stack.Field {
		return stack.Field{Message: f.Message, Schema: codec.Name(), Path: f.Path + name, Value: value, Omit: f.Omit}
	}
	digits, unit, _ := strings.Cut(strings.TrimSpace(f.Value), " ")
	value, err := strconv.ParseFloat(digits, 64)
	for _, exponent := range []string{".Multiplier", ".Exponent"} {
		if f.Omit || err != nil || !(math.Abs(value) < 1e30) || codec.CheckPath(f.Message, f.Path+exponent) != nil {
			continue
		}
		power := 0
		scaled := func() float64 { return value / math.Pow10(power) }
		for power > -3 && math.Abs(scaled()-math.Round(scaled())) > 1e-6 {
			power--
		}
		for math.Abs(scaled()) > math.MaxInt16 {
			power++
		}
		parts := []stack.Field{part(exponent, strconv.Itoa(power)), part(".Value", strconv.Itoa(int(math.Round(scaled()))))}
		if unit != "" && exponent == ".Multiplier" {
			parts = append(parts, part(".Unit", strings.TrimSpace(unit)))
		}
		return parts
	}
	return []stack.Field{part("", f.Value)}
}
