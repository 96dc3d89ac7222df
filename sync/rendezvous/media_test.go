package rendezvous

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"longdrawer/store/content"
	"longdrawer/sync/trust"
	"longdrawer/sync/vault"
)

// The tests in this file hold for folders and buckets, which are not trusted.

func isPack(name string) bool { return strings.Contains(name, "/packs/") }

func TestTheHostLearnsNoNameOrContent(t *testing.T) {
	onMedia(t, func(w *world) {
		a := w.founder
		text := random(1, 1000)
		a.write("secret-plans.txt", text)
		a.sync()
		fleet, hash := a.Fleet.ID(), a.store(text).Hash
		secrets := []string{"secret-plans", text[:32], "founder", string(hash[:8]), hash.Short(),
			string(a.ID[:8]), a.ID.Short(), string(fleet[:8]), fleet.Short()}
		for name := range w.objects() {
			if !regexp.MustCompile(`^[a-z0-9/-]+$`).MatchString(name) {
				w.Errorf("FAT may not hold %q", name)
			}
			for _, secret := range secrets {
				if strings.Contains(name, secret) || bytes.Contains(w.get(name), []byte(secret)) {
					w.Errorf("%s gives away %q", name, secret)
				}
			}
		}
	})
}

func TestWhatAPassCosts(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		for i := range 20 {
			a.write(fmt.Sprint(i), random(byte(i), 10_000))
			a.sync()
		}
		syncAll(b, a, b)
		b.traffic.reset()
		_, err := b.site().run(w.Context(), func(Step) {})
		must(w, err)
		if got := b.traffic; got.lists != 3 || got.reads+got.writes != 0 {
			w.Errorf("an idle pass of two machines made %d lists, %d reads and %d writes", got.lists, got.reads, got.writes)
		}
		a.write("one more", "x")
		a.sync()
		b.traffic.reset()
		_, err = b.site().run(w.Context(), func(Step) {})
		must(w, err)
		if got := b.traffic; got.reads != 4 || got.read > 8<<10 {
			w.Errorf("one change took %d reads of %d bytes", got.reads, got.read)
		}
	})
}

func TestObjectsArriveInAnyOrderAndHalfCopied(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		want := map[string]string{}
		names := w.added(func() {
			for i := range 3 {
				want[fmt.Sprint(i)] = random(byte(i), 100_000)
				a.write(fmt.Sprint(i), want[fmt.Sprint(i)])
				a.sync()
			}
		})
		whole := map[string][]byte{}
		for _, name := range names {
			whole[name] = w.get(name)
			w.put(name, nil)
			dir := name[:strings.LastIndex(name, "/")]
			w.put(dir+"/.DS_Store", []byte("stray"))
			w.put(name+".sync-conflict-1", []byte("stray"))
		}
		w.put("Thumbs.db", []byte("stray"))
		rand.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		w.Log("in this order:", names)
		for _, name := range names {
			for _, part := range [][]byte{whole[name][:len(whole[name])/2], whole[name]} {
				w.put(name, part)
				b.sync()
				for file, got := range b.files() {
					if got != want[file] {
						w.Fatalf("%s came early, or wrong: %.40q", file, got)
					}
				}
			}
		}
		if b.has(want); b.sync().Waiting > 0 {
			w.Error("something is still said to be waiting")
		}
	})
}

func TestWhatGoesFromTheTargetIsWrittenAgain(t *testing.T) {
	faults := map[string]func(w *world, name string){
		"emptied": func(w *world, name string) { w.put(name, nil) },
		"no packs": func(w *world, name string) {
			if isPack(name) {
				w.put(name, nil)
			}
		},
		"no checkpoints": func(w *world, name string) {
			if !isPack(name) {
				w.put(name, nil)
			}
		},
		"cut short": func(w *world, name string) { w.put(name, w.get(name)[:20]) },
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			onMedia(t, func(w *world) {
				a, b, c := w.founder, w.member("b"), w.member("c")
				want := map[string]string{"a": random(1, 1<<20), "b": "from b"}
				a.write("a", want["a"])
				b.write("b", want["b"])
				syncAll(a, b)
				for name := range w.objects() {
					fault(w, name)
				}
				syncAll(b, c) // a is away, so b carries for it
				b.has(want)
				c.has(want)
			})
		})
	}
}

func TestRotIsNeverReadAndIsMended(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		a.write("f", random(1, 10_000))
		added := w.added(func() { a.sync() })
		pack := added[slices.IndexFunc(added, isPack)]
		rotten := w.get(pack)
		rotten[5000] ^= 1
		w.put(pack, rotten)
		if s := b.sync(); len(b.files()) > 0 || s.Notes == nil {
			w.Fatalf("b has %.20q, and reports %+v", b.files(), s)
		}
		syncAll(a, b)
		b.has(a.files())
	})
}

func TestAnInterruptedPassHidesNothing(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		a.write("f", "old")
		a.sync()
		a.write("f", "new")
		pulled := errors.New("the stick was pulled out")
		a.traffic.beforeWrite = func(name string) error {
			if isPack(name) {
				return nil
			}
			return pulled
		}
		if _, err := a.trySync(); !errors.Is(err, pulled) {
			w.Fatal(err)
		}
		b.sync()
		b.has(map[string]string{"f": "old"})
		a.traffic.beforeWrite = nil
		syncAll(a, b)
		b.has(map[string]string{"f": "new"})
	})
}

func TestALaterFormatIsLeftAlone(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		added := w.added(func() { a.sync() })
		w.put(added[slices.IndexFunc(added, func(name string) bool { return !isPack(name) })], []byte("LDRV\x02..."))
		if s := b.sync(); !strings.Contains(fmt.Sprint(s.Notes), "upgrade") {
			w.Errorf("b reports %+v", s)
		}
		if _, err := a.trySync(); !errors.Is(err, vault.ErrNewer) {
			w.Errorf("a says: %v", err)
		}
	})
}

func TestADurableBlobIsReadByRanges(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		text := random(1, 20<<20)
		durable, lazy := a.addBlob("durable", text, true), a.addBlob("lazy", random(2, 1<<20), false)
		a.sync()
		if b.sync(); b.traffic.read > 1<<20 {
			w.Errorf("a pass read %d bytes", b.traffic.read)
		}
		b.restart()
		b.site()
		b.traffic.reset()
		if got, err := b.read(durable, b, 17<<20, 4096); err != nil || got != text[17<<20:][:4096] || b.traffic.read > 2<<20 {
			w.Errorf("a small read took %d bytes: %v", b.traffic.read, err)
		}
		if _, err := b.read(lazy, b, 0, 1); !errors.Is(err, content.ErrMissing) {
			w.Errorf("a blob that is not durable: %v", err)
		}
	})
}

func (m *machine) recoverWith(key trust.RecoveryKey) error {
	_, err := m.site().Recover(m.w.Context(), key, func(Step) {})
	return err
}

// recovered is a blank machine that has been given the founder's recovery key.
func (w *world) recovered() *machine {
	w.Helper()
	key, err := w.founder.Fleet.RecoveryKey()
	must(w, err)
	m := w.stranger("blank")
	must(w, m.recoverWith(key))
	return m
}

func TestRecovery(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b, stolen := w.founder, w.member("b"), w.member("stolen")
		stolen.write("first key", random(1, 2<<20))
		syncAll(stolen, a)
		must(w, a.Fleet.Expel(stolen.ID))
		b.write("second key", "two")
		syncAll(a, b, a)

		blank := w.recovered()
		blank.has(a.files())
		must(w, blank.Fleet.Expel(a.ID))
		blank.write("third key", "three")
		syncAll(blank, b)
		if b.has(blank.files()); b.Fleet.Check(a.ID) == nil || !b.Fleet.View().IsFounder(blank.ID) {
			w.Error("b does not follow the new founder")
		}
		w.recovered().has(blank.files())
	})
}

func TestRecoveryOfAFleetOfOne(t *testing.T) {
	onMedia(t, func(w *world) {
		w.founder.write("f", "alone")
		w.founder.sync()
		w.recovered().has(map[string]string{"f": "alone"})
	})
}

func TestRecoveryRefusalsChangeNothing(t *testing.T) {
	onMedia(t, func(w *world) {
		member, other := w.member("member"), w.stranger("other")
		w.founder.sync()
		wrong, err := other.Fleet.RecoveryKey()
		must(w, err)
		for m, want := range map[*machine]error{w.stranger("blank"): vault.ErrNoFleet, member: trust.ErrOtherFleet} {
			before := m.Fleet.ID()
			if err := m.recoverWith(wrong); !errors.Is(err, want) || m.Fleet.ID() != before {
				w.Errorf("got %v, want %v", err, want)
			}
		}
	})
}

func TestAnIdlePassDoesNotWakeTheNext(t *testing.T) {
	w := folderWorld(t)
	w.founder.write("f", "one")
	syncAll(w.founder, w.founder)
	select {
	case <-w.founder.site().sealed:
		t.Error("the ledger rang")
	case <-w.founder.site().stored:
		t.Error("the tree rang")
	default:
	}
}
