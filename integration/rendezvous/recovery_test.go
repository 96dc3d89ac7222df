package rendezvous_test

import (
	"testing"

	"longdrawer/integration/lab"
)

func TestEveryMachineIsLost(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, stolen := l.Machine("a").Mount(), l.Machine("b"), l.Machine("stolen")
		b.Mount().Join(a)
		stolen.Join(a)
		key, stick := a.Run("recovery-key"), folder(l, "stick")
		b.Refused("only the machine that founded", "recovery-key")
		fill(l, a)
		a.Run("sync", stick)
		a.Run("expel", "stolen")
		b.Write("later", "under the second fleet key")
		a.Run("wait")
		b.Run("wait")
		b.Run("sync", stick)
		want, err := lab.ReadTree(b.Drawer)
		l.Must(err)
		a.Unmount()
		b.Unmount()

		blank := l.Machine("blank", lab.Offline())
		recoverWith := func(key, target string) lab.Result {
			return blank.TrySh(`printf '%s\r\n' "$1" | longdrawer join --from "$2"`, key, target)
		}
		l.Contains(recoverWith(key[:len(key)-3], stick).Stderr, "not a valid recovery key")
		l.Contains(recoverWith(key, folder(l, "empty")).Stderr, "no drawer of that recovery key's fleet")
		l.Must(recoverWith(key, stick).Err())
		blank.Mount()
		got, err := lab.ReadTree(blank.Drawer)
		l.Must(err)
		l.Must(got.Diff(want))
		if r := blank.Status(); !r.Complete {
			l.Fatalf("something is said to be missing: %+v", r)
		}
		blank.Run("expel", "a")
	})
}

func TestOnlyTheFounderIsLost(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		key, other := a.Run("recovery-key"), l.Machine("other", lab.Offline()).Mount().Run("recovery-key")
		use := func(m *lab.Machine, flag, key string) lab.Result {
			return m.TrySh(`longdrawer recovery-key "$1" <<<"$2"`, flag, key)
		}
		l.Contains(use(a, "--forget", other).Stderr, "nothing was forgotten")
		l.Must(use(a, "--forget", key).Err())
		a.Refused("does not hold the recovery key", "recovery-key")
		a.Unmount()

		b.Refused("recovery-key --claim", "expel", "a")
		l.Contains(use(b, "--claim", other).Stderr, "another fleet")
		l.Must(use(b, "--claim", key).Err())
		b.Run("expel", "a")
	})
}
