package throttle

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"
)

const gigabit = 1e9 / 8

// afterSecond is the sending allowance after one second in which we and others sent so much.
func afterSecond(speed float64, percent int, own, others float64) rate.Limit {
	current := reading{speed: speed}
	link := newLink(percent, func() (reading, error) { return current, nil })
	start := time.Now()
	link.count(Send, int(own), start)
	current.bytes[Send] += uint64(own*1.05 + others)
	link.count(Send, 0, start.Add(time.Second))
	return link.limiters[Send].Limit()
}

func TestAllowanceFollowsOtherTraffic(t *testing.T) {
	for _, c := range []struct {
		name        string
		speed       float64
		percent     int
		own, others float64
		want        rate.Limit
	}{
		{"quiet", gigabit, 100, 0, 0.2 * gigabit, rate.Inf},
		{"busy with our own", gigabit, 100, 0.9 * gigabit, 0, rate.Inf},
		{"a third used", gigabit, 100, 0.5 * gigabit, 0.35 * gigabit, 0.75 * gigabit},
		{"over half used", gigabit, 100, 0, 0.6 * gigabit, 0.5 * gigabit},
		{"nearly full", gigabit, 100, 0, 0.8 * gigabit, 0.25 * gigabit},
		{"quiet under a cap", gigabit, 50, 0, 0, 0.5 * gigabit},
		{"nearly full under a cap", gigabit, 50, 0, 0.8 * gigabit, 0.125 * gigabit},
		{"no speed, quiet", 0, 100, gigabit, 0, rate.Inf},
		{"no speed, under a cap", 0, 50, 0, 0, 0.5 * assumedSpeed},
		{"no speed, others faster than assumed", 0, 100, 0, gigabit, 0.25 * gigabit},
	} {
		if got := afterSecond(c.speed, c.percent, c.own, c.others); got != c.want {
			t.Errorf("%s: allowed %v B/s, want %v", c.name, got, c.want)
		}
	}
}

func TestWaitHoldsTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := newLink(10, func() (reading, error) { return reading{speed: 10 << 20}, nil })
		link.Count(Receive, 0)
		start := time.Now()
		if err := link.Wait(t.Context(), Receive, 10<<20); err != nil {
			t.Fatal(err)
		}
		if took := time.Since(start).Round(time.Second); took != 10*time.Second {
			t.Errorf("10 MiB at 1 MiB/s took %v of simulated time", took)
		}
	})
}

func TestLoopbackIsNeverLimited(t *testing.T) {
	link := New(1).Toward(netip.MustParseAddr("127.0.0.1"))
	link.Count(Send, 1<<30)
	if link.Limited(Send) {
		t.Error("loopback is limited")
	}
}

func TestReadInterface(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"sys/class/net/eth0/ifindex": "2\n", "sys/class/net/eth0/speed": "1000\n",
		"sys/class/net/eth0/statistics/rx_bytes": "10\n", "sys/class/net/eth0/statistics/tx_bytes": "20\n",
		"sys/class/net/wlan0/ifindex": "3\n", "sys/class/net/wlan0/speed": "-1\n",
		"sys/class/net/wlan0/statistics/rx_bytes": "30\n", "sys/class/net/wlan0/statistics/tx_bytes": "40\n",
		"proc/self/net/dev": "Inter-| Receive\n  eth0: 50 1 0 0 0 0 0 0 60 1 0 0 0 0 0 0\n",
	} {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		nic  net.Interface
		want reading
	}{
		{net.Interface{Name: "eth0", Index: 2}, reading{gigabit, [2]uint64{10, 20}}},
		{net.Interface{Name: "wlan0", Index: 3}, reading{0, [2]uint64{30, 40}}},
		{net.Interface{Name: "eth0", Index: 7}, reading{0, [2]uint64{50, 60}}},
	} {
		if got, err := readInterface(root, c.nic); err != nil || got != c.want {
			t.Errorf("%s with index %d: got %v, %v; want %v", c.nic.Name, c.nic.Index, got, err, c.want)
		}
	}
	if _, err := readInterface(root, net.Interface{Name: "gone", Index: 9}); err == nil {
		t.Error("an interface that is gone was read")
	}
}
