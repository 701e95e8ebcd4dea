package rig

import (
	"cmp"
	"context"

	"v2gbench/plc"
	"v2gbench/plc/modem"
	"v2gbench/stack/transport"
)

// Interface returns the role's Ethernet interface, or "" when it needs no real one.
func (c Config) Interface() string {
	if wired, _ := c.Wired(); c.Digital && !c.Rig.Emulated {
		return cmp.Or(wired.Interface, c.Rig.Interface)
	}
	return ""
}

// Powerline reports whether the link goes through a modem.
func (c Config) Powerline() bool {
	wired, _ := c.Wired()
	return c.Digital && wired.Modem.Driver.Fitted() && !c.Service.IsMCS()
}

func (o *opener) link(context.Context) error {
	if !o.Digital {
		return nil
	}
	e, m := o.end, &Modem{}
	if emulated := o.Emulation; emulated != nil {
		e.Network, e.MAC = emulated.Network, emulated.MAC
		m.Name, m.Connect = "(emulated)", emulated.Modem
		m.PulseReset = func(context.Context) error {
			emulated.ResetModem()
			return nil
		}
	} else {
		name := o.Interface()
		network, err := transport.Open(name)
		if err != nil {
			return err
		}
		e.Interface, e.Network, e.MAC = name, network, network.MAC()
		m.Name, m.Connect = name, func() (plc.Conn, error) { return plc.Listen(name) }
		if pin := o.wired.Modem.ResetPin; pin != "" {
			m.PulseReset = o.pulse(pin)
		}
	}
	if !o.Powerline() {
		return nil
	}
	var err error
	m.Chip, err = modem.ParseChip(string(o.wired.Modem.Driver))
	e.Modem = m
	return err
}
