package drawer

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

func TestReadingAheadEntersTheNextDirectory(t *testing.T) {
	r := newRig(t)
	dir := r.mount(mount.Options{})
	texts := map[string][]byte{
		"a/first": []byte("first"), "b/c/medium": bytes.Repeat([]byte("medium "), 100_000), "b/small": []byte("small"),
	}
	inos := map[string]tree.Ino{}
	for name, text := range texts {
		r.must(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		r.must(os.WriteFile(filepath.Join(dir, name), text, 0o644))
		node, err := r.tree.Resolve(name)
		r.must(err)
		inos[name] = node.Ino
	}
	r.must(r.Settle(t.Context()))
	primer, kernel := r.fs.primer, r.fs.kernel
	for deadline := time.Now().Add(time.Minute); !kernel.isPrimed(inos["b/small"]); {
		if time.Now().After(deadline) {
			t.Fatal("the files that follow were not read ahead")
		}
		// Two opens close together, of which the second was not foreseen.
		primer.follow(tree.Root)
		primer.follow(inos["a/first"])
		primer.wake <- struct{}{}
		time.Sleep(runGap)
	}
	texts["b/small"] = []byte("changed")
	r.must(os.WriteFile(filepath.Join(dir, "b/small"), texts["b/small"], 0o644))
	for name, want := range texts {
		if got, err := os.ReadFile(filepath.Join(dir, name)); !bytes.Equal(got, want) {
			t.Errorf("%s holds %.20q, %v", name, got, err)
		}
	}
}

func TestAnOpenThatOvertakesTheFirstGuessesKeepsThem(t *testing.T) {
	p := newRig(t).fs.primer
	for !p.follow(100) { // until two come close together
	}
	trail := p.trail
	if p.follow(101); p.trail != trail {
		t.Error("the trail was dropped before it had been listed")
	}
	p.extend()
	if p.follow(102); p.trail == trail {
		t.Error("the trail was kept after a wrong guess")
	}
}

func TestReadingAheadWidensOnlyWhileGuessesComeTrue(t *testing.T) {
	p := newRig(t).fs.primer
	for ino := range tree.Ino(1000) {
		p.guessed = append(p.guessed, tree.Stop{Ino: ino})
	}
	for ino := range tree.Ino(100) {
		p.follow(ino)
	}
	if p.window != maxAhead {
		t.Errorf("after 100 files in order, it reads %d ahead", p.window)
	}
	for ino := tree.Ino(100); ino < 1000; ino += 10 {
		p.follow(ino)
	}
	if p.window != minAhead {
		t.Errorf("for a program that takes every tenth file, it reads %d ahead", p.window)
	}
}
