package ledger

import (
	"crypto/ed25519"
	"encoding/binary"
	"encoding/json"
	"errors"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	kindDisown   = "ledger.disown"
	disownDomain = "longdrawer disown 1\n"
	disownBatch  = 256 // segments named by one event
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
