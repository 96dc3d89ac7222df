package history

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

// The keys. A stamp is an event's order and the start of its body's hash, which outlast any renumbering.
const (
	indexPrefix    = "hi"
	slotPrefix     = indexPrefix + "s" // directory, name, 0, stamp: row
	dirPrefix      = indexPrefix + "d" // directory, stamp: row
	timelinePrefix = indexPrefix + "t" // inverted stamp: the key of the event's main row
	removalPrefix  = indexPrefix + "r" // the same, for removals only
	endedPrefix    = indexPrefix + "e" // directory, name, 0: when a version there last stopped being visible

	purgePrefix         = "hp"
	purgedVersionPrefix = purgePrefix + "v" // version
	purgeEventPrefix    = purgePrefix + "e" // hash of the event's clock and body
)

// A peer's clock is disbelieved when it shows a time before this program existed, or one still to come.
const (
	earliestWall = 1_700_000_000 * int64(time.Second)
	clockSlack   = int64(5 * time.Minute)
)

// Position is an event's place in the ledger.
type Position struct {
	Author id.Machine `json:"a"`
	N      uint64     `json:"n"`
}

// row is what one event did to one slot, or to one directory.
type row struct {
	Kind     string   `json:"k"`
	Order    int64    `json:"o"`
	When     int64    `json:"t"`
	By       string   `json:"by"`
	Position Position `json:"pos"`
	// Slot is where the row is. For a directory it is where that went, if it was made or moved.
	Slot tree.Slot `json:"at,omitzero"`
	Dirs []id.Dir  `json:"dirs,omitempty"`
	// Version is put here, with File. Changes of attributes use only File.Meta.
	Version id.Version  `json:"v,omitzero"`
	File    tree.File   `json:"f,omitzero"`
	From    tree.Placed `json:"from,omitzero"`  // Version was renamed from there
	Copy    bool        `json:"copy,omitempty"` // that rename only gave a conflict copy its name
	// Ends are the versions here that the event replaced or removed. One that it renamed is Moved too, and became To.
	Ends  []id.Version `json:"ends,omitempty"`
	Moved id.Version   `json:"moved,omitzero"`
	To    tree.Placed  `json:"to,omitzero"`
	Of    []id.Version `json:"of,omitempty"` // whose attributes changed
}

func (r *row) puts() bool     { return r.Version != id.Version{} }
func (r *row) renames() bool  { return r.From.Name != "" }
func (r *row) movesOut() bool { return r.To.Name != "" }
func (r *row) places() bool   { return r.Kind == tree.KindMkdir || r.Kind == tree.KindMoveDir }
func (r *row) time() time.Time {
	return time.Unix(0, r.When)
}

func slotKey(s tree.Slot) []byte {
	return slices.Concat([]byte(slotPrefix), s.Dir[:], []byte(s.Name), []byte{0})
}

func dirKey(d id.Dir) []byte { return append([]byte(dirPrefix), d[:]...) }

func decodeRow(val []byte) (*row, error) {
	r := new(row)
	if err := json.Unmarshal(val, r); err != nil {
		return nil, fmt.Errorf("the history index is damaged (run: longdrawer check --repair): %w", err)
	}
	return r, nil
}

// record indexes one event.
func (h *History) record(tx *kv.Txn, entry ledger.Entry) error {
	e, err := tree.ParseEvent(entry)
	if err != nil {
		return nil //nolint:nilerr // the tree ignores it too
	}
	base := row{Kind: e.Kind, Order: e.Order(entry), When: h.when(entry), By: entry.Name, Position: Position{entry.Author, entry.N}}
	sum := id.Sum(entry.Body)
	stamp := append(binary.BigEndian.AppendUint64(nil, uint64(base.Order)^1<<63), sum[:8]...) // keeps the order of signed values
	var main []byte
	set := func(prefix []byte, r *row) {
		key := slices.Concat(prefix, stamp)
		if main == nil {
			main = key
		}
		val, err1 := json.Marshal(r)
		err = errors.Join(err, err1, tx.Set(key, val))
	}
	if len(e.Dirs) == 0 {
		for _, r := range fileRows(base, e) {
			set(slotKey(r.Slot), r)
			err = errors.Join(err, noteEnd(tx, r))
		}
	} else {
		base.Slot, base.File = e.Slot, e.File
		for _, d := range e.Dirs {
			base.Dirs = []id.Dir{d}
			set(dirKey(d), &base)
		}
		if base.Dirs = e.Dirs; base.places() {
			set(slotKey(e.Slot), &base)
		}
	}
	if err != nil || main == nil {
		return err
	}
	return addToTimelines(tx, e.Kind, stamp, main)
}

// noteEnd spares the collector the slots that have no old content, which are most.
func noteEnd(tx *kv.Txn, r *row) error {
	if len(r.Ends) == 0 {
		return nil
	}
	key := append([]byte(endedPrefix), slotKey(r.Slot)[len(slotPrefix):]...)
	val, err := tx.Get(key)
	if err == nil && !endedAt(val).Before(r.time()) || err != nil && !errors.Is(err, kv.ErrNotFound) {
		return err
	}
	return tx.Set(key, binary.AppendVarint(nil, r.When))
}

func endedAt(val []byte) time.Time {
	when, _ := binary.Varint(val)
	return time.Unix(0, when)
}

func addToTimelines(tx *kv.Txn, kind string, stamp, main []byte) error {
	newestFirst := make([]byte, len(stamp))
	for i, b := range stamp {
		newestFirst[i] = ^b
	}
	if kind == tree.KindRemove || kind == tree.KindRmdir {
		if err := tx.Set(append([]byte(removalPrefix), newestFirst...), main); err != nil {
			return err
		}
	}
	return tx.Set(append([]byte(timelinePrefix), newestFirst...), main)
}

// when is the time shown for an event: its author's, unless that is wild, and then the time at which it was indexed.
func (h *History) when(e ledger.Entry) int64 {
	now := h.opts.Now().UnixNano()
	if e.Author != h.opts.Ledger.Self() && (e.Wall < earliestWall || e.Wall > now+clockSlack) {
		return now
	}
	return e.Wall
}

// fileRows splits an event by the slots that it touches, the main one first.
func fileRows(base row, e *tree.Event) (rows []*row) {
	in := func(s tree.Slot) *row {
		i := slices.IndexFunc(rows, func(r *row) bool { return r.Slot == s })
		if i < 0 {
			r := base
			r.Slot, i = s, len(rows)
			rows = append(rows, &r)
		}
		return rows[i]
	}
	if e.Kind == tree.KindPut {
		r := in(e.Slot)
		r.Version, r.File = e.Version, e.File
	}
	for _, p := range e.Replaces {
		r := in(p.Slot)
		r.Ends = append(r.Ends, p.Version)
		if e.Kind == tree.KindPut && p.Version == e.From && p.Slot != e.Slot {
			r.Moved, r.To = p.Version, tree.Placed{Version: e.Version, Slot: e.Slot}
			rows[0].From, rows[0].Copy = p, e.Lost.Name != ""
		}
	}
	for _, p := range e.Of {
		r := in(p.Slot)
		r.Of, r.File.Meta = append(r.Of, p.Version), e.Meta
	}
	return rows
}
