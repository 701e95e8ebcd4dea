package signature_test

import (
	"fmt"
	"log"

	"v2gbench/stack/message/iso2"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
)

func Example() {
	store, err := pki.Open(pki.Options{})
	if err != nil {
		log.Fatal(err)
	}
	contract := store.ISO2.Credential(pki.Contract)
	request := &iso2.AuthorizationReq{GenChallenge: []byte("sixteen bytes...")}
	if err := signature.Sign(request, contract.Key); err != nil {
		log.Fatal(err)
	}
	fmt.Println(signature.Verify(request, contract.Chain[0]))

	request.GenChallenge[0]++
	fmt.Println(signature.Verify(request, contract.Chain[0]))
	// Output:
	// <nil>
	// a digest does not match: that of "#ID1"
}
