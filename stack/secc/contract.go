package secc

import (
	"context"
	"errors"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/iso2"
)

type plugAndCharge struct{}

var errNoTLS = errors.New("this charger has no certificate for TLS")

func (s *session) canTLS() bool                             { return false }
func (s *session) secure(context.Context, *wire.Conn) error { return errNoTLS }
func (s *session) checkSecurity() error {
	if s.Security == stack.TLSOn {
		return errNoTLS
	}
	return nil
}
func (s *sequence) takesContracts() bool                                { return false }
func (s *sequence) issuesContracts() bool                               { return false }
func (s *sequence) wantsReceipt() bool                                  { return false }
func (s *sequence) handleContract(iso2.Message) error                   { return errNoTLS }
func (s *sequence) authorizeContract(*iso2.AuthorizationReq) error      { return errNoTLS }
func (s *sequence) buildContract(dialect.Step) iso2.Message             { return nil }
func (s *sequence) signer(dialect.Step, string) func(exi.Message) error { return nil }
