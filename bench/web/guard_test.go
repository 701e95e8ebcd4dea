package web

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var everyRoute = []string{
	"GET /api/state", "GET /api/bench", "GET /api/events", "GET /api/timeline", "GET /api/jobs/1", "GET /api/runs", "GET /api/runs/a",
	"GET /metrics", "GET /runs/a/run.json", "GET /zip/a",
	"POST /api/jobs", "POST /api/stop", "POST /api/safe", "POST /api/release", "POST /api/prompts/1", "POST /api/login",
}

// None of these gets as far as a socket.
func TestRefusesToStart(t *testing.T) {
	for want, configs := range map[string][]Config{
		"needs a token": {{Listen: ":8118"}, {Listen: "0.0.0.0:8118"}, {Listen: "[::]:8118"}, {Listen: "192.0.2.1:8118"}, {Hosts: []string{"bench.test"}}},
		"one word of":   {{Token: "short"}, {Token: "two words, both of them long"}, {Token: strings.Repeat("x", maxToken+1)}},
		"HOST:PORT":     {{Listen: "8118"}},
		"in PEM":        {{CertFile: "none.pem"}, {KeyFile: "none.pem"}},
		"--library":     {{Library: "nowhere"}},
		"--interface":   {{Interface: "eth1"}},
		"no built-in":   {{Rigs: []string{"virtaul"}}},
	} {
		for _, c := range configs {
			if s, err := Listen(c); err == nil {
				s.Close(t.Context())
				t.Errorf("%+v was taken", c)
			} else if !strings.Contains(err.Error(), want) || c.Token != "" && strings.Contains(err.Error(), c.Token) {
				t.Errorf("%+v: %v", c, err)
			}
		}
	}
}

func TestEveryRouteNeedsTheToken(t *testing.T) {
	c := serve(t, Config{Token: token, Runs: write(t.TempDir(), "a/run.json", "{}")})
	cookie := c.send("POST /api/login", "").Cookies()[0]
	if !cookie.HttpOnly || strings.Contains(cookie.String(), token) {
		t.Errorf("cookie %v", cookie)
	}
	for _, route := range everyRoute {
		for _, wrong := range []string{"", "Bearer ", "Bearer " + token[1:], "Bearer " + token + "x", "Basic " + token, "Bearer " + cookie.Value} {
			c.want(401, route+"?token="+token, "", "Authorization: "+wrong)
		}
		status := 401
		if strings.Contains(route, " /runs/") || strings.Contains(route, " /zip/") {
			status = 200
		}
		c.want(status, route, "", "Authorization: ", "Cookie: "+cookie.Name+"="+cookie.Value)
		c.want(401, route, "", "Authorization: ", "Cookie: "+cookie.Name+"=guess")
	}
	if now := c.state(); now.Job != nil || now.Safe != nil {
		t.Errorf("a refused request had an effect: %+v", now)
	}
	c.want(200, "GET /", "", "Authorization: ")
}

func TestOtherSitesAndNamesAreRefused(t *testing.T) {
	for _, config := range []Config{{}, {Token: token, Hosts: []string{"Bench.Test"}}} {
		c := serve(t, config)
		for _, route := range append(everyRoute, "GET /", "GET /page/page.js") {
			for _, header := range []string{
				"Host: rebound.test:8118", "Host: localhost.rebound.test", "Host: 127.0.0.1.rebound.test",
				"Origin: http://other.test", "Origin: null", "Origin: http://127.0.0.1:1", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site",
			} {
				c.want(403, route, "", header)
			}
			c.want(403, route, "", "Host: rebound.test", "Origin: http://rebound.test", "Sec-Fetch-Site: same-origin")
			if strings.Contains(route, "/api/") {
				c.want(403, route, "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document")
			}
		}
		c.want(200, "GET /", "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document")
		c.want(200, "POST /api/stop", "", "Origin: "+strings.TrimSuffix(c.URL(), "/"), "Sec-Fetch-Site: same-origin")
		for _, host := range []string{"localhost:9000", "LOCALHOST.", "[::1]:8118"} {
			c.want(200, "GET /api/state", "", "Host: "+host)
		}
		for _, host := range []string{"bench.test:8118", "192.0.2.1:8118", must(os.Hostname()) + ".local"} {
			c.want(map[string]int{"": 403, token: 200}[config.Token], "GET /api/state", "", "Host: "+host)
		}
		if now := c.state(); now.Job != nil || now.Safe != nil {
			t.Errorf("a refused request had an effect: %+v", now)
		}
		has(t, c.send("GET /", "").Header.Get("Content-Security-Policy"), "frame-ancestors 'none'", "script-src 'self';")
	}
}

func TestTLS(t *testing.T) {
	lender := httptest.NewTLSServer(nil) // of its certificate for 127.0.0.1
	defer lender.Close()
	pair := lender.TLS.Certificates[0]
	dir := write(t.TempDir(),
		"cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})),
		"key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})))
	c := serve(t, Config{Token: token, CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")})
	c.web = lender.Client()
	response := c.send("POST /api/login", "")
	if response.TLS == nil || response.TLS.Version != tls.VersionTLS13 || !response.Cookies()[0].Secure {
		t.Errorf("%s: %+v", c.URL(), response)
	}
}

func TestAJobTakesOnlyNames(t *testing.T) {
	dir := write(t.TempDir(), "library/vehicles/mine.toml", `base = "dc"`, "library/vehicles/.hidden.toml", "", "outside.toml", `base = "dc"`)
	c := serve(t, Config{Library: filepath.Join(dir, "library")})
	for _, field := range []string{"rig", "profile", "dut", "case", "suite", "plan"} {
		for _, name := range []string{filepath.Join(dir, "outside.toml"), "../../outside", "mine.toml", ".hidden", "web.go", "*", "network"} {
			has(t, c.want(400, "POST /api/jobs", fmt.Sprintf(`{"kind": "soak", %q: %q}`, field, name)), field+": this bench offers no")
		}
	}
	for _, field := range []string{"set", "interface", "out", "reset", "safety", "max_voltage", "library"} {
		has(t, c.want(400, "POST /api/jobs", fmt.Sprintf(`{%q: "x"}`, field)), "unknown field")
	}
	for body, want := range map[string]string{
		`{"tls": "on\"\nsafety.max_voltage=1"}`: "tls: there is no", `{"protocols": ["['din']"]}`: "protocols: there is no",
		`{"role": "car"}`: "role:", `{"kind": "shell"}`: "kind:", `{"cycles": 3}`: "go with", `{"kind": "suite"}`: "takes a suite",
		`{"kind": "soak", "only": ["*"]}`: "name one", `{"kind": "soak", "suite": "smoke", "only": ["nothing"]}`: "fits no case",
		`{"kind": "soak", "cycles": -1}`: "negative", `{"charge_time": 5}`: "charge_time", `{"charge_time": "soon"}`: "not a time",
		`{"dut_name": "a\nb"}`: "one line", `{"role": "secc", "profile": "mine"}`: "offers no",
		`{} {}`: "one JSON object", `{`: "the body", `[]`: "the body", strings.Repeat("[", maxBody): "the body",
	} {
		has(t, c.want(400, "POST /api/jobs", body), want)
	}
	has(t, c.want(405, "GET /api/safe", ""), `{"error":"this route takes POST"}`)
	has(t, c.want(404, "POST /api/start", ""), `{"error":"there is no such route`)
	c.want(413, "POST /api/jobs", `{"dut_name": "`+strings.Repeat("x", maxBody)+`"}`)
	c.want(431, "GET /api/state", "", "Padding: "+strings.Repeat("x", 2*maxHeader))
	if _, err := os.Stat(c.config.Runs); err == nil || c.state().Job != nil {
		t.Error("a refused job left something behind")
	}
	has(t, c.want(200, "GET /api/bench", ""), `"name":"mine"`, `"name":"example"`, `"name":"smoke"`, `"virtual":true`)
}

func TestACrowdCannotKeepTheSafeStateOut(t *testing.T) {
	c := serve(t, Config{Token: token})
	var stream io.Reader
	for range maxWaiting {
		stream = c.send("GET /api/events", "").Body
	}
	c.want(503, "GET /api/events", "")
	var silent []net.Conn
	for range 2 * maxConnections {
		conn := must(net.Dial("tcp", strings.Trim(strings.TrimPrefix(c.URL(), "http:"), "/")))
		defer conn.Close()
		silent = append(silent, conn)
	}
	c.web = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	c.want(200, "POST /api/safe", "")

	must(0, silent[0].SetReadDeadline(time.Now().Add(patience/2)))
	if _, err := silent[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest silent connection was kept: %v", err)
	}
	for e := range events(stream) {
		if parse[state](e.data).Safe != nil {
			return
		}
	}
	t.Error("a client with the token lost its stream")
}

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{`{}`, `{"kind":"soak","for":"1h","seed":1}`, `{"profile":"../dc","protocols":["din"]}`, "\ufeff{\"dut\":\"AC\"}"} {
		f.Add([]byte(seed))
	}
	c := must(newCatalog(Config{}))
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := decode[request](body)
		if err != nil {
			return
		}
		if o, err := c.resolve(r); err == nil {
			if files := o.options.Rig + o.options.Profile + o.options.DUT + o.Suite + o.Plan; strings.ContainsAny(files, "./") || len(o.options.Set) > 0 {
				t.Errorf("%s gives %+v", body, o)
			}
		}
	})
}
