package web

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
)

const (
	minToken, maxToken = 16, 512

	pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

// A guard decides which requests reach the bench.
type guard struct {
	locked bool // there is a token
	token  [sha256.Size]byte
	// pass is the cookie that lets a browser follow links to files. Browsers send a cookie to every port of a host, so
	// it is good for reading only, and the token cannot be had from it.
	pass  http.Cookie
	names []string // of this machine, in lower case
}

func newGuard(c Config, address *net.TCPAddr) (*guard, error) {
	g := &guard{locked: c.Token != "", token: sha256.Sum256([]byte(c.Token)), names: []string{"localhost"}}
	const give = "put one in a file for --token-file, or in V2GBENCH_TOKEN"
	switch {
	case !g.locked && !address.IP.IsLoopback():
		return nil, fmt.Errorf("--listen %s: other machines can reach that address, so it needs a token; %s", c.Listen, give)
	case !g.locked && len(c.Hosts) > 0:
		return nil, errors.New("--allow-host needs a token; " + give)
	case !g.locked:
		return g, nil
	case len(c.Token) < minToken || len(c.Token) > maxToken || strings.ContainsFunc(c.Token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, fmt.Errorf("the token must be one word of %d to %d ASCII characters; `openssl rand -hex 16` makes one", minToken, maxToken)
	}
	g.names = append(g.names, hostOf(c.Listen))
	for _, name := range c.Hosts {
		g.names = append(g.names, hostOf(name))
	}
	if name, err := os.Hostname(); err == nil {
		g.names = append(g.names, hostOf(name), hostOf(name)+".local")
	}
	mac := hmac.New(sha256.New, []byte(c.Token))
	mac.Write([]byte("v2gbench: read files"))
	sum := hex.EncodeToString(mac.Sum(nil))
	g.pass = http.Cookie{
		Name: "v2gbench-" + sum[:8], Value: sum[8:], Path: "/", HttpOnly: true, Secure: c.CertFile != "",
		SameSite: http.SameSiteLaxMode, // a link in a sandboxed report counts as cross-site
	}
	return g, nil
}

func hostOf(authority string) string {
	if host, _, err := net.SplitHostPort(authority); err == nil {
		authority = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(authority, "[]"), "."))
}

// knows reports whether a Host header means this machine. Any other name may have been rebound to our address.
func (g *guard) knows(authority string) bool {
	host := hostOf(authority)
	if ip, err := netip.ParseAddr(host); err == nil {
		return g.locked || ip.IsLoopback()
	}
	return host != "" && slices.Contains(g.names, host)
}

// crossSite reports whether a browser sent the request for another origin. Unlike http.CrossOriginProtection it
// covers reading too; only a link to the page or to a stored file may be followed from elsewhere.
func crossSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || !strings.EqualFold(u.Host, r.Host) {
			return true
		}
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "", "same-origin", "none":
		return false
	}
	link := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	return !link || r.URL.Path != "/" && !strings.HasPrefix(r.URL.Path, filesPath)
}

// screen stands before every route.
func (g *guard) screen(next http.Handler) http.Handler {
	return handler(func(w http.ResponseWriter, r *http.Request) error {
		h := w.Header()
		h.Set("Content-Security-Policy", pagePolicy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		switch {
		case !g.knows(r.Host):
			return refuse(http.StatusForbidden, "this bench does not go by the name %q; use its address, or start it with --allow-host", hostOf(r.Host))
		case crossSite(r):
			return refuse(http.StatusForbidden, "requests from other sites are refused")
		}
		next.ServeHTTP(w, r)
		return nil
	})
}

func (g *guard) authorise(w http.ResponseWriter, r *http.Request) error {
	if !g.locked {
		return nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Comparing hashes hides the token's length as well.
	if sum := sha256.Sum256([]byte(token)); strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(sum[:], g.token[:]) == 1 {
		return nil
	}
	if cookie, err := r.Cookie(g.pass.Name); err == nil && hmac.Equal([]byte(cookie.Value), []byte(g.pass.Value)) &&
		r.Method == http.MethodGet && (strings.HasPrefix(r.URL.Path, filesPath) || strings.HasPrefix(r.URL.Path, archivesPath)) {
		return nil
	}
	w.Header().Set("WWW-Authenticate", `Bearer realm="v2gbench"`)
	return refuse(http.StatusUnauthorized, "this bench needs its token: send the header Authorization: Bearer TOKEN, or enter it on the page at /")
}

func (g *guard) login(w http.ResponseWriter, _ *http.Request) error {
	if g.locked {
		http.SetCookie(w, &g.pass)
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
