package tlswire

import (
	"bytes"
	"crypto/sha1"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

var (
	random      = strings.Repeat("07", 32)
	clientHello = unhex("01 00005b 0303" + random + "00 0004c023c025 0100 002e" +
		"0001 0001 01" + // max_fragment_length
		"0003 0008 0006 00 02 0002 3000" + // trusted_ca_keys: pre-agreed, and an empty name
		"000a 0004 0002 0017" + "000d 0004 0002 0403" +
		"0011 0009 0007 02 0004 00000000") // status_request_v2
	serverHello = unhex("02 000034 0303" + random + "00 1302 00 000c 002b00020304 00330002001e")
	certificate = unhex("0b 00001a 00 000016 000001aa 0009 0005 0005 01 000001bb 000002cccc 0000")
	status      = unhex("16 00000b 02 000007 000000 000001dd")
)

func Example() {
	hello, _ := ParseHello(clientHello)
	size, _ := hello.Extensions.MaxFragment()
	fmt.Println(SuiteName(hello.Suites[1]), GroupName(hello.Extensions.Groups()[0]), SchemeName(hello.Extensions.Schemes()[0]), size)
	// Output: TLS_ECDH_ECDSA_WITH_AES_128_CBC_SHA256 secp256r1 ecdsa_secp256r1_sha256 512
}

func TestHellos(t *testing.T) {
	hello, err := ParseHello(clientHello)
	if err != nil {
		t.Fatal(err)
	}
	if named, err := hello.Extensions.Authorities(ExtTrustedCAKeys); len(named) != 2 || !bytes.Equal(named[1].Name, unhex("3000")) {
		t.Errorf("%v, %v", named, err)
	}
	if single, multiple, err := hello.Extensions.StatusRequestV2(); single || !multiple || !bytes.Equal(StatusRequestV2().Data, hello.Extensions.Get(ExtStatusRequestV2)) {
		t.Errorf("%t, %t, %v", single, multiple, err)
	}
	if hello, err = ParseHello(serverHello); err != nil || hello.Versions[0] != tls.VersionTLS13 || hello.Suites[0] != 0x1302 || Group(serverHello) != X448 {
		t.Errorf("%+v, %v", hello, err)
	}
	for n := range clientHello {
		if _, err := ParseHello(clientHello[:n]); err == nil {
			t.Errorf("the first %d bytes pass", n)
		}
	}
}

func TestAuthorities(t *testing.T) {
	root := &x509.Certificate{Raw: []byte("root"), RawSubject: []byte{0x30, 0}}
	sum := sha1.Sum(root.Raw)
	if got := Authorities(ExtAuthorities, []*x509.Certificate{root}).Data; !bytes.Equal(got, unhex("0004 0002 3000")) {
		t.Errorf("%x", got)
	}
	e := Extensions{Authorities(ExtTrustedCAKeys, []*x509.Certificate{root})}
	named, _ := e.Authorities(ExtTrustedCAKeys)
	if !bytes.Equal(e[0].Data, append(unhex("0015 03"), sum[:]...)) || !named[0].HashMatches(root) || named[0].HashMatches(&x509.Certificate{}) {
		t.Errorf("%x", e[0].Data)
	}
	for _, bad := range []string{"", "0001 04", "0002 03 00", "0003 02 0000", "0000 00"} {
		if _, err := (Extensions{{ExtTrustedCAKeys, unhex(bad)}}).Authorities(ExtTrustedCAKeys); err == nil {
			t.Errorf("%q passes", bad)
		}
	}
}

func TestStaples(t *testing.T) {
	equal := func(got [][]byte, want ...string) bool {
		return slices.EqualFunc(got, want, func(b []byte, s string) bool { return hex.EncodeToString(b) == s })
	}
	c, err := ParseCertificates(certificate, tls.VersionTLS13)
	if again, _ := c.Marshal(); !equal(c.Chain, "aa", "cccc") || !equal(c.Staples, "bb", "") || !bytes.Equal(again, certificate) {
		t.Errorf("%x, %v", c, err)
	}
	staples, multiple, err := ParseStatus(status)
	if again, _ := MarshalStatus(staples, multiple); !equal(staples, "", "dd") || !bytes.Equal(again, status) {
		t.Errorf("%x, %v", staples, err)
	}
}

func FuzzMessages(f *testing.F) {
	for _, seed := range [][]byte{clientHello, serverHello, certificate, status} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		Group(message)
		_, _, _, _ = ParseKeyExchange(message)
		_, _ = ParseHello(message)
		_, _ = ParseCertificates(message, tls.VersionTLS12)
		_, _ = ParseCertificates(message, tls.VersionTLS13)
		if staples, multiple, err := ParseStatus(message); err == nil {
			if again, _ := MarshalStatus(staples, multiple); !bytes.Equal(again, message) {
				t.Errorf("written again as %x", again)
			}
		}
		if m, err := ParseExtended(message); err == nil && len(m.Extensions) > 0 {
			if again, _ := m.Marshal(); !bytes.Equal(again, message) {
				t.Errorf("written again as %x", again)
			}
			_, _ = m.Extensions.Authorities(ExtTrustedCAKeys)
			_, _ = m.Extensions.Authorities(ExtAuthorities)
			_, _, _ = m.Extensions.StatusRequestV2()
			_, _ = m.Extensions.MaxFragment()
		}
	})
}
