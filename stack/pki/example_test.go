package pki_test

import (
	"fmt"
	"log"
	"time"

	"v2gbench/stack/pki"
)

// A vehicle with an expired contract is refused, asks for a new one, and is accepted.
func Example() {
	vehicle, err := pki.Open(pki.Options{Flaws: []pki.Flaw{"contract/expired"}})
	if err != nil {
		log.Fatal(err)
	}
	charger, err := pki.Open(pki.Options{})
	if err != nil {
		log.Fatal(err)
	}
	_, err = charger.ISO2.Verify(pki.Contract, vehicle.ISO2.Credential(pki.Contract).Chain, time.Now())
	fmt.Println(pki.ReasonOf(err).ResponseCode(pki.ISO2, pki.Contract))

	provisioning := vehicle.ISO2.Credential(pki.Provisioning)
	delivery, err := charger.ISO2.Install(provisioning.Chain, time.Now())
	if err != nil {
		log.Fatal(err)
	}
	contract, err := provisioning.Unwrap(delivery)
	if err != nil {
		log.Fatal(err)
	}
	_, err = charger.ISO2.Verify(pki.Contract, contract.Chain, time.Now())
	fmt.Println(contract.Chain.ID(), err)
	// Output:
	// FAILED_CertificateExpired
	// ZZV2GC00000001 <nil>
}
