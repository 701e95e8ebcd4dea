// Package web is the bench's live page, its JSON API with an event stream, and its Prometheus metrics.
// It starts work only by the names of what is on the bench, and no client can hold a session up.
package web

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"
)

// DefaultAddress is where the bench listens unless it is told otherwise.
const DefaultAddress = "127.0.0.1:8118"

// Config says where to listen, and what is on the bench.
type Config struct {
	Listen string // host:port; any host but loopback needs a Token
	Token  string
	// CertFile and KeyFile are PEM files that switch TLS on.
	CertFile, KeyFile string
	// Hosts are further names by which clients reach this machine.
	Hosts []string

	// Runs is the folder of past runs, and of new ones. With Only, no run in it but that one is served.
	Runs, Only string
	// Rigs are the built-ins and files on offer, the default first. Interface is for those that are not emulated.
	Rigs      []string
	Interface string
	// Set holds KEY=VALUE settings for every job.
	Set []string
	// Library is a folder whose rigs/, vehicles/, chargers/, cases/, suites/ and plans/ are offered beside the built-ins.
	Library string
	// Reset, if set, is a shell command that brings the device under test back to idle before each case and cycle.
	Reset string
	// Attached says that the program brings its own job, by [Server.Begin], and that clients may start none.
	Attached bool

	Version string
	// Log gets a line for each command, with its sender.
	Log io.Writer
}

// A Server serves one bench, which does one job at a time.
type Server struct {
	config  Config
	url     string
	guard   *guard
	lobby   lobby
	catalog *catalog
	archive *archive
	stream  *stream
	metrics *metrics
	http    *http.Server
	closed  chan struct{}
	logs    chan string

	starting sync.Mutex // one request at a time loads a job

	mu       sync.Mutex
	jobs     []*Job // the latest last
	session  *liveSession
	sessions int
	prompts  []*prompt
	asked    int
	safe     *safeState // while the bench is held
	closing  bool
	lastLook time.Time
}

// Listen checks the configuration, and serves until Close. It opens no device.
func Listen(c Config) (*Server, error) {
	c.Listen, c.Runs = cmp.Or(c.Listen, DefaultAddress), cmp.Or(c.Runs, "runs")
	address, err := net.ResolveTCPAddr("tcp", c.Listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w; write HOST:PORT, such as %s", err, DefaultAddress)
	}
	s := &Server{config: c, stream: newStream(), closed: make(chan struct{}), logs: make(chan string, 100)}
	s.archive, s.metrics = &archive{dir: c.Runs, only: c.Only}, newMetrics(s)
	if s.guard, err = newGuard(c, address); err != nil {
		return nil, err
	}
	if s.catalog, err = newCatalog(c); err != nil {
		return nil, err
	}
	listener, err := s.listen(address)
	if err != nil {
		return nil, err
	}
	s.http = &http.Server{
		Handler: s.guard.screen(s.routes()), ConnContext: s.lobby.enter, ConnState: s.lobby.track,
		ReadTimeout: patience, WriteTimeout: patience, IdleTimeout: time.Minute, MaxHeaderBytes: maxHeader,
		ErrorLog: log.New(io.Discard, "", 0), // strangers' failed handshakes would flood a run's output
	}
	if !c.Attached {
		go builtInCases() // now, and not when a page is first opened in the middle of a session
	}
	go s.writeLog()
	go func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.logf("The page is no longer served: %v.", err)
		}
	}()
	return s, nil
}

func (s *Server) listen(address *net.TCPAddr) (net.Listener, error) {
	var secure *tls.Config
	if c := s.config; c.CertFile != "" || c.KeyFile != "" {
		pair, err := tls.LoadX509KeyPair(c.CertFile, cmp.Or(c.KeyFile, c.CertFile))
		if err != nil {
			return nil, fmt.Errorf("--listen-cert %q and --listen-key %q must be a certificate and its key in PEM: %w", c.CertFile, c.KeyFile, err)
		}
		secure = &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --listen", err)
	}
	bound := listener.Addr().(*net.TCPAddr)
	host := bound.IP.String()
	if bound.IP.IsUnspecified() {
		host = "localhost"
	}
	s.url = "://" + net.JoinHostPort(host, fmt.Sprint(bound.Port)) + "/"
	if secure == nil {
		s.url = "http" + s.url
		if !bound.IP.IsLoopback() {
			s.logf("Warning: without --listen-cert the token crosses the network in the clear.")
		}
		return listener, nil
	}
	s.url = "https" + s.url
	return tls.NewListener(listener, secure), nil
}

// URL is the address of the page. It holds no token.
func (s *Server) URL() string { return s.url }

// Close ends any job in good order, waits for it, and stops serving. The end of ctx opens the power path at once.
func (s *Server) Close(ctx context.Context) {
	s.mu.Lock()
	again, job := s.closing, s.running()
	s.closing = true
	watched := time.Since(s.lastLook) < 2*time.Second
	s.mu.Unlock()
	if again {
		return
	}
	if job != nil {
		job.askToStop()
		defer context.AfterFunc(ctx, func() { job.abort(context.Cause(ctx)) })()
		<-job.ended
	}
	s.settle()
	defer s.settle() // one more may be asked for until the last moment
	if watched && (job != nil || s.config.Attached) {
		time.Sleep(time.Second) // for an open page to learn the verdict
	}
	close(s.closed)
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if s.http.Shutdown(grace) != nil {
		s.http.Close()
	}
}

// settle waits until any switching off is done.
func (s *Server) settle() {
	s.mu.Lock()
	safe := s.safe
	s.mu.Unlock()
	if safe != nil {
		<-safe.settled
	}
}

// logf never waits: a terminal that is stuck must not hold up a command.
func (s *Server) logf(format string, args ...any) {
	select {
	case s.logs <- fmt.Sprintf(format, args...):
	default:
	}
}

func (s *Server) writeLog() {
	for {
		select {
		case line := <-s.logs:
			if s.config.Log != nil {
				fmt.Fprintln(s.config.Log, line)
			}
		case <-s.closed:
			return
		}
	}
}
