package stack_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls"
)

func store(t *testing.T, options pki.Options) *pki.Store {
	t.Helper()
	s, err := pki.Open(options)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// withContract returns a pair that can do Plug and Charge. The flaws are in the certificates of both ends.
func withContract(t *testing.T, use evcc.ContractUse, flaws ...pki.Flaw) *pair {
	t.Helper()
	p := newPair(stack.DIN, stack.ISO2)
	p.EV.TLS.PKI = store(t, pki.Options{Flaws: flaws})
	p.EVSE.TLS.PKI, p.EV.Contract, p.EVSE.Contracts, p.evse.Authorized = p.EV.TLS.PKI, use, true, false
	return p
}

type keyLog struct {
	sync.Mutex
	lines bytes.Buffer
}

func (k *keyLog) Write(p []byte) (int, error) {
	k.Lock()
	defer k.Unlock()
	return k.lines.Write(p)
}

func TestSecurityNegotiation(t *testing.T) {
	const auto, on, off = stack.TLSAuto, stack.TLSOn, stack.TLSOff
	for _, c := range []struct {
		ev, evse stack.Security
		want     string
	}{
		{auto, auto, "iso2 tls contract"}, {on, on, "iso2 tls contract"}, {auto, off, "din"}, {off, auto, "din"}, {on, off, ""}, {off, on, ""},
	} {
		bubble(t, fmt.Sprint(c.ev, c.evse), func(t *testing.T) {
			p := withContract(t, evcc.UseContract)
			var keys keyLog
			p.EV.Security, p.EVSE.Security, p.evse.Authorized, p.EV.Hooks.KeyLog = c.ev, c.evse, true, &keys
			if c.want == "" {
				failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrIncompatible, "")
				return
			}
			secure := strings.Contains(c.want, "tls")
			equal(t, "protocol", string(p.succeeds(t).evResult.Protocol), strings.Fields(c.want)[0])
			equal(t, "TLS 1.2", p.evseResult.TLS == tls.VersionTLS12, secure)
			equal(t, "contract", p.evseResult.Contract, secure)
			equal(t, "key log", strings.HasPrefix(keys.lines.String(), "CLIENT_RANDOM"), secure)
			equal(t, "closes", fmt.Sprint(p.closes), "[ev FIN evse FIN]")
		})
	}
	bubble(t, "no contract is offered over plain TCP", func(t *testing.T) {
		p := withContract(t, evcc.UseContract)
		p.EV.Security, p.EV.Protocols, p.EVSE.Internet, p.evse.Authorized = off, []stack.Protocol{stack.ISO2}, true, true
		m := all[*iso2.ServiceDiscoveryRes](p.succeeds(t))[0]
		equal(t, "offer", fmt.Sprint(m.PaymentOptionList, m.ServiceList), "{[ExternalPayment]} <nil>")
	})
	bubble(t, "a bad charger certificate", func(t *testing.T) {
		p := withContract(t, evcc.UseContract, "secc/expired")
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrBreach, "")
		equal(t, "reason", pki.ReasonOf(p.evErr), pki.Expired)
		if p.evseErr == nil || p.evseTook > 5*time.Second {
			t.Errorf("charger: %v after %v", p.evseErr, p.evseTook)
		}
	})
}

func TestPlugAndCharge(t *testing.T) {
	const start, rest = "SessionSetup ServiceDiscovery ", "PaymentDetails Authorization ChargeParameterDiscovery " + dcPower + dcEnd
	for use, want := range map[evcc.ContractUse]string{
		evcc.UseContract:     "PaymentServiceSelection ",
		evcc.InstallContract: "ServiceDetail PaymentServiceSelection CertificateInstallation ",
		evcc.UpdateContract:  "ServiceDetail PaymentServiceSelection CertificateUpdate ",
	} {
		bubble(t, want, func(t *testing.T) {
			p := withContract(t, use)
			equal(t, "requests", p.succeeds(t).requests(), start+want+rest)
			if installed := p.evResult.Installed; (installed != nil) != (use != evcc.UseContract) {
				t.Errorf("installed: %v", installed)
			} else if installed != nil && !bytes.Equal(all[*iso2.PaymentDetailsReq](p)[0].ContractSignatureCertChain.Certificate, installed.Chain[0].Raw) {
				t.Error("it did not pay with the new contract")
			}
		})
	}
	bubble(t, "receipts", func(t *testing.T) {
		for _, p := range []*pair{withContract(t, evcc.UseContract), withContract(t, evcc.UseContract).alternating()} {
			p.EVSE.Receipts, p.loops = time.Second, 25
			equal(t, "receipts", len(all[*iso2.MeteringReceiptRes](p.succeeds(t))), 3)
		}
	})
	bubble(t, "the old contract pays when its update is refused", func(t *testing.T) {
		p := withContract(t, evcc.UpdateContract)
		p.EV.Injector.Edit = editing(func(m *iso2.CertificateUpdateReq) { m.EMAID = "DEXYZ123456789" })
		equal(t, "requests", p.succeeds(t).requests(), start+"ServiceDetail PaymentServiceSelection CertificateUpdate "+rest)
		if m := all[*iso2.CertificateUpdateRes](p)[0]; !strings.HasPrefix(m.GetResponseCode(), "FAILED") || p.evResult.Installed != nil || !p.evseResult.Contract {
			t.Errorf("%s; installed %v", m.GetResponseCode(), p.evResult.Installed)
		}
	})
	bubble(t, "a contract that expires soon", func(t *testing.T) {
		p := withContract(t, evcc.UseContract, "contract/expires-soon")
		equal(t, "code", all[*iso2.PaymentDetailsRes](p.succeeds(t))[0].GetResponseCode(), "OK_CertificateExpiresSoon")
	})
	bubble(t, "a lenient charger takes a foreign root", func(t *testing.T) {
		p := withContract(t, evcc.UseContract, "contract/wrong-root")
		p.EVSE.TLS.Policy = v2gtls.Lenient
		p.succeeds(t)
	})
	bubble(t, "a resumed session keeps its payment", func(t *testing.T) {
		first, p := withContract(t, evcc.InstallContract), withContract(t, evcc.InstallContract)
		first.at["CurrentDemandRes"] = func() { first.ev.Wish = stack.Pause }
		first.succeeds(t)
		p.EV.Resume, p.EVSE.Resume = first.evResult.Paused, first.evseResult.Paused
		equal(t, "requests", p.succeeds(t).requests(), start+"PaymentServiceSelection "+rest)
		equal(t, "payments", fmt.Sprint(all[*iso2.ServiceDiscoveryRes](p)[0].PaymentOptionList), "{[Contract]}")
	})
}

func TestCertificateCodes(t *testing.T) {
	for _, c := range []struct {
		use  evcc.ContractUse
		flaw pki.Flaw
		code string
	}{
		{evcc.UseContract, "contract/expired", "FAILED_CertificateExpired"},
		{evcc.UseContract, "contract/not-yet-valid", "FAILED_CertificateExpired"},
		{evcc.UseContract, "contract/revoked", "FAILED_CertificateRevoked"},
		{evcc.UseContract, "contract/misordered", "FAILED_CertChainError"},
		{evcc.UseContract, "contract/wrong-key", "FAILED_SignatureError"},
		{evcc.UpdateContract, "contract/expired", "FAILED_CertificateExpired"},
		{evcc.UpdateContract, "contract/revoked", "FAILED_CertificateRevoked"},
		{evcc.UpdateContract, "contract/wrong-root", "FAILED_CertChainError"},
		{evcc.InstallContract, "provisioning/expired", "FAILED_CertificateExpired"},
		{evcc.InstallContract, "provisioning/revoked", "FAILED_CertificateRevoked"},
		{evcc.InstallContract, "provisioning/wrong-key", "FAILED_SignatureError"},
	} {
		bubble(t, fmt.Sprint(c.use, c.flaw), func(t *testing.T) { withContract(t, c.use, c.flaw).refusedWith(t, stack.ErrBreach, c.code) })
	}
	for code, use := range map[string]evcc.ContractUse{
		"FAILED_NoCertificateAvailable": evcc.InstallContract, "FAILED_ContractCanceled": evcc.UpdateContract,
		"FAILED_CertificateNotAllowedAtThisEVSE": evcc.UseContract,
	} {
		bubble(t, code, func(t *testing.T) {
			p := withContract(t, use)
			accounts := map[evcc.ContractUse]pki.Accounts{
				evcc.InstallContract: {PCIDs: []string{"OTHER"}}, evcc.UseContract: {Providers: []string{"XX"}},
				evcc.UpdateContract: {Canceled: []string{p.EV.TLS.PKI.ISO2.Credential(pki.Contract).Chain.ID()}},
			}
			p.EVSE.TLS.PKI = store(t, pki.Options{Accounts: accounts[use]})
			p.refusedWith(t, stack.ErrFailed, code)
		})
	}
}

func TestSignatures(t *testing.T) {
	for code, injector := range map[string]stack.Injector{
		"FAILED_ChallengeInvalid": {Edit: editing(func(m *iso2.AuthorizationReq) { m.GenChallenge = make([]byte, 16) })},
		"FAILED_SignatureError":   {Tamper: editing(func(m *iso2.AuthorizationReq) { m.Header.Signature = nil })},
		"FAILED_MeteringSignatureNotValid": {
			Edit: editing(func(m *iso2.MeteringReceiptReq) { m.MeterInfo.MeterReading = new(uint64(0)) }),
		},
		"FAILED_ServiceIDInvalid": {Edit: editing(func(m *iso2.ServiceDetailReq) { m.ServiceID = 9 })},
		"FAILED_NoChargeServiceSelected": {Edit: editing(func(m *iso2.PaymentServiceSelectionReq) {
			m.SelectedServiceList.SelectedService = m.SelectedServiceList.SelectedService[1:]
		})},
	} {
		bubble(t, code, func(t *testing.T) {
			p := withContract(t, evcc.UseContract)
			p.EV.Injector, p.EVSE.Receipts, p.EV.Internet, p.EVSE.Internet = injector, time.Second, true, true
			p.refusedWith(t, stack.ErrBreach, code)
		})
	}
	bubble(t, "a delivery that was changed", func(t *testing.T) {
		p := withContract(t, evcc.InstallContract)
		p.EVSE.Injector.Tamper = editing(func(m *iso2.CertificateInstallationRes) { m.EMAID.Value = "DEXYZ123456789" })
		failed(t, "vehicle", p.run(t.Context()).evErr, stack.ErrBreach, "")
	})
	bubble(t, "a delivery from the wrong signer", func(t *testing.T) {
		p := withContract(t, evcc.InstallContract, "cps/wrong-domain")
		equal(t, "reason", pki.ReasonOf(p.run(t.Context()).evErr), pki.WrongDomain)
	})
	for forged, want := range map[bool]uint8{false: 2, true: 1} {
		bubble(t, fmt.Sprint("tariff forged ", forged), func(t *testing.T) {
			p := withContract(t, evcc.UseContract)
			p.EV.Cheapest, p.EVSE.Schedules = true, []stack.Schedule{
				{Priced: true, Slots: []stack.Slot{{MaxWatts: 9e3, PriceLevel: 2}}}, {Priced: true, Slots: []stack.Slot{{MaxWatts: 5e3, PriceLevel: 1}}},
			}
			p.EVSE.Injector.Tamper = editing(func(m *iso2.ChargeParameterDiscoveryRes) {
				if forged {
					m.SASchedules.(*iso2.SAScheduleListType).SAScheduleTuple[1].SalesTariff.SalesTariffID = 77
				}
			})
			equal(t, "tuple", all[*iso2.PowerDeliveryReq](p.succeeds(t))[0].SAScheduleTupleID, want)
		})
	}
}

func TestInternetService(t *testing.T) {
	bubble(t, "Table 107", func(t *testing.T) {
		p := withContract(t, evcc.NoContract)
		p.EV.Internet, p.EVSE.Internet, p.evse.Authorized = true, true, true
		sets := all[*iso2.ServiceDetailRes](p.succeeds(t))[0].ServiceParameterList.ParameterSet
		equal(t, "sets", fmt.Sprint(sets[3]), "{4 [{Protocol https} {Port 443}]}")
		equal(t, "selected", all[*iso2.PaymentServiceSelectionReq](p)[0].SelectedServiceList.SelectedService[1].ServiceID, 3)
	})
}
