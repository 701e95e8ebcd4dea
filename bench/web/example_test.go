package web_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"v2gbench/bench/web"
)

// A program shows its own job on the page, and a client stops it.
func ExampleServer_Begin() {
	ctx := context.Background()
	server, err := web.Listen(web.Config{Listen: "127.0.0.1:0", Attached: true})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close(ctx)
	job, err := server.Begin(ctx, nil, web.Description{Kind: web.Run, Name: "mine"})
	if err != nil {
		log.Fatal(err)
	}
	response, err := http.Post(server.URL()+"api/stop", "", nil)
	if err != nil {
		log.Fatal(err)
	}
	response.Body.Close()

	<-job.Stop()
	job.End("pass", nil)
	fmt.Println(response.Status)
	// Output: 200 OK
}
