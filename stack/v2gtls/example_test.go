package v2gtls_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls"
)

// One charger serves an ISO 15118-2 vehicle and a -20 one.
func Example() {
	store, err := pki.Open(pki.Options{})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	for _, standard := range []pki.Standard{pki.ISO2, pki.ISO20} {
		go func() {
			if charger, err := listener.Accept(); err == nil {
				defer charger.Close()
				_, _ = v2gtls.Server(context.Background(), charger, v2gtls.Config{PKI: store})
			}
		}()
		vehicle, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			log.Fatal(err)
		}
		conn, err := v2gtls.Client(context.Background(), vehicle, v2gtls.Config{PKI: store, Standards: []pki.Standard{standard}})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(conn.Facts.Version(), conn.Facts.Peer[0].Issuer.CommonName)
		vehicle.Close()
	}
	// Output:
	// 1.2 CPO Sub-CA 2
	// 1.3 CPO Sub-CA 2
}
