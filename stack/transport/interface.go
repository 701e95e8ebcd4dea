package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// addressWait covers a carrier that comes late and duplicate address detection, which takes up to 2 s.
	addressWait = 5 * time.Second
	addressPoll = 50 * time.Millisecond
	portTries   = 32
)

// Interface is a [Network] on one Ethernet interface of this machine. It needs no privileges.
type Interface struct {
	name string
	mac  [6]byte
}

// Open checks that the interface exists and is up. Its address is looked up at each use,
// because a powerline modem may lose and regain its carrier between sessions.
func Open(name string) (*Interface, error) {
	ifi, err := lookUp(name)
	if err != nil {
		return nil, err
	}
	i := &Interface{name: name}
	copy(i.mac[:], ifi.HardwareAddr)
	return i, nil
}

// MAC returns the interface's hardware address.
func (i *Interface) MAC() [6]byte { return i.mac }

// Address returns the interface's link-local address, and waits for one that is not yet ready.
func (i *Interface) Address(ctx context.Context) (netip.Addr, error) {
	address, _, err := i.address(ctx)
	return address, err
}

func lookUp(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	var names []string
	for _, ifi := range all {
		switch {
		case ifi.Name != name:
			names = append(names, ifi.Name)
		case ifi.Flags&net.FlagLoopback != 0:
			return nil, fmt.Errorf("interface %s: loopback has no link-local multicast; use an Ethernet interface or a veth pair", name)
		case ifi.Flags&net.FlagUp == 0:
			return nil, fmt.Errorf("interface %s is down; try: ip link set %[1]s up", name)
		default:
			return &ifi, nil
		}
	}
	return nil, fmt.Errorf("interface %q does not exist; this machine has %s", name, strings.Join(names, ", "))
}

// address waits for a link-local address that can be used (V2G2-018, V2G2-027), and gives the interface's index too.
func (i *Interface) address(ctx context.Context) (netip.Addr, int, error) {
	for deadline := time.Now().Add(addressWait); ; {
		ifi, err := lookUp(i.name)
		if err != nil {
			return netip.Addr{}, 0, err
		}
		address, err := usableAddress(ifi)
		if err == nil || time.Now().After(deadline) {
			return address, ifi.Index, err
		}
		select {
		case <-ctx.Done():
			return netip.Addr{}, 0, fmt.Errorf("%w: %w", err, context.Cause(ctx))
		case <-time.After(addressPoll):
		}
	}
}

func usableAddress(ifi *net.Interface) (netip.Addr, error) {
	addresses, err := ifi.Addrs()
	if err != nil {
		return netip.Addr{}, fmt.Errorf("interface %s: %w", ifi.Name, err)
	}
	err = fmt.Errorf("interface %s has no link-local IPv6 address; check its cable and that "+
		"net.ipv6.conf.%[1]s.disable_ipv6 is 0", ifi.Name)
	for _, a := range addresses {
		prefix, _ := netip.ParsePrefix(a.String())
		if address := prefix.Addr(); address.Is6() && address.IsLinkLocalUnicast() {
			if canBind(address, ifi.Index) {
				return address, nil
			}
			err = fmt.Errorf("interface %s: address %v is still tentative; another node on the link may have it too", ifi.Name, address)
		}
	}
	return netip.Addr{}, err
}

// canBind tells a tentative address from a settled one, as package net does not.
func canBind(address netip.Addr, index int) bool {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.Bind(fd, &unix.SockaddrInet6{Addr: address.As16(), ZoneId: uint32(index)}) == nil
}

// prepare sets a socket up before it is bound. Kernels before 5.7 keep SO_BINDTODEVICE for root;
// there the zone of the address and the check in Receive confine the socket to the interface.
func (i *Interface) prepare(network, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		_ = unix.BindToDevice(int(fd), i.name)
		enableStamps(int(fd))
		if network == "udp6" {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
		}
	})
}

// onPort opens a socket on the port, or for port 0 on the first free one of some random dynamic ports.
func onPort[T any](port uint16, open func(port uint16) (T, error)) (socket T, err error) {
	if port != 0 {
		return open(port)
	}
	for range portTries {
		if socket, err = open(dynamicPort()); !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return socket, err
}

func (i *Interface) listenError(err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("interface %s: %w; is another charger program running on it?", i.name, err)
	}
	return fmt.Errorf("interface %s: %w", i.name, err)
}

// ListenUDP implements [Network].
func (i *Interface) ListenUDP(ctx context.Context, port uint16) (PacketConn, error) {
	address, index, err := i.address(ctx)
	if err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: i.prepare}
	c, err := onPort(port, func(port uint16) (net.PacketConn, error) {
		return config.ListenPacket(ctx, "udp6", netip.AddrPortFrom(netip.IPv6Unspecified(), port).String())
	})
	if err != nil {
		return nil, i.listenError(err)
	}
	udp := c.(*net.UDPConn)
	raw, _ := udp.SyscallConn() // fails only on a nil connection
	local := netip.AddrPortFrom(address, uint16(udp.LocalAddr().(*net.UDPAddr).Port))
	return &udpSocket{UDPConn: udp, raw: raw, local: local, index: index}, nil
}

// Listen implements [Network].
func (i *Interface) Listen(ctx context.Context, port uint16) (Listener, error) {
	address, index, err := i.address(ctx)
	if err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: i.prepare, KeepAlive: -1}
	config.SetMultipathTCP(false) // it has no timestamps
	l, err := onPort(port, func(port uint16) (net.Listener, error) {
		return config.Listen(ctx, "tcp6", zoned(netip.AddrPortFrom(address, port), index).String())
	})
	if err != nil {
		return nil, i.listenError(err)
	}
	return tcpListener{l}, nil
}

// Dial implements [Network].
func (i *Interface) Dial(ctx context.Context, to netip.AddrPort) (Conn, error) {
	address, index, err := i.address(ctx)
	if err != nil {
		return nil, err
	}
	if !to.Addr().IsLinkLocalUnicast() {
		address = netip.IPv6Unspecified() // the kernel picks a source of the same scope
	}
	c, err := onPort(0, func(port uint16) (net.Conn, error) {
		from := net.TCPAddrFromAddrPort(zoned(netip.AddrPortFrom(address, port), index))
		dialer := net.Dialer{Control: i.prepare, KeepAlive: -1, LocalAddr: from}
		return dialer.DialContext(ctx, "tcp6", zoned(to, index).String())
	})
	if err != nil {
		return nil, err
	}
	return newTCPConn(c), nil
}

// zoned names the interface by index, since package net caches names for a minute.
func zoned(a netip.AddrPort, index int) netip.AddrPort { return withZone(a, fmt.Sprint(index)) }
