package beacon

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"
)

// channel is one of the two multicast groups.
type channel byte

const (
	drawerChannel channel = 'd'
	blobChannel   channel = 'b'

	// sendTimeout gives up on an interface whose queue is full.
	sendTimeout = 20 * time.Millisecond
)

func (c channel) group() *net.UDPAddr {
	if c == blobChannel {
		return &net.UDPAddr{IP: net.IPv4(224, 0, 0, 42), Port: 1531}
	}
	return &net.UDPAddr{IP: net.IPv4(224, 0, 0, 43), Port: 1532}
}

// socket serves one attachment. A socket can join only twenty groups, and a dead interface keeps its slot, so none
// is shared.
type socket struct {
	at   attachment
	conn *ipv4.PacketConn
	err  error // of the last send; under the Beacon's lock
}

func openSocket(at attachment) (*socket, error) {
	// Given a group, Go binds the wildcard address with SO_REUSEADDR, so every user of the host can listen.
	config := net.ListenConfig{Control: hearOwnGroupsOnly}
	udp, err := config.ListenPacket(context.Background(), "udp4", at.channel.group().String())
	if err != nil {
		return nil, err
	}
	conn := ipv4.NewPacketConn(udp)
	ifi := &net.Interface{Index: at.index, Name: at.name}
	err = errors.Join(
		conn.JoinGroup(ifi, at.channel.group()),
		conn.SetMulticastInterface(ifi),
		conn.SetMulticastTTL(1),
		conn.SetMulticastLoopback(true), // for other users of this host
		conn.SetControlMessage(ipv4.FlagDst, true),
	)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &socket{at: at, conn: conn}, nil
}

func (s *socket) send(raw []byte) {
	_ = s.conn.SetWriteDeadline(time.Now().Add(sendTimeout)) // a closed socket fails the write too
	_, s.err = s.conn.WriteTo(raw, &ipv4.ControlMessage{IfIndex: s.at.index, Src: s.at.source.AsSlice()}, s.at.channel.group())
}

// read passes on each datagram sent to the group, until close. One sent to this host's own address could come from
// anywhere, and is dropped.
func (s *socket) read(hear func(raw []byte, source netip.Addr)) {
	buffer := make([]byte, maxPacket+1)
	group := s.at.channel.group().IP
	for {
		size, message, from, err := s.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if source, ok := from.(*net.UDPAddr); ok && err == nil && message != nil && message.Dst.Equal(group) {
			hear(buffer[:size], source.AddrPort().Addr().Unmap())
		}
	}
}

func (s *socket) close() { _ = s.conn.Close() }
