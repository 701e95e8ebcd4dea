package evcc

import (
	"context"
	"errors"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

type plugAndCharge struct{}

var errNoTLS = errors.New("this vehicle has no root certificate for TLS")

func (s *session) canTLS() bool                 { return false }
func (s *session) hasContract() bool            { return false }
func (s *session) secure(context.Context) error { return errNoTLS }
func (s *session) checkSecurity() error {
	if s.Security == stack.TLSOn {
		return errNoTLS
	}
	return nil
}
func (s *sequence) mayUseContract() bool                                 { return false }
func (s *sequence) certificateSet() int16                                { return 0 }
func (s *sequence) settleContract()                                      {}
func (s *sequence) presentContract() error                               { return nil }
func (s *sequence) trustsTariffs(*iso2.ChargeParameterDiscoveryRes) bool { return true }
func (s *sequence) signer(dialect.Step) func(exi.Message) error          { return nil }
func (s *sequence) buildContract(step dialect.Step) iso2.Message {
	if step == dialect.Authorization {
		return &iso2.AuthorizationReq{}
	}
	return nil
}
