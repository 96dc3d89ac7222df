//go:build bench

package bench_test

import (
	"os"
	"path/filepath"
	"testing"

	"longdrawer/fs/mount/mounttest"
	"longdrawer/integration/lab"
)

// volume is a machine whose Drawer folder a contender serves.
type volume struct {
	*trial
	m *lab.Machine
	// chill empties the contender's caches and the kernel's.
	chill func()
}

func longdrawerVolume(t *trial, m *lab.Machine) volume {
	return volume{t, m, func() {
		m.Unmount()
		t.evict(m.State)
		m.Mount()
	}}
}

func gocryptfsVolume(t *trial, flags string) volume {
	m := t.Machine("a")
	const options = `-q -nosyslog -extpass echo -extpass bench `
	mount := func() { m.Sh(`gocryptfs `+options+flags+` cipher "$1" >>gocryptfs.log 2>&1`, m.Drawer) }
	m.Sh(`mkdir cipher "$1"; gocryptfs -init -scryptn 10 `+options+`cipher`, m.Drawer)
	mount()
	return volume{t, m, func() {
		m.Sh(`umount "$1"`, m.Drawer)
		t.evict(filepath.Join(m.Home, "cipher"))
		mount()
	}}
}

func eachVolume(t *testing.T, scenario func(volume)) {
	for range runs {
		contest(t, longdrawer, func(t *trial) {
			m := t.Machine("a").Mount()
			t.profiled = []*lab.Machine{m}
			scenario(longdrawerVolume(t, m))
		})
		contest(t, "gocryptfs default", func(t *trial) { scenario(gocryptfsVolume(t, "")) })
		contest(t, "gocryptfs tuned", func(t *trial) { scenario(gocryptfsVolume(t, "-kernel_cache -noprealloc")) })
		contest(t, bareDisk, func(t *trial) {
			m := t.Machine("a")
			t.Must(os.Mkdir(m.Drawer, 0o755))
			scenario(volume{t, m, func() { t.evict(m.Drawer) }})
		})
	}
}

// timeSh times a script in the drawer.
func (v volume) timeSh(work, script string, args ...string) {
	v.Helper()
	v.settle()
	v.time(work, func() { v.m.Sh("cd longdrawer; "+script, args...) })
}

func (v volume) untar() (source string) {
	source = v.goSource(v.m)
	v.m.Sh(`tar -C "$1"/.. -cf tree.tar tree`, source)
	v.timeSh("untar the tree on the mount", `tar --no-same-owner -xf ../tree.tar`)
	return source
}

func TestBenchLocalSmall(t *testing.T) {
	for range runs {
		contest(t, bareFUSE, func(t *trial) {
			m := t.Machine("a")
			t.Must(os.Mkdir(m.Drawer, 0o755))
			sink, err := mounttest.Sink(m.Drawer)
			t.Must(err)
			volume{trial: t, m: m}.untar()
			t.Must(sink.Unmount())
		})
	}
	eachVolume(t, func(v volume) {
		source := v.untar()
		v.timeSh("`ls -lR` of it", `ls -lR tree >/dev/null`)
		v.timeSh("read all of it", `find tree -type f -exec cat {} + >/dev/null`)
		v.Must(lab.SameTrees(source, v.m.Path("tree")))
		v.timeSh("`rm -rf` of it", `rm -rf tree`)
	})
}

func TestBenchLocalLarge(t *testing.T) {
	eachVolume(t, func(v volume) {
		source := filepath.Join(v.Dir, "big")
		sum := v.WriteRandom(source, 1, gib)
		v.timeSh("write 1 GiB with fsync", `dd if="$1" of=big bs=1M conv=fsync`, source)
		v.chill()
		v.timeSh("read it cold", `dd if=big of=/dev/null bs=1M`)
		v.timeSh("read it again", `dd if=big of=/dev/null bs=1M`)
		v.WantSum(v.m.Path("big"), sum)
	})
}
