package pki

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/hex"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloudflare/circl/sign/ed448"

	"v2gbench/.ci/need"
)

func TestInstall(t *testing.T) {
	sizes := map[Wrapping][2]int{WrapISO2: {65, 48}, WrapSECP521: {133, 94}, WrapX448: {57, 84}}
	for _, h := range builtIns() {
		vehicle := h.Credential(Provisioning)
		d := must(h.Install(vehicle.Chain[:1], time.Now()))
		if got := [2]int{len(d.DHPublicKey), len(d.EncryptedKey)}; got != sizes[d.Wrapping] {
			t.Errorf("%s: %v bytes, want %v", d.Wrapping, got, sizes[d.Wrapping])
		}
		if _, err := vehicle.Unwrap(d); err != nil {
			t.Errorf("%s: %v", d.Wrapping, err)
		}
		for name, spoil := range map[string]func(*Delivery){
			"key changed":      func(d *Delivery) { d.EncryptedKey[20]++ },
			"key cut":          func(d *Delivery) { d.EncryptedKey = d.EncryptedKey[:9] },
			"no DH key":        func(d *Delivery) { d.DHPublicKey = nil },
			"another contract": func(d *Delivery) { d.Contract = vehicle.Chain },
			"for a TPM":        func(d *Delivery) { d.Wrapping = WrapTPM },
		} {
			bad := *d
			bad.EncryptedKey = bytes.Clone(d.EncryptedKey)
			spoil(&bad)
			if _, err := vehicle.Unwrap(&bad); ReasonOf(err) != BadKey {
				t.Errorf("%s, %s: %v", d.Wrapping, name, err)
			}
		}
	}
}

func TestInstallOnP256Under20(t *testing.T) {
	h := must(Open(Options{Family: P256})).ISO20
	d := must(h.Install(h.Credential(Provisioning).Chain, time.Now()))
	if _, err := h.Credential(Provisioning).Unwrap(d); err != nil || len(d.EncryptedKey) != 94 {
		t.Errorf("%d bytes, %v", len(d.EncryptedKey), err)
	}
}

func TestX448LayoutOf2022(t *testing.T) {
	h := builtIns()[2]
	vehicle := h.Credential(Provisioning)
	p, _ := planOf(ISO20, "contract")
	o, seed := h.order(p, time.Now()), make([]byte, ed448.SeedSize)
	rand.Read(seed[1:])
	o.key = ed448.NewKeyFromSeed(seed)
	d := &Delivery{Contract: Chain{must(o.issue()).cert}, Wrapping: WrapX448}
	gcm := must(cipher.NewGCM(must(d.sessionKey(must(d.agreeX448(vehicle.Chain))))))
	d.EncryptedKey = gcm.Seal(make([]byte, 12), make([]byte, 12), seed[1:], d.aad(vehicle.Chain))
	d.DHPublicKey = append(make([]byte, 133-57), d.DHPublicKey...)
	if _, err := vehicle.Unwrap(d); err != nil || len(d.EncryptedKey) != 84 {
		t.Errorf("%d bytes, %v", len(d.EncryptedKey), err)
	}
}

func TestUpdate(t *testing.T) {
	h, now := builtIns()[0], time.Now()
	old := must(h.With(now, "contract/expires-soon")).Credential(Contract)
	renewed := must(old.Unwrap(must(h.Update(old.Chain, "zz-v2g-c00000001-7", now))))
	if _, err := h.Verify(Contract, renewed.Chain, now); err != nil || renewed.Chain.ExpiresSoon(now) || matches(old.Key, renewed.Chain[0]) {
		t.Errorf("the new contract is not new or not valid: %v", err)
	}
	if _, err := h.Update(old.Chain, "ZZV2GC00000002", now); ReasonOf(err) != Canceled {
		t.Error(err)
	}
}

func TestAccounts(t *testing.T) {
	for _, tc := range []struct {
		accounts        Accounts
		charge, install Reason
	}{
		{Accounts{Providers: []string{"zz-v2g"}, PCIDs: []string{"V2GBENCH000000001"}}, "", ""},
		{Accounts{Providers: []string{"DE8AA"}}, UnknownProvider, ""},
		{Accounts{Canceled: []string{"ZZV2GC00000001"}, PCIDs: []string{"OTHER"}}, Canceled, UnknownPCID},
	} {
		h := must(Open(Options{Accounts: tc.accounts})).ISO2
		_, charge := h.Verify(Contract, h.Credential(Contract).Chain, time.Now())
		_, install := h.Install(h.Credential(Provisioning).Chain, time.Now())
		if ReasonOf(charge) != tc.charge || ReasonOf(install) != tc.install {
			t.Errorf("%+v: %v; %v", tc.accounts, charge, install)
		}
	}
}

// OpenSSL does the agreement and the key derivation; the layout and the additional data are spelt out here.
func TestDeliveryAgainstOpenSSL(t *testing.T) {
	spkiFront := map[Wrapping]string{
		WrapISO2:    "3059301306072a8648ce3d020106082a8648ce3d030107034200",
		WrapSECP521: "30819b301006072a8648ce3d020106052b8104002303818600",
		WrapX448:    "3042300506032b656f0339", // the field's leading zero serves as the count of unused bits
	}
	for _, h := range builtIns() {
		dir, vehicle := t.TempDir(), h.Credential(Provisioning)
		d := must(h.Deliver(vehicle.Chain))
		if err := vehicle.Save(dir, "own", ""); err != nil {
			t.Fatal(err)
		}
		write(t, filepath.Join(dir, "peer.der"), append(must(hex.DecodeString(spkiFront[d.Wrapping])), d.DHPublicKey...))
		keyFile, hash, size, ivSize := "own.key", "SHA512", "32", 12
		switch d.Wrapping {
		case WrapISO2:
			hash, size, ivSize = "SHA256", "16", 16
		case WrapX448:
			keyFile, ivSize = "own.x448.key", 11
		default:
		}
		secret := openssl(t, dir, "pkeyutl -derive -peerform DER -peerkey peer.der -inkey "+keyFile)
		block := must(aes.NewCipher(openssl(t, dir,
			"kdf -binary -keylen "+size+" -kdfopt digest:"+hash+" -kdfopt hexinfo:015556 -kdfopt hexkey:"+hex.EncodeToString(secret)+" SSKDF")))
		iv, plain := d.EncryptedKey[:ivSize], bytes.Clone(d.EncryptedKey[ivSize:])
		if d.Wrapping == WrapISO2 {
			cipher.NewCBCDecrypter(block, iv).CryptBlocks(plain, plain)
		} else {
			aad := "V2GBENCH0000000001" + strings.ToUpper(hex.EncodeToString(d.Contract[0].SubjectKeyId))
			if plain = must(must(cipher.NewGCMWithNonceSize(block, ivSize)).Open(nil, iv, plain, []byte(aad))); len(aad) != 18+16 {
				t.Errorf("additional data %q", aad)
			}
		}
		if !bytes.Contains(must(marshalPrivateKey(h.Credential(Contract).Key)), plain) || len(plain) < 32 {
			t.Errorf("%s: what was decrypted is not the contract's key", d.Wrapping)
		}
	}
}

func startTPM(t *testing.T) string {
	t.Helper()
	swtpm := need.Tool(t, "swtpm", "swtpm")
	dir := must(os.MkdirTemp("", "tpm")) //nolint:usetesting // a socket's path must be short
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket := filepath.Join(dir, "socket")
	cmd := exec.Command(swtpm, "socket", "--tpm2", "--tpmstate", "dir="+dir,
		"--server", "type=unixio,path="+socket, "--flags", "not-need-init,startup-clear")
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			conn.Close()
			break
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
	return socket
}

func TestDeliveryIntoSWTPM(t *testing.T) {
	vehicle := must(Open(Options{TPM: startTPM(t)})).ISO20.Credential(Provisioning)
	if found := Grade(ISO20, Provisioning, vehicle.Chain); len(found) > 0 {
		t.Error(found)
	}
	d := must(builtIns()[1].Install(vehicle.Chain, time.Now()))
	if d.Wrapping != WrapTPM || len(d.EncryptedKey) != 206 || len(d.DHPublicKey) != 133 {
		t.Fatalf("%s with %d and %d bytes", d.Wrapping, len(d.EncryptedKey), len(d.DHPublicKey))
	}
	contract := must(vehicle.Unwrap(d))
	for i := range 5 { // more often than the TPM has room for objects or sessions
		sum := digest(crypto.SHA512, []byte{byte(i)})
		if !ecdsa.VerifyASN1(contract.Chain[0].PublicKey.(*ecdsa.PublicKey), sum, must(contract.Key.Sign(nil, sum, crypto.SHA512))) {
			t.Fatal("the TPM's signature does not verify")
		}
	}
	d.EncryptedKey = slices.Concat(d.EncryptedKey[:205], []byte{^d.EncryptedKey[205]})
	if _, err := vehicle.Unwrap(d); ReasonOf(err) != BadKey {
		t.Errorf("a damaged key: %v", err)
	}
}

func FuzzUnwrap(f *testing.F) {
	all := builtIns()
	for _, h := range all {
		d := must(h.Deliver(h.Credential(Provisioning).Chain))
		f.Add(string(d.Wrapping), d.DHPublicKey, d.EncryptedKey)
	}
	f.Fuzz(func(t *testing.T, wrapping string, dh, key []byte) {
		for _, h := range all {
			_, err := h.Credential(Provisioning).Unwrap(&Delivery{h.Credential(SECC).Chain, Wrapping(wrapping), dh, key})
			if ReasonOf(err) != BadKey {
				t.Errorf("a key for a certificate that it was not made for: %v", err)
			}
		}
	})
}
