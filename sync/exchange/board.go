package exchange

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"time"

	"longdrawer/store/kv"
)

// A row is stored when it changes, and again when it has been heard of this much later.
const storedAge = 10 * time.Minute

var rowPrefix = []byte("xr")

// board holds every machine's newest row, this machine's included. A newer row replaces an older one whole, since a
// machine that is restored from a backup holds less than it did.
type board struct {
	db   *kv.DB
	self tag

	mu     sync.Mutex
	rows   map[tag]row
	stored map[tag]pulse
}

func loadBoard(db *kv.DB, self tag) (*board, error) {
	b := &board{db: db, self: self, rows: map[tag]row{}, stored: map[tag]pulse{}}
	return b, db.View(func(tx *kv.Txn) error {
		return tx.Scan(rowPrefix, nil, func(_, val []byte) (bool, error) {
			n, _ := parseNote(val) // a damaged row is only something not confirmed
			for _, r := range n.rows {
				b.rows[r.holder], b.stored[r.holder] = r, r.pulse
			}
			return true, nil
		})
	})
}

// save stores the rows that have changed.
func (b *board) save() error {
	for _, r := range b.all() {
		b.mu.Lock()
		stored := b.stored[r.holder]
		b.mu.Unlock()
		if stored.stamp == r.stamp && r.heard.Sub(stored.heard).Abs() < storedAge {
			continue
		}
		key := binary.BigEndian.AppendUint64(slices.Clone(rowPrefix), uint64(r.holder))
		val := note{now: r.heard, rows: []row{r}}.encode()
		if err := b.db.Update(func(tx *kv.Txn) error { return tx.Set(key, val) }); err != nil {
			return err
		}
		b.mu.Lock()
		b.stored[r.holder] = r.pulse
		b.mu.Unlock()
	}
	return nil
}

// forgetStored makes the next save store every row, with the exact time it was heard.
func (b *board) forgetStored() {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.stored)
}

func (b *board) get(holder tag) (row, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	r, ok := b.rows[holder]
	return r, ok
}

func (b *board) all() []row {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Values(b.rows))
}

// current returns every row as it should be told to another machine.
func (b *board) current(now time.Time) []row {
	rows := b.all()
	for i := range rows {
		if rows[i].holder == b.self {
			rows[i].heard = now
		}
	}
	return rows
}

// renew replaces this machine's own row.
func (b *board) renew(r row, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	r.pulse = pulse{holder: b.self, heard: now, stamp: max(b.rows[b.self].stamp+1, uint64(max(now.UnixMilli(), 0)))}
	b.rows[b.self] = r
}

// merge takes in the rows that are newer than ours.
func (b *board) merge(rows []row) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range rows {
		held, known := b.rows[r.holder]
		if r.holder != b.self && r.stamp > held.stamp && (known || len(b.rows) < maxMachines) {
			b.rows[r.holder] = r
		}
	}
}

// freshen notes that rows are still current. If others hold a row of ours from a future that a restore has undone,
// ours is stamped past it.
func (b *board) freshen(pulses []pulse, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range pulses {
		r, known := b.rows[p.holder]
		switch {
		case !known:
			continue
		case p.holder == b.self && p.stamp > r.stamp:
			r.stamp = p.stamp + 1
		case p.holder != b.self && p.stamp == r.stamp && (p.heard.After(r.heard) || r.heard.After(now)):
			r.pulse = p
		}
		b.rows[p.holder] = r
	}
}

// touch notes that a machine has itself just spoken.
func (b *board) touch(holder tag, now time.Time, skew time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r, known := b.rows[holder]; known {
		r.heard, r.skew = now, skew
		b.rows[holder] = r
	}
}
