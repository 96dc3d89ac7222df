package ledger

import (
	"crypto/ed25519"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	kindDisown   = "ledger.disown"
	disownDomain = "longdrawer disown 1\n"
	disownBatch  = 256 // segments named by one event
)

var (
	// ErrNoFork reports that no other machine is known to use this identity.
	ErrNoFork = errors.New("no other machine is known to share this identity")
	// ErrForkUnplaced reports a fork whose first segment has yet to be fetched.
	ErrForkUnplaced = errors.New("it is not yet known where the two histories part")
)

// Fork is proof that two machines have signed with one key: a clone, or a backup that was restored and written to.
type Fork struct {
	Machine id.Machine `json:"machine"`
	Name    string     `json:"name"`
	Seq     uint64     `json:"seq"` // the two histories differ here, and perhaps earlier
	exact   bool       // they agree before Seq
}

// Forks returns the unsettled forks that this machine has seen.
func (l *Ledger) Forks() (forks []Fork) {
	for _, m := range l.machines() {
		if fork := l.chain(m).fork; fork != nil && fork.Seq <= l.cutOff(m) {
			forks = append(forks, *fork)
		}
	}
	return forks
}

// findFork looks for the lowest waiting segment that contradicts the chain.
func (l *Ledger) findFork(tx *kv.Txn, m id.Machine, c chain, waiting []variant) (*Fork, error) {
	var fork *Fork
	for _, v := range waiting {
		if v.seq > c.head.Seq+1 || fork != nil && v.seq > fork.Seq+1 {
			break
		}
		s, err := loadWaiting(tx, tableWaiting.variant(m, v.seq, v.hash))
		if errors.Is(err, ErrDamaged) {
			continue
		}
		prev, err2 := load[Head](tx, tableIndex.at(m, v.seq-1))
		if err := errors.Join(err, err2); err != nil {
			return nil, err
		}
		found := Fork{Machine: m, Name: c.name, Seq: v.seq, exact: s.Prev == prev.Hash}
		if !found.exact {
			found.Seq--
		}
		if found.Seq <= c.head.Seq && (fork == nil || found.Seq < fork.Seq) {
			fork = &found
		}
	}
	if fork != nil {
		return fork, nil
	}
	return heldDisowned(tx, m, c)
}

// heldDisowned finds a disowned segment still in the chain. That happens only to our own, which is never cut short.
func heldDisowned(tx *kv.Txn, m id.Machine, c chain) (*Fork, error) {
	disowned, err := variants(tx, tableDisowned.of(m))
	if err != nil {
		return nil, err
	}
	for _, v := range disowned {
		held, err := heldAt(tx, m, v.seq)
		if err != nil {
			return nil, err
		}
		if held.Hash == v.hash {
			return &Fork{Machine: m, Name: c.name, Seq: v.seq, exact: true}, nil
		}
	}
	return nil, nil //nolint:nilnil // no fork is not an error
}

// disownal withdraws consecutive segments from a chain. The chain's own key signs it, so no one withdraws another's.
type disownal struct {
	Machine   id.Machine `json:"machine"`
	From      uint64     `json:"from"`
	Hashes    []id.Hash  `json:"hashes"`
	Signature []byte     `json:"sig"`
}

func (d disownal) signedText() []byte {
	text := binary.BigEndian.AppendUint64([]byte(disownDomain), d.From)
	for _, h := range d.Hashes {
		text = append(text, h[:]...)
	}
	return text
}

func parseDisownal(body []byte) (d disownal, ok bool) {
	ok = json.Unmarshal(body, &d) == nil && d.From > 0 && d.From <= maxPosition && len(d.Hashes) <= disownBatch &&
		ed25519.Verify(d.Machine.Key(), d.signedText(), d.Signature)
	return d, ok
}

// disown applies a disownal: it drops the segments named, and lets the other side of the fork attach.
func (in *intake) disown(tx *kv.Txn, e Entry) error {
	d, ok := parseDisownal(e.Body)
	if !ok || d.Machine == e.Author {
		return nil
	}
	in.touch(d.Machine, true)
	seq := d.From
	for _, hash := range d.Hashes {
		held, err := heldAt(tx, d.Machine, seq)
		if err == nil && held.Hash == hash && d.Machine != in.self {
			err = in.truncate(tx, d.Machine, seq)
		}
		err = errors.Join(err, tx.Set(tableDisowned.variant(d.Machine, seq, hash), []byte{1}),
			tx.Delete(tableWaiting.variant(d.Machine, seq, hash)))
		if err != nil {
			return err
		}
		seq++
	}
	return nil
}

// truncate ends m's chain before seq. What lay beyond is out of reach, and is overwritten as the chain grows again.
func (in *intake) truncate(tx *kv.Txn, m id.Machine, seq uint64) error {
	end, err := heldAt(tx, m, seq-1)
	if err != nil {
		return err
	}
	in.swapped = true
	return errors.Join(save(tx, tableHead.of(m), end), moveCursors(tx, m, end.Events, stale), in.requeue(tx, m, seq))
}

// OwnFork reports why this machine cannot take a new identity with Succeed, or nil if it can.
func (l *Ledger) OwnFork() error {
	_, err := l.placedFork(l.self)
	return err
}

func (l *Ledger) placedFork(m id.Machine) (*Fork, error) {
	fork := l.chain(m).fork
	if fork == nil {
		return nil, ErrNoFork
	}
	if !fork.exact {
		return nil, ErrForkUnplaced
	}
	return fork, nil
}

// Succeed settles a fork on the machine that has just changed its key. It repeats our side of the former identity's
// fork under the new identity, then tells every machine to drop that side. The former ledger must have been flushed.
// After a crash, call it again: views take a repeated event as one.
func (l *Ledger) Succeed(former ed25519.PrivateKey) error {
	m := machineOf(former)
	if err := errors.Join(l.Flush(), l.applyOwnDisownals()); err != nil {
		return err
	}
	if done, err := l.hasDisowned(m); done || err != nil {
		return err
	}
	fork, err := l.placedFork(m)
	if err != nil {
		return err
	}
	var hashes []id.Hash
	for seq := fork.Seq; seq <= l.chain(m).head.Seq; seq++ {
		hash, err := l.repeat(m, seq)
		if err != nil {
			return fmt.Errorf("repeat segment %d: %w", seq, err)
		}
		hashes = append(hashes, hash)
	}
	if err := l.db.Update(func(tx *kv.Txn) error { return l.appendDisownals(tx, former, fork.Seq, hashes) }); err != nil {
		return err
	}
	return errors.Join(l.Flush(), l.applyOwnDisownals())
}

// repeat puts the events of one of m's segments in the outbox, byte for byte.
func (l *Ledger) repeat(m id.Machine, seq uint64) (hash id.Hash, err error) {
	err = l.db.Update(func(tx *kv.Txn) error {
		s, err := l.segment(tx, m, seq)
		if err != nil {
			return err
		}
		hash = s.hash
		for i, e := range s.entries {
			state, err := load[local](tx, tableLocal.of(l.self))
			if err != nil {
				return err
			}
			state.Clock = max(state.Clock, e.Clock)
			if err := l.enqueue(tx, state, e.Kind, s.lines[i]); err != nil {
				return err
			}
		}
		return nil
	})
	return hash, err
}

func (l *Ledger) appendDisownals(tx *kv.Txn, former ed25519.PrivateKey, from uint64, hashes []id.Hash) error {
	for batch := range slices.Chunk(hashes, disownBatch) {
		d := disownal{Machine: machineOf(former), From: from, Hashes: batch}
		d.Signature = ed25519.Sign(former, d.signedText())
		body, err := json.Marshal(d)
		if err != nil {
			return err
		}
		if _, err := l.Append(tx, kindDisown, body); err != nil {
			return err
		}
		from += uint64(len(batch))
	}
	return nil
}

func (l *Ledger) eachOwnDisownal(fn func(Entry) error) error {
	return l.Events(l.self, 0, func(e Entry) (bool, error) {
		if e.Kind != kindDisown {
			return true, nil
		}
		return true, fn(e)
	})
}

func (l *Ledger) hasDisowned(m id.Machine) (found bool, err error) {
	err = l.eachOwnDisownal(func(e Entry) error {
		d, ok := parseDisownal(e.Body)
		found = found || ok && d.Machine == m
		return nil
	})
	return found, err
}

// applyOwnDisownals does here what Receive does on the other machines.
func (l *Ledger) applyOwnDisownals() error {
	return l.eachOwnDisownal(func(e Entry) error {
		in := l.newIntake()
		l.writing.Lock()
		err := l.db.Update(func(tx *kv.Txn) error { return in.disown(tx, e) })
		l.writing.Unlock()
		if err != nil {
			return err
		}
		return in.run()
	})
}
