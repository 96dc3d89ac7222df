package drawer

import (
	"errors"
	"time"

	"longdrawer/fs/echo"
	"longdrawer/store/tree"
)

// carryTime is when a helper that holds up the invalidator is taken for stuck, and replaced.
const carryTime = 5 * time.Second

// carry has the helper repeat a peer's rename of a directory on the real one, in place of an invalidation and an echo.
// The kernel then keeps what it has cached under it, where evicting that takes 10 µs a file with the parent locked.
// It reports false if the change must go the ordinary way, as when earlier ones have yet to be echoed.
// It is not for a move to another parent, which would wait for every other such move on the mount.
func (e *echoes) carry(c tree.Change) bool {
	s := &scene{verb: echo.Carry, from: place{c.OldParent, c.OldName}, at: place{c.Parent, c.Name}, isDir: true, real: c.Ino}
	helper := e.helper.Load()
	if helper == nil || !s.stillHolds(e.tree) || !e.running.TryLock() {
		return false
	}
	defer e.running.Unlock()
	if !e.isIdle() {
		return false
	}
	defer time.AfterFunc(carryTime, helper.Stop).Stop()
	err := director{e, helper}.play(s)
	_ = helper.Do(echo.Act{Verb: echo.Leave}) // one that has gone is replaced
	return err == nil
}

// stillHolds reports whether the real node's move is the last word on both its names.
func (s *scene) stillHolds(t *tree.Tree) bool {
	if _, err := t.Lookup(s.from.dir, s.from.name); !errors.Is(err, tree.ErrNotExist) {
		return false
	}
	node, err := t.Lookup(s.at.dir, s.at.name)
	return err == nil && node.Ino == s.real
}
