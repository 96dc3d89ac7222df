package beacon

import (
	"context"
	"errors"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// hearOwnGroupsOnly undoes Linux's default, by which a socket gets the groups that any socket has joined.
func hearOwnGroupsOnly(_, _ string, raw syscall.RawConn) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0) })
	return errors.Join(controlErr, err)
}

// watchInterfaces signals whenever an interface or an address comes, goes or changes, until ctx ends.
func watchInterfaces(ctx context.Context, tasks *sync.WaitGroup) (<-chan struct{}, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR}); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	netlink := os.NewFile(uintptr(fd), "netlink")
	changes := make(chan struct{}, 1)
	tasks.Go(func() {
		<-ctx.Done()
		_ = netlink.Close()
	})
	tasks.Go(func() {
		for notice := make([]byte, 64); ; { // only its coming matters
			if _, err := netlink.Read(notice); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			select {
			case changes <- struct{}{}:
			default:
			}
		}
	})
	return changes, nil
}
