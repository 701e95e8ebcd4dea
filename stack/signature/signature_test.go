package signature

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/xmldsig"
	"v2gbench/stack/pki"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAnnexJ(t *testing.T) {
	var example struct {
		Key        string `json:"public_key_xy_hex"`
		Digest     string `json:"digest_hex"`
		SignedInfo string `json:"signed_info_hex"`
		Signature  string `json:"signature_hex"`
	}
	if err := json.Unmarshal(must(os.ReadFile(need.Shared(t, "reference/exi/signed/annex-j.json"))), &example); err != nil {
		t.Fatal(err)
	}
	m := &iso2.AuthorizationReq{GenChallenge: []byte("Some Random Data")}
	if err := Sign(m, must(pki.Open(pki.Options{})).ISO2.Credential(pki.Contract).Key); err != nil {
		t.Fatal(err)
	}
	s := m.Header.Signature
	if got := hex.EncodeToString(s.SignedInfo.Reference[0].DigestValue); got != example.Digest {
		t.Errorf("digest %s, want %s", got, example.Digest)
	}
	if got := hex.EncodeToString(must(xmldsig.Codec.EncodeFragment("SignedInfo", &s.SignedInfo))); got != example.SignedInfo {
		t.Errorf("SignedInfo %s, want %s", got, example.SignedInfo)
	}
	signer := &x509.Certificate{PublicKey: must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), must(hex.DecodeString("04"+example.Key))))}
	if err := Verify(m, signer); !errors.Is(err, ErrValue) {
		t.Errorf("our signature under the annex's key: %v", err)
	}
	s.SignatureValue.Value = must(hex.DecodeString(example.Signature))
	if err := Verify(m, signer); err != nil {
		t.Error(err)
	}
}

func TestForeignSignatures(t *testing.T) {
	rows := json.NewDecoder(bytes.NewReader(must(os.ReadFile(need.Shared(t, "reference/exi/signed/messages.jsonl")))))
	verified, rejected := 0, 0
	for rows.More() {
		var row struct {
			Name, Schema, Hex string
			Signer            []byte `json:"signer_certificate"`
			References        []struct {
				Matches bool `json:"digest_matches"`
			}
		}
		if err := rows.Decode(&row); err != nil {
			t.Fatal(err)
		}
		m := must(message.ByName(row.Schema).Decode(must(hex.DecodeString(row.Hex))))
		signer := must(pki.ParseCertificate(row.Signer))
		switch err := Verify(m, signer); {
		case row.References[0].Matches && err == nil:
			verified++
		case !row.References[0].Matches && errors.Is(err, ErrReference) && CheckValue(m, signer.PublicKey) == nil:
			rejected++
		default:
			t.Errorf("%s: %v", row.Name, err)
		}
	}
	if verified != 14 || rejected != 3 {
		t.Errorf("verified %d and rejected %d, want 14 and 3", verified, rejected)
	}
}

func signable(t testing.TB, standard pki.Standard) []exi.Message {
	t.Helper()
	minimal := func(codec *exi.Codec, names ...string) (all []exi.Message) {
		for _, name := range names {
			all = append(all, must(codec.New(name)))
		}
		for _, m := range all {
			for _, p := range partsOf(m) {
				if p.required != nil {
					*p.required = ""
				}
			}
		}
		return all
	}
	if standard == pki.ISO2 {
		all := minimal(iso2.Codec, "ChargeParameterDiscoveryRes", "MeteringReceiptReq",
			"CertificateInstallationReq", "CertificateInstallationRes", "CertificateUpdateReq", "CertificateUpdateRes")
		tuple := func(id uint8) iso2.SAScheduleTupleType {
			interval := &iso2.RelativeTimeIntervalType{}
			return iso2.SAScheduleTupleType{
				SAScheduleTupleID: id,
				PMaxSchedule:      iso2.PMaxScheduleType{PMaxScheduleEntry: []iso2.PMaxScheduleEntryType{{TimeInterval: interval}}},
				SalesTariff:       &iso2.SalesTariffType{SalesTariffID: id, SalesTariffEntry: []iso2.SalesTariffEntryType{{TimeInterval: interval}}},
			}
		}
		all[0].(*iso2.ChargeParameterDiscoveryRes).SASchedules = &iso2.SAScheduleListType{SAScheduleTuple: []iso2.SAScheduleTupleType{tuple(1), tuple(2)}}
		return append(all, &iso2.AuthorizationReq{GenChallenge: make([]byte, 16)})
	}
	all := minimal(iso20.Codec, "AuthorizationReq", "ScheduleExchangeRes", "CertificateInstallationReq", "CertificateInstallationRes", "MeteringConfirmationReq")
	all[0].(*iso20.AuthorizationReq).AReqAuthorizationMode = &iso20.PnC_AReqAuthorizationModeType{
		GenChallenge:             make([]byte, 16),
		ContractCertificateChain: iso20.ContractCertificateChainType{SubCertificates: iso20.SubCertificatesType{Certificate: [][]byte{{1}}}},
	}
	all[1].(*iso20.ScheduleExchangeRes).SEResControlMode = &iso20.Dynamic_SEResControlModeType{Schedule: &iso20.PriceLevelScheduleType{
		PriceScheduleID:           1,
		PriceLevelScheduleEntries: iso20.PriceLevelScheduleEntryListType{PriceLevelScheduleEntry: []iso20.PriceLevelScheduleEntryType{{}}},
	}}
	return all
}

func hierarchies() []*pki.Hierarchy {
	store := must(pki.Open(pki.Options{}))
	return slices.Concat(store.Hierarchies(pki.ISO2), store.Hierarchies(pki.ISO20))
}

func TestEveryMessageInEveryFamily(t *testing.T) {
	sizes := map[pki.Family][2]int{pki.P256: {32, 64}, pki.P521: {64, 132}, pki.Ed448: {114, 114}}
	for _, h := range hierarchies() {
		for _, m := range signable(t, h.Standard) {
			t.Run(h.Folder()+"/"+m.Name(), func(t *testing.T) {
				signer, codec := h.Credential(pki.Contract), message.ByName(m.Schema())
				if err := Verify(m, signer.Chain[0]); !Required(m) || !errors.Is(err, ErrUnsigned) {
					t.Fatalf("before signing: required %t, %v", Required(m), err)
				}
				if err := Sign(m, signer.Key); err != nil {
					t.Fatal(err)
				}
				received := must(codec.Decode(must(codec.Encode(m))))
				if err := Verify(received, signer.Chain[0]); err != nil {
					t.Error(err)
				}
				if err := Verify(received, signer.Chain[1]); !errors.Is(err, ErrValue) {
					t.Errorf("under another key: %v", err)
				}
				s := must(of(received))
				if got := [2]int{len(s.SignedInfo.Reference[0].DigestValue), len(s.SignatureValue.Value)}; got != sizes[h.Family] {
					t.Errorf("digest and value take %v bytes, want %v", got, sizes[h.Family])
				}
			})
		}
	}
}

func TestTampering(t *testing.T) {
	cps := hierarchies()[0].Credential(pki.CPS)
	type res = iso2.CertificateInstallationRes
	for name, tc := range map[string]struct {
		tamper func(*res, *xmldsig.SignedInfoType)
		want   error
	}{
		"content changed":   {func(m *res, _ *xmldsig.SignedInfoType) { m.EMAID.Value = "ZZV2GC00000002" }, ErrDigest},
		"reference dropped": {func(_ *res, s *xmldsig.SignedInfoType) { s.Reference = s.Reference[:3] }, ErrUncovered},
		"no URI":            {func(_ *res, s *xmldsig.SignedInfoType) { s.Reference[0].URI = nil }, ErrReference},
		"Id used twice": {func(m *res, _ *xmldsig.SignedInfoType) {
			m.SAProvisioningCertificateChain.Id = m.ContractSignatureCertChain.Id
		}, ErrReference},
		"references swapped": {func(_ *res, s *xmldsig.SignedInfoType) { slices.Reverse(s.Reference) }, ErrValue},
		"digest cut":         {func(_ *res, s *xmldsig.SignedInfoType) { s.Reference[0].DigestValue = s.Reference[0].DigestValue[:8] }, ErrDigest},
		"unknown digest":     {func(_ *res, s *xmldsig.SignedInfoType) { s.Reference[0].DigestMethod.Algorithm = "md5" }, ErrAlgorithm},
		"method of Ed448":    {func(_ *res, s *xmldsig.SignedInfoType) { s.SignatureMethod.Algorithm = suites[pki.Ed448].Signature }, ErrAlgorithm},
	} {
		m := signable(t, pki.ISO2)[3].(*res)
		if err := Sign(m, cps.Key); err != nil {
			t.Fatal(err)
		}
		tc.tamper(m, &m.Header.Signature.SignedInfo)
		if err := Verify(m, cps.Chain[0]); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

func TestSignedInfoInTheMessagesGrammar(t *testing.T) {
	signer, m := hierarchies()[1].Credential(pki.Contract), signable(t, pki.ISO20)[0]
	if err := Sign(m, signer.Key); err != nil {
		t.Fatal(err)
	}
	s := must(of(m))
	s.SignatureValue.Value = must(signValue(signer.Key, s.SignedInfo.SignatureMethod.Algorithm, must(iso20.Codec.EncodeFragment("SignedInfo", &s.SignedInfo))))
	if err := Verify(m, signer.Chain[0]); err != nil {
		t.Error(err)
	}
}

// The reference data has no Ed448 signature, so OpenSSL stands in for a foreign stack.
func TestEd448AgainstOpenSSL(t *testing.T) {
	openssl, dir := need.Tool(t, "openssl", "openssl"), t.TempDir()
	signer, m := hierarchies()[2].Credential(pki.Contract), signable(t, pki.ISO20)[0]
	if err := errors.Join(Sign(m, signer.Key), signer.Save(dir, "signer", "")); err != nil {
		t.Fatal(err)
	}
	s := must(of(m))
	run := func(input []byte, args ...string) []byte {
		if err := os.WriteFile(filepath.Join(dir, "in"), input, 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), openssl, args...)
		cmd.Dir = dir
		return must(cmd.Output())
	}
	reference := s.SignedInfo.Reference[0]
	fragment := must(referenced(iso20.Codec, must(iso20.Codec.Element(m)), reference))
	if theirs := run(fragment, "dgst", "-shake256", "-xoflen", "114", "-binary", "in"); !bytes.Equal(theirs, reference.DigestValue) {
		t.Errorf("digest %x, OpenSSL's %x", reference.DigestValue, theirs)
	}
	info := must(xmldsig.Codec.EncodeFragment("SignedInfo", &s.SignedInfo))
	if theirs := run(info, "pkeyutl", "-sign", "-rawin", "-inkey", "signer.key", "-in", "in"); !bytes.Equal(theirs, s.SignatureValue.Value) {
		t.Errorf("signature %x, OpenSSL's %x", s.SignatureValue.Value, theirs)
	}
}

func FuzzVerify(f *testing.F) {
	signer := hierarchies()[0].Credential(pki.Contract)
	for _, m := range signable(f, pki.ISO2) {
		if err := Sign(m, signer.Key); err != nil {
			f.Fatal(err)
		}
		f.Add(must(iso2.Codec.Encode(m)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := iso2.Codec.Decode(data); err == nil && Verify(m, signer.Chain[1]) == nil {
			t.Error("verifies under a key that signed nothing")
		}
	})
}
