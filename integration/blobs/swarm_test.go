package blobs_test

import (
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestReceiversFinishWithoutTheSeeder(t *testing.T) { finishWithoutTheSeeder(t, 4, 12*mib) }

// finishWithoutTheSeeder keeps the receivers slow until the seeder is dead, so that they must then trade.
func finishWithoutTheSeeder(t *testing.T, count int, size int64) {
	lab.Run(t, func(l *lab.Lab) {
		names := []string{"seeder"}
		for i := range count {
			names = append(names, fmt.Sprint("web-", i))
		}
		machines := l.Fleet(names...)
		seeder, receivers := machines[0], machines[1:]
		seeder.Shape(50)
		for _, m := range receivers {
			m.Shape(10)
		}
		app := newBlob(l, "app", 1, size).addOn(seeder, "--target", "web-*")
		spread := l.Spread(app.source)
		l.Until("as many bytes as one copy have left", func() bool { return seeder.Sent() >= size })
		l.Until("one full copy has left the seeder", func() bool { return spread.HeldAmong(receivers...) })
		seeder.Kill()
		for _, m := range receivers {
			m.Shape(0)
		}
		for _, m := range receivers {
			app.waitState(receivers[0], m, "complete", "")
			l.Must(app.readWhole(m))
		}
	})
}

func TestADownloadResumesAndASecondVersionMovesLittle(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		const size = 32 * mib
		a, b := l.Pair()
		a.Shape(40)
		first := newBlob(l, "app", 1, size).addOn(a, "--target", "b")
		l.Until("some has arrived", func() bool { return first.entry(b).Here > 4*mib })
		l.Cut(a, b)
		b.Kill()
		b.Mount()
		had, before := first.entry(b).Here, b.Received()
		a.Shape(0)
		l.Heal()
		first.waitState(b, b, "complete", "")
		if moved := b.Received() - before; had < 4*mib || moved > size-had+3*mib {
			l.Errorf("had %d of %d bytes after the kill, and then moved %d", had, size, moved)
		}

		data, second := lab.RandomBytes(1, size), first
		copy(data[10*mib:], "a patch")
		l.Must(os.WriteFile(second.source, append([]byte("a new header"), data...), 0o644))
		second.sum, _ = lab.SHA256(second.source)
		before = b.Received()
		second.addOn(a, "--target", "b").waitState(b, b, "complete", "")
		if moved := b.Received() - before; moved > size/20 {
			l.Errorf("the second version moved %d bytes", moved)
		}
		l.Must(second.readWhole(b))
	})
}

func TestAWantOnMulticastFindsAMachineThatOnlyReadTheBlob(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Trio()
		film := newBlob(l, "film", 1, mib).addOn(a)
		film.waitListed(b, c)
		l.Must(film.readWhole(b))
		a.Unmount()

		var group *net.UDPConn
		l.Must(a.InNetwork(func() (err error) {
			group, err = net.ListenMulticastUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(224, 0, 0, 42), Port: 1531})
			return err
		}))
		defer group.Close()
		l.Eventually("c reads from b", func() error { return film.readWhole(c) })
		l.Must(group.SetReadDeadline(time.Now().Add(l.Patience)))
		for heard := map[string]bool{}; !heard[c.IP()] || !heard[b.IP()]; {
			_, from, err := group.ReadFromUDP(make([]byte, 2048))
			l.Must(err)
			heard[from.IP.String()] = true
		}
	})
}

func TestALargeDrawerFileMovesWhileItIsWritten(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("first", "the link is up")
		b.WaitFile("first", "the link is up")
		file, err := os.Create(a.Path("video"))
		l.Must(err)
		_, err = file.Write(lab.RandomBytes(1, 24*mib))
		l.Must(err)
		l.Until("chunks reach the other machine", func() bool { return packed(b) > 8*mib })
		l.Must(file.Close())
		l.Converge(a, b)
	})
}
