package ledger

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

var (
	// ErrNoFork reports that no other machine is known to use this identity.
	ErrNoFork = errors.New("no other machine is known to share this identity")
	// ErrForkUnplaced reports a fork whose first segment has yet to be fetched.
	ErrForkUnplaced = errors.New("it is not yet known where the two histories part")
)

// OwnFork returns the fork of this machine's own chain, or the reason why Bequeath would refuse.
func (l *Ledger) OwnFork() (Fork, error) {
	fork := l.chain(l.self).fork
	if fork == nil {
		return Fork{}, ErrNoFork
	}
	if !fork.exact {
		return Fork{}, ErrForkUnplaced
	}
	return *fork, nil
}

// Bequeath prepares a new identity to settle our fork. It fills the heir's outbox with our side of the fork, byte for
// byte, followed by events that tell every machine to drop that side from our chain. Nothing takes effect until the
// ledger is opened with the heir's key, so saving that key is the one step that must not be lost. Nothing may be
// appended from now on. It returns how many events it repeated.
func (l *Ledger) Bequeath(heir id.Machine) (events uint64, err error) {
	fork, err := l.OwnFork()
	if err == nil {
		err = l.Flush()
	}
	if err != nil {
		return 0, err
	}
	if l.Counts()[l.self] != l.chain(l.self).head.Events {
		return 0, errors.New("some changes are still held back")
	}
	var hashes []id.Hash
	for seq := fork.Seq; seq <= l.chain(l.self).head.Seq; seq++ {
		err := l.db.Update(func(tx *kv.Txn) error {
			s, err := l.segment(tx, l.self, seq)
			if err != nil {
				return err
			}
			hashes, events = append(hashes, s.hash), events+uint64(len(s.lines))
			return l.leave(tx, heir, s.lines...)
		})
		if err != nil {
			return 0, fmt.Errorf("repeat segment %d: %w", seq, err)
		}
	}
	from := fork.Seq
	for batch := range slices.Chunk(hashes, disownBatch) {
		if err := l.db.Update(func(tx *kv.Txn) error { return l.leaveDisownal(tx, heir, from, batch) }); err != nil {
			return 0, err
		}
		from += disownBatch
	}
	return events, l.db.Sync()
}

// leave adds lines to the heir's outbox.
func (l *Ledger) leave(tx *kv.Txn, heir id.Machine, lines ...[]byte) error {
	ours, err1 := load[local](tx, tableLocal.of(l.self))
	theirs, err2 := load[local](tx, tableLocal.of(heir))
	err := errors.Join(err1, err2)
	for _, line := range lines {
		err = errors.Join(err, tx.Set(tableOutbox.at(heir, theirs.Next), line))
		theirs.Next++
	}
	theirs.Clock, theirs.Inheriting = ours.Clock, true
	return errors.Join(err, save(tx, tableLocal.of(heir), theirs))
}

func (l *Ledger) leaveDisownal(tx *kv.Txn, heir id.Machine, from uint64, hashes []id.Hash) error {
	d := disownal{Machine: l.self, From: from, Hashes: hashes}
	d.Signature = ed25519.Sign(l.key, d.signedText())
	body, err1 := json.Marshal(d)
	ours, err2 := load[local](tx, tableLocal.of(l.self))
	e := event{Clock: ours.Clock, Wall: l.now().UnixNano(), Kind: kindDisown, Body: body}
	return errors.Join(err1, err2, l.leave(tx, heir, e.line()))
}

// inherit does on the heir what its disownals do on the other machines.
func (l *Ledger) inherit() error {
	err := l.Events(l.self, 0, func(e Entry) (bool, error) {
		if e.Kind != kindDisown {
			return true, nil
		}
		in := l.newIntake()
		if err := l.db.Update(func(tx *kv.Txn) error { return in.disown(tx, e) }); err != nil {
			return false, err
		}
		return true, in.run()
	})
	if err != nil {
		return err
	}
	return l.db.Update(func(tx *kv.Txn) error {
		state, err := load[local](tx, tableLocal.of(l.self))
		state.Inheriting = false
		return errors.Join(err, save(tx, tableLocal.of(l.self), state))
	})
}
