package seat

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"v2gbench/plc/slac"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/message"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls"
)

// This file turns the keys that both kinds of profile have into the settings of the lower layers.

// Check finds the mistakes of a profile that only those layers know of.
func Check(p *profiles.Party) error {
	_, err := slacConfig(p)
	errs := []error{err, checkFields(&p.Header, p.Fields)}
	for _, q := range p.ActiveQuirks() {
		errs = append(errs, checkFields(&q.Header, q.Fields))
	}
	for i, flaw := range p.Certificates.Flaws {
		if err := pki.Flaw(flaw).Check(); err != nil {
			errs = append(errs, p.Errorf(fmt.Sprintf("certificates.flaws.%d", i+1), "%v", err))
		}
	}
	if errors.Join(errs...) == nil && (p.Certificates.Folder != "" || departs(p.Certificates) || p.Certificates.MaxFragment != 0) {
		config, err := tlsConfig(p, "")
		if err == nil {
			err = config.Check()
		}
		if lacking, ok := errors.AsType[*v2gtls.UnsupportedError](err); ok { // a case is skipped on this one
			errs = append(errs, fmt.Errorf("%w: %w", p.Errorf("certificates", "these need the full TLS profile"), lacking))
		} else if err != nil {
			errs = append(errs, p.Errorf("certificates", "%v", err))
		}
	}
	return errors.Join(errs...)
}

// MessageNames lists the messages of all protocols.
func MessageNames() (names []string) {
	for _, codec := range message.Codecs() {
		names = append(names, codec.Messages()...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// CheckPairs checks a table whose keys name pairs of messages, such as CurrentDemand, and mends their spelling.
func CheckPairs(p *profiles.Party, key string, table map[string]profiles.Duration) error {
	var pairs []string
	for _, name := range MessageNames() {
		if pair, ok := strings.CutSuffix(name, "Req"); ok {
			pairs = append(pairs, pair)
		}
	}
	for _, written := range slices.Sorted(maps.Keys(table)) {
		pair, err := p.OneOf(key+"."+strings.ToLower(written), written, pairs)
		if err != nil {
			return err
		}
		d := table[written]
		delete(table, written)
		table[pair] = d
	}
	return nil
}

// Durations converts a table of times.
func Durations(table map[string]profiles.Duration) map[string]time.Duration {
	converted := make(map[string]time.Duration, len(table))
	for name, d := range table {
		converted[name] = d.Time()
	}
	return converted
}

func slacConfig(p *profiles.Party) (slac.Config, error) {
	c := slac.Config{Strict: p.Strict}
	for _, level := range p.SLAC.AmplitudeMap {
		c.AmplitudeMap = append(c.AmplitudeMap, uint8(level))
	}
	for name, d := range p.SLAC.Timers {
		if err := c.Timers.Set(name, d.Time()); err != nil {
			return c, p.Errorf("slac.timers."+strings.ToLower(name), "%v", err)
		}
	}
	return c, nil
}

// Protocols returns a profile's protocols.
func Protocols(p *profiles.Party) (list []stack.Protocol) {
	for _, name := range p.Protocols {
		list = append(list, stack.Protocol(name))
	}
	return list
}

// Services returns a profile's service, and after it the plain one that a simpler peer can fall back on.
func Services(p *profiles.Party) []stack.Service {
	service := stack.Service(p.Service)
	switch {
	case service == stack.MCSBPT:
		return []stack.Service{service, stack.MCS}
	case service.Discharges() && service.IsAC():
		return []stack.Service{service, stack.AC}
	case service.Discharges():
		return []stack.Service{service, stack.DC}
	}
	return []stack.Service{service}
}

// Security returns a profile's choice of TLS.
func Security(p *profiles.Party) stack.Security {
	return map[string]stack.Security{"auto": stack.TLSAuto, "on": stack.TLSOn, "off": stack.TLSOff}[p.TLS]
}

// TLS returns an end's certificates and its way of using them. Its PKI is nil when it has no use for any: a charger
// that offered TLS with roots that no real car knows would turn away those that only ask for it.
func (s *Seat) TLS(p *profiles.Party) (v2gtls.Config, error) {
	c := p.Certificates
	needed := p.TLS == "on" || p.Payment == "contract" || p.Internet || c.Folder != "" || slices.Contains(p.Protocols, "iso20")
	if !needed || p.TLS == "off" {
		return v2gtls.Config{}, nil
	}
	config, err := tlsConfig(p, s.TPM)
	if err != nil {
		return config, stack.Errorf(stack.ErrLocal, "certificates: %w", err)
	}
	switch {
	case c.Policy != "":
	case config.PKI.BuiltIn && !s.Virtual:
		config.Policy, config.Wide = "lenient", true
		s.Journal.Notef("The bench uses certificates made for this run, so it cannot check the device's. Give both ends one folder from v2gbench pki make.")
	case p.Strict:
		config.Policy = "strict"
	}
	if departs(c) {
		s.Journal.Record(&timeline.Injection{
			Stamp: s.Journal.Now(), Party: s.End.Party, Layer: timeline.LayerTLS, Action: "certificates", Target: strings.Join(c.Flaws, ", "),
			Text: "The profile departs from the standard's certificates or TLS settings.",
		})
	}
	return config, nil
}

func departs(c profiles.Certificates) bool {
	return len(c.Flaws)+len(c.Suites)+len(c.Groups)+len(c.Schemes)+len(c.Omit) > 0
}

func tlsConfig(p *profiles.Party, tpm string) (v2gtls.Config, error) {
	c := p.Certificates
	options := pki.Options{
		Dir: string(c.Folder), Family: pki.Family(c.Family), TPM: tpm,
		Accounts: pki.Accounts{Providers: c.Providers, Canceled: c.Canceled, PCIDs: c.PCIDs},
	}
	for _, flaw := range c.Flaws {
		options.Flaws = append(options.Flaws, pki.Flaw(flaw))
	}
	if c.PasswordFile != "" {
		text, err := os.ReadFile(string(c.PasswordFile))
		if err != nil {
			return v2gtls.Config{}, err
		}
		// As for OpenSSL, only the first line counts: files made for it often hold the password twice.
		line, _, _ := strings.Cut(strings.TrimPrefix(string(text), "\ufeff"), "\n")
		options.Password = strings.TrimRight(line, "\r")
	}
	store, err := pki.Open(options)
	return v2gtls.Config{
		PKI: store, Policy: v2gtls.Policy(c.Policy), Private: c.Private, Pairing: c.Private, Wide: c.Wide, MaxFragment: c.MaxFragment,
		Suites: c.Suites, Groups: c.Groups, Schemes: c.Schemes, Omit: c.Omit,
	}, err
}
