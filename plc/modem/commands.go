package modem

import (
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/plc/homeplug"
)

// A modem goes on answering for a moment after it is told to reset.
const resetDelay = 500 * time.Millisecond

// Identify asks the modem what it is, and waits for one that is restarting. If no vendor query is answered, it sets
// the last key again, or a random one, to learn whether a Generic modem is there.
func (m *Modem) Identify(ctx context.Context) (Identity, error) {
	if _, err := ParseChip(string(m.config.Chip)); err != nil {
		return Identity{}, m.fail("identify", err, "")
	}
	if err := m.persist("identify", func() error { return m.identify(ctx) }); err != nil {
		return Identity{}, err
	}
	return m.knowledge().identity, nil
}

func (m *Modem) identify(ctx context.Context) error {
	known, chip := m.knowledge(), m.config.Chip
	if d, ok := dialectOf(known.identity.Chip); ok {
		return m.askVersion(ctx, d, known.address, m.config.ReplyTimeout)
	}
	if err := m.probe(ctx); !errors.Is(err, ErrSilent) || chip != Detect && chip != Generic {
		return err
	}
	if known.key == (homeplug.Key{}) {
		known.key = homeplug.NewKey()
	}
	from, err := m.setKey(ctx, known.key)
	if err != nil {
		return err
	}
	// It may have woken just after the first probe.
	if err := m.probe(ctx); !errors.Is(err, ErrSilent) {
		return err
	}
	m.learn(func(k *knowledge) { k.identity = Identity{Chip: Generic, MAC: from} })
	return nil
}

func (m *Modem) probe(ctx context.Context) error {
	for _, d := range dialects {
		if m.config.Chip != Detect && m.config.Chip != d.chip {
			continue
		}
		for _, address := range d.addresses {
			if err := m.askVersion(ctx, d, address, m.config.ReplyTimeout/4); !errors.Is(err, ErrSilent) {
				return err
			}
		}
	}
	return ErrSilent
}

func (m *Modem) askVersion(ctx context.Context, d dialect, address homeplug.MAC, wait time.Duration) error {
	reply, err := m.ask(ctx, address, d.request(d.version), wait)
	if err != nil {
		return err
	}
	model, firmware := d.describe(bodyOf(reply))
	m.learn(func(k *knowledge) { k.identity, k.address = Identity{d.chip, model, firmware, reply.Src}, address })
	return nil
}

// Check is the health check between sessions: the modem answers, and does not show the other role.
func (m *Modem) Check(ctx context.Context, want Role) (Identity, error) {
	identity, err := m.Identify(ctx)
	if err != nil || identity.Chip != Qualcomm || want == UnknownRole {
		return identity, err
	}
	role, _, err := m.askNetwork(ctx)
	switch {
	case errors.Is(err, ErrSilent):
		return identity, nil
	case err != nil || role == UnknownRole || role == want:
		return identity, err
	}
	value := map[Role]int{Vehicle: 1, Charger: 2}[want]
	return identity, m.fail("check", fmt.Errorf("%w: it is set up for a %s and must serve a %s", ErrWrongRole, role, want),
		fmt.Sprintf("use the other modem, or set bytes 0x1653 and 0xF4 of its PIB to %d with open-plc-utils", value))
}

func (m *Modem) askNetwork(ctx context.Context) (role Role, linked bool, err error) {
	request := &homeplug.Vendor{MMType: qualcommNetworkInfo, OUI: homeplug.Qualcomm}
	reply, err := m.ask(ctx, m.knowledge().address, request, m.config.ReplyTimeout)
	if err != nil {
		return UnknownRole, false, err
	}
	role, linked = networkInfo(reply)
	return role, linked, nil
}

// SetKey makes the modem leave its network and look for the one with this key. Some modems then restart.
func (m *Modem) SetKey(ctx context.Context, key homeplug.Key) error {
	return m.persist("set key", func() error {
		_, err := m.setKey(ctx, key)
		return err
	})
}

func (m *Modem) setKey(ctx context.Context, key homeplug.Key) (from homeplug.MAC, err error) {
	request := &homeplug.SetKeyReq{KeyType: 1, MyNonce: 0xAAAAAAAA, ProtocolID: 4, NID: key.NID, KeySelect: 1, NMK: key.NMK}
	reply, err := m.ask(ctx, m.knowledge().address, request, m.config.ReplyTimeout)
	if err != nil {
		return from, err
	}
	// Success is 0 by the specification and 1 on Qualcomm chips, so only the link can prove the key.
	if result := reply.Message.(*homeplug.SetKeyCnf).Result; result > 1 {
		return from, m.fail("set key", fmt.Errorf("%w with result %d", ErrRefused, result), "check that it runs Green PHY firmware")
	}
	m.learn(func(k *knowledge) { k.key = key })
	return reply.Src, nil
}

// SetAmplitudeMap lowers the modem's transmit power by levels from 0 to 15, one for each carrier group. It waits no
// longer than wait.
func (m *Modem) SetAmplitudeMap(ctx context.Context, levels []uint8, wait time.Duration) error {
	reply, err := m.ask(ctx, m.knowledge().address, homeplug.NewAmpMapReq(levels), wait)
	if err == nil && reply.Message.(*homeplug.AmpMapCnf).Result != 0 {
		return m.fail("set amplitude map", ErrRefused, "")
	}
	return m.explain("set amplitude map", err)
}

// Linked asks once whether the modem shares a network with another. For a Generic modem the error wraps
// ErrUnsupported.
func (m *Modem) Linked(ctx context.Context) (bool, error) {
	d, err := m.dialect(ctx, "link status", "")
	if err != nil {
		return false, err
	}
	if known := m.knowledge(); !known.byNetworkInfo {
		reply, err := m.ask(ctx, known.address, d.request(d.link), m.config.ReplyTimeout)
		if err == nil {
			return bodyOf(reply).at(d.linkAt) != 0, nil
		}
		if d.chip != Qualcomm || !errors.Is(err, ErrSilent) {
			return false, m.explain("link status", err)
		}
	}
	_, linked, err := m.askNetwork(ctx)
	if err == nil {
		m.learn(func(k *knowledge) { k.byNetworkInfo = true })
	}
	return linked, m.explain("link status", err)
}

func (m *Modem) dialect(ctx context.Context, op, advice string) (dialect, error) {
	if m.knowledge().identity.Chip == Detect {
		if _, err := m.Identify(ctx); err != nil {
			return dialect{}, err
		}
	}
	d, ok := dialectOf(m.knowledge().identity.Chip)
	if !ok {
		return d, m.fail(op, fmt.Errorf("%w by a modem that answers no vendor query", ErrUnsupported), advice)
	}
	return d, nil
}

// Reset restarts the modem, by its pin if there is one, and waits until it answers. Set the key again afterwards.
func (m *Modem) Reset(ctx context.Context) error {
	how, err := m.startReset(ctx)
	if err != nil {
		return err
	}
	if m.config.OnReset != nil {
		m.config.OnReset(how)
	}
	select {
	case <-time.After(resetDelay):
	case <-ctx.Done():
		return ctx.Err()
	}
	if _, err = m.Identify(ctx); errors.Is(err, ErrSilent) {
		advice := "cycle its power, and wire its reset pin to a GPIO so that it can be recovered unattended"
		if m.config.PulseReset != nil {
			advice = "check its power, and the wiring and polarity of its reset pin"
		}
		return m.fail("reset "+how, ErrSilent, advice)
	}
	return err
}

func (m *Modem) startReset(ctx context.Context) (how string, err error) {
	if m.config.PulseReset != nil {
		if err := m.config.PulseReset(ctx); err != nil {
			return "", m.fail("reset by pin", err, "")
		}
		return "by pin", nil
	}
	d, err := m.dialect(ctx, "reset", "wire its reset pin to a GPIO")
	if err != nil {
		return "", err
	}
	// Not every chip confirms a reset.
	return "by command", m.Send(m.knowledge().address, d.request(d.reset))
}

// Recover is Check, with one reset for a modem that has gone silent.
func (m *Modem) Recover(ctx context.Context, want Role) (Identity, error) {
	identity, err := m.Check(ctx, want)
	neverSeen := m.knowledge().identity.Chip == Detect
	if !errors.Is(err, ErrSilent) || neverSeen && m.config.PulseReset == nil {
		return identity, err
	}
	if err := m.Reset(ctx); err != nil {
		return identity, err
	}
	return m.Check(ctx, want)
}
