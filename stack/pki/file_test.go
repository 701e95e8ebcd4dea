package pki

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"v2gbench/.ci/need"
)

func write(t testing.TB, path string, data []byte) {
	t.Helper()
	if err := replaceFile(path, secretMode, data); err != nil {
		t.Fatal(err)
	}
}

func openssl(t *testing.T, dir, args string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), need.Tool(t, "openssl", "openssl"), strings.Fields(args)...)
	cmd.Dir, cmd.Stderr = dir, &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("openssl %s: %v\n%s%s", args, err, out, &complaints)
	}
	return out
}

func saved(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := conformant().Save(dir, "secret"); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestSaveAndOpen(t *testing.T) {
	dir := saved(t)
	store := must(Open(Options{Dir: dir, Family: Ed448, Flaws: []Flaw{"contract/revoked"}}))
	for _, r := range store.Inspect(time.Now()) {
		if revoked := r.Role == Contract; r.Anchored == revoked || len(r.Findings) > 0 != revoked {
			t.Errorf("%s: %v", r.Name, r.Findings)
		}
	}
	vehicle := store.ISO20.Credential(Provisioning)
	if _, err := vehicle.Unwrap(must(builtIns()[2].Install(vehicle.Chain, time.Now()))); err != nil || store.BuiltIn {
		t.Errorf("built in %t, %v", store.BuiltIn, err)
	}
	err := filepath.WalkDir(dir, func(path string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() {
			return err
		}
		secret := bytes.Contains(must(os.ReadFile(path)), []byte("PRIVATE KEY")) || strings.HasSuffix(path, ".p12")
		if mode := must(file.Info()).Mode(); secret && mode != 0o600 {
			t.Errorf("%s has mode %v", path, mode)
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}

func TestOpenSSLAcceptsChainsAndResponses(t *testing.T) {
	top := saved(t)
	for _, h := range builtIns() {
		dir := filepath.Join(top, h.Folder())
		for role, root := range map[Role]string{SECC: "v2g", CPS: "v2g", Contract: "mo", Provisioning: "oem", PrivateSECC: "private"} {
			openssl(t, dir, fmt.Sprintf("verify -x509_strict -CAfile %s-root.pem -untrusted %s.pem %[2]s.pem", root, role))
		}
		line := []string{"secc", "cpo-sub2", "cpo-sub1", "v2g-root"}
		write(t, filepath.Join(dir, "cas"), append(must(os.ReadFile(dir+"/secc.pem")), must(os.ReadFile(dir+"/v2g-root.pem"))...))
		for i := range 3 {
			out := openssl(t, dir, fmt.Sprintf("ocsp -respin secc.%d.ocsp -CAfile cas -issuer %s.pem -cert %s.pem -no_nonce", i, line[i+1], line[i]))
			if !bytes.Contains(out, []byte(line[i]+".pem: good")) {
				t.Errorf("%s: %s", dir, out)
			}
		}
	}
	openssl(t, top, "crl -inform DER -in iso2/tariff.crl -CAfile iso2/tariff.pem -noout")
	openssl(t, top, "pkcs12 -in iso20-p521/vehicle.p12 -passin pass:secret -noout")
}

// A user's folder has only what one end needs, in the forms that OpenSSL writes.
func TestOwnFiles(t *testing.T) {
	from := filepath.Join(saved(t), "iso2")
	for name, commands := range map[string][]string{
		"PKCS #12":       {"pkcs12 -export -in secc.pem -inkey secc.key -passout pass:12345 -out %s/SECC.PFX"},
		"PKCS #8":        {"pkey -in secc.key -aes128 -passout pass:12345 -out %s/secc.key", "x509 -in secc.pem -out %s/secc.crt"},
		"PKCS #8 in DER": {"pkcs8 -topk8 -in secc.key -outform DER -passout pass:12345 -out %s/secc.key", "x509 -in secc.pem -outform DER -out %s/secc.cer"},
		"SEC 1":          {"ec -in secc.key -aes128 -passout pass:12345 -out %s/any-name.key", "x509 -in secc.pem -text -out %s/secc.pem"},
	} {
		top := t.TempDir()
		dir := filepath.Join(top, "iso2")
		for _, file := range []string{"cpo-sub1.der", "cpo-sub2.der", "secc.1.ocsp", "secc.2.ocsp"} {
			write(t, filepath.Join(dir, file), must(os.ReadFile(filepath.Join(from, file))))
		}
		for _, command := range commands {
			openssl(t, from, fmt.Sprintf(command, dir))
		}
		if _, err := Open(Options{Dir: top, Password: "54321"}); err == nil || !strings.Contains(err.Error(), "password") {
			t.Errorf("%s with a wrong password: %v", name, err)
		}
		store := must(Open(Options{Dir: top, Password: "12345"}))
		c := store.ISO2.Credential(SECC)
		if c == nil || len(c.Chain) != 3 || store.ISO20.Credential(SECC) != nil {
			t.Fatalf("%s: %+v", name, c)
		}
		if err := CheckStaples(ISO2, c.Chain, builtIns()[0].Roots.V2G[0], c.Staples, time.Now()); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if _, err := store.ISO2.With(time.Now(), "secc/expired"); err == nil || !strings.Contains(err.Error(), "key of cpo-sub2") {
			t.Errorf("%s: a flaw without the issuer's key: %v", name, err)
		}
	}
}

func TestBadFolders(t *testing.T) {
	for want, spoil := range map[string]func(dir string){
		"does not belong to its certificate": func(dir string) {
			write(t, dir+"/iso2/secc.key", must(os.ReadFile(dir+"/iso2/cps.key")))
		},
		"secc.pem: PEM block 2 is damaged": func(dir string) {
			write(t, dir+"/iso2/secc.pem", must(os.ReadFile(dir + "/iso2/secc.pem"))[:1200])
		},
		"the file is empty": func(dir string) { write(t, dir+"/iso2/mo-root.crl", nil) },
		"limit of 1 MiB":    func(dir string) { write(t, dir+"/iso2/big.pem", make([]byte, 2<<20)) },
		"use a newer one":   func(dir string) { write(t, dir+"/pki.json", []byte(`{"format": 2}`)) },
	} {
		dir := t.TempDir()
		if err := (&Store{ISO2: builtIns()[0]}).Save(dir, ""); err != nil {
			t.Fatal(err)
		}
		spoil(dir)
		if _, err := Open(Options{Dir: dir}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func forms() map[string][]byte {
	der := builtIns()[2].Credential(SECC).Chain[0].Raw
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	return map[string][]byte{
		"DER": der, "PEM": text, "base64": base64.StdEncoding.AppendEncode(nil, der),
		"BOM":      append([]byte("\ufeff"), text...),
		"CRLF":     bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")),
		"CR":       bytes.ReplaceAll(text, []byte("\n"), []byte("\r")),
		"indented": append([]byte("Here it is:\n  "), bytes.ReplaceAll(text, []byte("\n"), []byte(" \n  "))...),
		"UTF-16":   must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)),
		"no mark":  must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().Bytes(text)),
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	all := forms()
	for name, data := range all {
		if c, err := parseFile(data, ""); err != nil || len(c.certs) != 1 || !bytes.Equal(c.certs[0].Raw, all["DER"]) {
			t.Errorf("%s: %d certificates, %v", name, len(c.certs), err)
		}
	}
}

func FuzzFile(f *testing.F) {
	for _, data := range forms() {
		f.Add(data)
	}
	c := builtIns()[0].Credential(SECC)
	f.Add(must(marshalPrivateKey(c.Key)))
	f.Add(c.Staples[0])
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := parseFile(data, ""); err == nil {
			for _, cert := range leafFirst(c.certs) {
				if len(cert.Raw) > maxCertificateSize {
					t.Errorf("a certificate of %d bytes", len(cert.Raw))
				}
			}
		}
	})
}

// The contracts of RISE V2G and Josev come with their sub-CAs, though not with their roots.
func TestForeignChains(t *testing.T) {
	rows := json.NewDecoder(bytes.NewReader(must(os.ReadFile(need.Shared(t, "reference/exi/signed/messages.jsonl")))))
	whole := 0
	for rows.More() {
		var row struct {
			Name   string
			Signer []byte   `json:"signer_certificate"`
			Others [][]byte `json:"session_certificates"`
		}
		if err := rows.Decode(&row); err != nil {
			t.Fatal(err)
		}
		h := &Hierarchy{entries: map[string]*entry{}}
		for i, der := range row.Others {
			h.entries[fmt.Sprint(i)] = &entry{cert: must(ParseCertificate(der))}
		}
		chain, _ := h.complete(must(ParseChain(row.Signer)))
		role := guessRole(chain)
		if err := CheckChain(ISO2, role, chain, chain[0].NotBefore.Add(time.Hour)); err != nil || role == "" {
			t.Errorf("%s as %q: %v", row.Name, role, err)
		}
		if err := CheckChain(ISO2, role, chain, chain[0].NotAfter.Add(time.Second)); ReasonOf(err) != Expired {
			t.Errorf("%s after its end: %v", row.Name, err)
		}
		if len(chain) == 3 {
			whole++
		}
	}
	if whole < 10 {
		t.Errorf("only %d whole chains", whole)
	}
}

func TestOpenSSLAcceptsTheStatusOfAVehiclesCertificates(t *testing.T) {
	dir := filepath.Join(saved(t), "iso20-p521")
	for _, chain := range [][3]string{{"contract", "tariff", "mo-root"}, {"vehicle", "ev-sub2", "oem-root"}, {"provisioning", "oem-sub2", "oem-root"}} {
		args := fmt.Sprintf("ocsp -respin status/%[1]s.0.ocsp -issuer %[2]s.pem -cert %[1]s.pem -CAfile %[3]s.pem -verify_other %[1]s.pem -no_nonce", chain[0], chain[1], chain[2])
		if out := openssl(t, dir, args); !bytes.Contains(out, []byte(chain[0]+".pem: good")) {
			t.Errorf("%s: %s", args, out)
		}
	}
}
