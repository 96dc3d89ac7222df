package ui

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// ownListener drops the connections of other users. The secret alone would not do: the URL is on the browser's
// command line, which every user can read.
type ownListener struct{ *net.TCPListener }

func (l ownListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if uid, ok := dialler(conn); ok && (uid == 0 || uid == os.Geteuid()) {
			return conn, nil
		}
		_ = conn.Close()
	}
}

// dialler finds the user that owns the other end of a loopback connection.
func dialler(conn *net.TCPConn) (uid int, ok bool) {
	from, err := netip.ParseAddrPort(conn.RemoteAddr().String())
	to, err2 := netip.ParseAddrPort(conn.LocalAddr().String())
	if err != nil || err2 != nil {
		return 0, false
	}
	for range 3 { // the kernel's listing can skip a line while other sockets come and go
		if uid, ok = findSocket("/proc/net/tcp", tableForm(from, 4), tableForm(to, 4)); ok {
			return uid, true
		}
		if uid, ok = findSocket("/proc/net/tcp6", tableForm(from, 16), tableForm(to, 16)); ok {
			return uid, true
		}
	}
	return 0, false
}

// tableForm writes the last size bytes of an address as the kernel does: words in host order, in hex.
func tableForm(a netip.AddrPort, size int) string {
	var text strings.Builder
	bytes := a.Addr().As16()
	for word := range slices.Chunk(bytes[16-size:], 4) {
		fmt.Fprintf(&text, "%08X", binary.NativeEndian.Uint32(word))
	}
	return fmt.Sprintf("%s:%04X", text.String(), a.Port())
}

func findSocket(table, local, remote string) (uid int, ok bool) {
	const localField, remoteField, uidField, inodeField = 1, 2, 7, 9
	f, err := os.Open(table)
	if err != nil {
		return 0, false
	}
	defer f.Close()
	for lines := bufio.NewScanner(f); lines.Scan(); {
		fields := strings.Fields(lines.Text())
		// A socket that its owner has closed has no inode, and is listed as root's.
		if len(fields) > inodeField && fields[localField] == local && fields[remoteField] == remote && fields[inodeField] != "0" {
			uid, err := strconv.Atoi(fields[uidField])
			return uid, err == nil
		}
	}
	return 0, false
}
