package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// NoCutOff is the Policy's value for a member in good standing.
const NoCutOff uint64 = math.MaxUint64

// Policy gives, for each machine ever admitted, the last segment that counts. The chain of a machine that it lacks is
// stored and relayed, since the admission may be on its way, but views do not see it. A nil Policy admits everyone.
// A machine always sees its own events.
type Policy map[id.Machine]uint64

func (p Policy) admits(m id.Machine) bool {
	_, ok := p[m]
	return ok || p == nil
}

func (p Policy) cutOff(m id.Machine) uint64 {
	if seq, ok := p[m]; ok {
		return seq
	}
	return NoCutOff
}

// SetPolicy replaces the stored policy. A view that has applied events which no longer count rebuilds itself, so never
// set a partial one. It must not be called inside a transaction.
func (l *Ledger) SetPolicy(p Policy) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if old := l.currentPolicy(); maps.Equal(old, p) && (old == nil) == (p == nil) {
		return nil
	}
	val, err := json.Marshal(p)
	if err != nil {
		return err
	}
	if err := l.db.Update(func(tx *kv.Txn) error { return tx.Set(tablePolicy.prefix(), val) }); err != nil {
		return fmt.Errorf("store who is admitted: %w", err)
	}
	l.mu.Lock()
	l.policy = maps.Clone(p)
	machines := slices.Collect(maps.Keys(l.chains))
	l.mu.Unlock()
	defer l.announce(nil)
	return l.refresh(false, machines...)
}

func loadPolicy(tx *kv.Txn) (p Policy, err error) {
	val, err := tx.Get(tablePolicy.prefix())
	if errors.Is(err, kv.ErrNotFound) {
		return p, nil
	}
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(val, &p); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return p, nil
}

// currentPolicy returns a map that is never changed.
func (l *Ledger) currentPolicy() Policy {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.policy
}

func (l *Ledger) cutOff(m id.Machine) uint64 {
	if m == l.self {
		return NoCutOff
	}
	return l.currentPolicy().cutOff(m)
}

func (l *Ledger) allowedHead(tx *kv.Txn, m id.Machine, head Head) (Head, error) {
	if cut := l.cutOff(m); cut < head.Seq {
		return load[Head](tx, tableIndex.at(m, cut))
	}
	return head, nil
}
