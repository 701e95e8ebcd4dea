package main

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func FuzzHexDump(f *testing.F) {
	for _, text := range []string{"80400040", "0x80, 0x4, 0X00", `b'\x80\x40'`, "01:FE:8", "\ufeff[80 zz]"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := parseHexDump(text); err != nil && !strings.HasPrefix(err.Error(), "bit ") {
			t.Errorf("no place in %q", err)
		}
		for _, form := range []string{"%x", "% X", "% #x"} {
			if got, err := parseHexDump(fmt.Sprintf(form, text)); err != nil || !bytes.Equal(got, []byte(text)) {
				t.Errorf("%x printed with %s reads as %x: %v", text, form, got, err)
			}
		}
	})
}
