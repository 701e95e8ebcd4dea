package rules

import (
	"crypto"
	"testing"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	msg2 "v2gbench/stack/message/iso2"
	msg20 "v2gbench/stack/message/iso20"
	"v2gbench/stack/message/xmldsig"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
	"v2gbench/stack/v2gtp"
)

// A contractTalk is a sound Plug and Charge session. A trial changes a part of it.
type contractTalk struct {
	*pki.Hierarchy
	change  func(exi.Message) // after signing
	install bool
	refuse  bool
}

func (c contractTalk) send(s *script, m exi.Message, key crypto.Signer) {
	m.SetSessionID([]byte{1, 2, 3, 4, 5, 6, 7, 8})
	if key != nil {
		if err := signature.Sign(m, key); err != nil {
			s.t.Fatal(err)
		}
	}
	if c.change != nil {
		c.change(m)
	}
	codec := message.ByName(m.Schema())
	if s.ahead[0] == m.Name() {
		s.ahead = s.ahead[1:]
	}
	s.wait(time.Millisecond).send(m.Name(), v2gtp.Append(nil, v2gtp.PayloadType(codec.PayloadType()), tlsMust(codec.Encode(m))))
}

func contractChain(chain pki.Chain) msg2.CertificateChainType {
	return msg2.CertificateChainType{Certificate: chain[0].Raw, SubCertificates: &msg2.SubCertificatesType{Certificate: chain[1:].DER()}}
}

func (c contractTalk) play(s *script) {
	s.start.Wall = time.Now()
	s.live(s.start.Role)
	contract, challenge := c.Credential(pki.Contract), make([]byte, 16)
	if c.Standard == pki.ISO20 {
		s.iso20().until("AuthorizationReq")
		c.send(s, &msg20.AuthorizationReq{SelectedAuthorizationService: msg20.Authorization_PnC, AReqAuthorizationMode: &msg20.PnC_AReqAuthorizationModeType{
			GenChallenge: challenge,
			ContractCertificateChain: msg20.ContractCertificateChainType{
				Certificate: contract.Chain[0].Raw, SubCertificates: msg20.SubCertificatesType{Certificate: contract.Chain[1:].DER()},
			},
		}}, contract.Key)
		s.say("AuthorizationRes", either(c.refuse, "ResponseCode=WARNING_CertificateValidationError", ""))
		return
	}
	s.iso2().secure(timeline.TLS12).with("PaymentServiceSelectionReq", "SelectedPaymentOption=Contract").until("AuthorizationReq")
	if c.install {
		vehicle, cps := c.Credential(pki.Provisioning), c.Credential(pki.CPS)
		request := tlsMust(msg2.Codec.New("CertificateInstallationReq")).(*msg2.CertificateInstallationReq)
		request.Id, request.OEMProvisioningCert = "", vehicle.Chain[0].Raw
		c.send(s, request, vehicle.Key)
		d := tlsMust(c.Deliver(vehicle.Chain))
		c.send(s, &msg2.CertificateInstallationRes{
			SAProvisioningCertificateChain: contractChain(cps.Chain), ContractSignatureCertChain: contractChain(d.Contract),
			ContractSignatureEncryptedPrivateKey: msg2.ContractSignatureEncryptedPrivateKeyType{Value: d.EncryptedKey},
			DHpublickey:                          msg2.DiffieHellmanPublickeyType{Value: d.DHPublicKey}, EMAID: msg2.EMAIDType{Value: d.Contract.ID()},
		}, cps.Key)
	}
	c.send(s, &msg2.PaymentDetailsReq{EMAID: contract.Chain.ID(), ContractSignatureCertChain: contractChain(contract.Chain)}, nil)
	c.send(s, &msg2.PaymentDetailsRes{GenChallenge: challenge}, nil)
	c.send(s, &msg2.AuthorizationReq{GenChallenge: challenge}, contract.Key)
	if s.say("AuthorizationRes", either(c.refuse, "ResponseCode=FAILED", "")); c.refuse {
		return
	}
	s.until("ChargeParameterDiscoveryRes")
	offer := tlsMust(msg2.Codec.Decode(s.encode("ChargeParameterDiscoveryRes",
		tuple+"SalesTariff.SalesTariffEntry[0].RelativeTimeInterval.start=0")[8:]))
	c.send(s, offer, c.Credential(pki.Tariff).Key)
}

func contractTrial(rule *Rule, flaw pki.Flaw, standards ...pki.Standard) {
	for _, standard := range standards {
		trial(rule, string(flaw)+"/"+string(standard), func(s *script, broken bool) {
			contractTalk{Hierarchy: tlsHierarchy(standard, pick(broken, flaw, "")), install: true}.play(s)
		})
	}
}

// changeTrial alters one kind of message on its way.
func changeTrial[M exi.Message](rule *Rule, name string, standard pki.Standard, change func(M, **xmldsig.SignatureType)) {
	trial(rule, name, func(s *script, broken bool) {
		contractTalk{Hierarchy: tlsHierarchy(standard), install: true, change: func(m exi.Message) {
			if typed, ok := m.(M); ok && broken {
				change(typed, message.Signature(m))
			}
		}}.play(s)
	})
}

func init() {
	const two, twenty = pki.ISO2, pki.ISO20
	type header = **xmldsig.SignatureType
	for _, flaw := range []pki.Flaw{"secc/wrong-domain", "secc/misordered", "secc/bad-signature", "secc/missing-sub-ca"} {
		tlsTrial(certificateChain, string(flaw), tlsFlawed(flaw), two, twenty)
	}
	tlsTrial(certificateChain, "vehicle", tlsFlawed("vehicle/outlives-issuer"), twenty)
	tlsTrial(certificateChain, "no certificate", func(t *tlsTalk) { t.charger.Chain[1] = []byte{0x30, 0} }, two)
	contractTrial(certificateChain, "contract/bad-signature", two, twenty)
	contractTrial(certificateChain, "cps/wrong-domain", two)
	tlsTrial(certificateValidity, "expired", tlsFlawed("secc/expired"), two, twenty)
	contractTrial(certificateValidity, "provisioning/not-yet-valid", two)
	tlsTrial(certificateSize, "oversize", tlsFlawed("secc/oversize"), two, twenty)
	tlsTrial(certificateAlgorithm, "P-256", func(t *tlsTalk) { t.charger = newTLSTalk(two).charger }, twenty)
	contractTrial(certificateProfile, "contract/outlives-issuer", two)
	tlsTrial(certificateAccepted, "revoked", tlsFlawed("secc/revoked-sub-ca"), two)
	tlsTrial(certificateAccepted, "no staples", tlsFlawed("secc/no-staples"), two)
	tlsTrial(certificateAccepted, "vehicle", tlsFlawed("vehicle/expired"), twenty)
	for _, standard := range []pki.Standard{two, twenty} {
		for rule, flaw := range map[*Rule]pki.Flaw{certificateAccepted: "contract/expired", signatureAccepted: "contract/wrong-key"} {
			trial(rule, "authorized/"+string(standard), func(s *script, broken bool) {
				contractTalk{Hierarchy: tlsHierarchy(standard, flaw), refuse: !broken}.play(s)
			})
		}
	}
	trial(certificateRefused, "revoked", func(s *script, broken bool) {
		contractTalk{Hierarchy: tlsHierarchy(two), change: func(m exi.Message) {
			if res, ok := m.(*msg2.PaymentDetailsRes); ok && broken {
				res.ResponseCode = msg2.ResponseCode_FAILED_CertificateRevoked
			}
		}}.play(s)
	})
	changeTrial(certificateIdentity, "another", two, func(m *msg2.PaymentDetailsReq, _ header) { m.EMAID = "ZZV2GC00000002" })
	changeTrial(certificateDelivery, "compressed", two, func(m *msg2.CertificateInstallationRes, _ header) { m.DHpublickey.Value = m.DHpublickey.Value[:33] })
	changeTrial(signatureMissing, "authorization", two, func(_ *msg2.AuthorizationReq, s header) { *s = nil })
	changeTrial(signatureMissing, "tariff", two, func(_ *msg2.ChargeParameterDiscoveryRes, s header) { *s = nil })
	changeTrial(signatureMissing, "-20", twenty, func(_ *msg20.AuthorizationReq, s header) { *s = nil })
	changeTrial(signatureReference, "digest", two, func(m *msg2.AuthorizationReq, _ header) { m.GenChallenge[0]++ })
	changeTrial(signatureReference, "uncovered", two, func(_ *msg2.CertificateInstallationRes, s header) {
		(*s).SignedInfo.Reference = (*s).SignedInfo.Reference[1:]
	})
	contractTrial(signatureValue, "contract/wrong-key", two, twenty)
	contractTrial(signatureValue, "provisioning/wrong-key", two)
	contractTrial(signatureValue, "cps/wrong-key", two)
	contractTrial(signatureValue, "tariff/wrong-key", two)
	changeTrial(signatureForm, "forbidden Id", two, func(_ *msg2.AuthorizationReq, s header) { (*s).SignedInfo.Id = new("x") })
	changeTrial(signatureForm, "no transform", two, func(_ *msg2.AuthorizationReq, s header) { (*s).SignedInfo.Reference[0].Transforms = nil })
	changeTrial(signatureForm, "SHA-256 under -20", twenty, func(_ *msg20.AuthorizationReq, s header) {
		(*s).SignedInfo.SignatureMethod.Algorithm = signature.AlgorithmsOf(pki.P256).Signature
	})
}

func TestSoundContractsRaiseNothing(t *testing.T) {
	store := tlsMust(pki.Open(pki.Options{}))
	for _, h := range []*pki.Hierarchy{store.ISO2, store.ISO20, store.Others[0]} {
		s := newScript(t)
		contractTalk{Hierarchy: h, install: true}.play(s)
		if found := tlsFindings(s.judge()); found != nil {
			t.Errorf("%s: %q", h.Folder(), found)
		}
	}
}

func TestARecordWithoutAClockJudgesNoDates(t *testing.T) {
	s := newScript(t)
	contractTalk{Hierarchy: tlsHierarchy(pki.ISO2, "contract/expired")}.play(s)
	s.start.Wall = time.Unix(120, 0)
	if found := tlsFindings(s.judge()); found != nil {
		t.Error(found)
	}
}

func TestASignatureLeftOverOnlyWarns(t *testing.T) {
	s, talk := newScript(t), contractTalk{Hierarchy: tlsHierarchy(pki.ISO2)}
	var earlier *xmldsig.SignatureType
	talk.change = func(m exi.Message) {
		if own := message.Signature(m); *own != nil {
			earlier = *own
		} else {
			*own = earlier
		}
	}
	talk.play(s)
	talk.send(s, &msg2.SessionStopReq{}, nil)
	if found := s.judge().of(signatureReference); len(found) != 1 || found[0].Verdict != Warn || found[0].Requirement != "V2G2-181" {
		t.Errorf("got %+v", found)
	}
}
