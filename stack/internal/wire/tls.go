package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"

	"v2gbench/stack"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls"
)

// Handshake is [v2gtls.Client] or [v2gtls.Server].
type Handshake func(context.Context, net.Conn, v2gtls.Config) (*v2gtls.Conn, error)

// Secure puts TLS on a connection that has not been started.
func (c *Conn) Secure(ctx context.Context, handshake Handshake, config v2gtls.Config) error {
	if c.options.Hooks.KeyLog != nil {
		config.KeyLog = c.options.Hooks.KeyLog
	}
	secured, err := handshake(ctx, c.tap, config)
	var unsupported *v2gtls.UnsupportedError
	switch {
	case errors.As(err, &unsupported):
		return &stack.Error{Kind: stack.ErrLocal, Err: err}
	case err != nil && pki.ReasonOf(err) != "":
		return &stack.Error{Kind: stack.ErrBreach, Err: err}
	case err != nil && c.tap.ended != nil:
		return &stack.Error{Kind: stack.ErrClosed, Err: err}
	case err != nil:
		return Classify(ctx, stack.ErrIncompatible, err)
	}
	c.stream, c.Facts, c.TLS = secured.Conn, secured.Facts, tls.VersionTLS12
	if c.Facts.Standard == pki.ISO20 {
		c.TLS = tls.VersionTLS13
	}
	if c.hooks.TLSEstablished != nil {
		c.hooks.TLSEstablished(now(), c.TLS, c.Facts.Suite)
	}
	return nil
}

// CheckTLS reports a mistake in an end's security settings. It limits TLS to the versions that the protocols use.
func CheckTLS(config *v2gtls.Config, security stack.Security, protocols []stack.Protocol) error {
	if config.PKI == nil && security == stack.TLSOn {
		return errors.New("TLS is on, but there are no certificates: set TLS.PKI")
	}
	if config.PKI == nil || security == stack.TLSOff {
		config.PKI = nil
		return nil
	}
	if len(config.Standards) == 0 {
		for _, p := range protocols {
			switch {
			case p == stack.ISO2 && config.PKI.ISO2 != nil:
				config.Standards = append([]pki.Standard{pki.ISO2}, config.Standards...)
			case p == stack.ISO20 && config.PKI.ISO20 != nil:
				config.Standards = append(config.Standards, pki.ISO20)
			}
		}
	}
	if len(config.Standards) > 0 {
		return config.Check()
	}
	if config.PKI = nil; security == stack.TLSOn {
		return errors.New("TLS is on, but no protocol in use has both TLS and certificates")
	}
	return nil
}
