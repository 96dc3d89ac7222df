package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// table is the second byte of the ledger's keys. docs/formats/ledger.md lists the records.
type table byte

const (
	tableHead     table = 'h' // machine: Head
	tableName     table = 'n' // machine: the name in its newest segment
	tableSegment  table = 's' // machine, seq: the raw segment
	tableIndex    table = 'x' // machine, seq: the Head that the chain had at that segment
	tableKinds    table = 'k' // machine, seq: the kinds of event in that segment, with spaces between
	tableWaiting  table = 'w' // machine, seq, hash: a raw segment that does not attach to the chain
	tableDisowned table = 'd' // machine, seq, hash: nothing
	tableLocal    table = 'm' // own machine: local
	tableOutbox   table = 'o' // own machine, ordinal: the line of an unsealed event
	tableCursor   table = 'v' // machine, view name: how many events the view has applied
	tableView     table = 'f' // view name: what the view understood when it was built
	tablePolicy   table = 'p' // the Policy
)

// ErrDamaged reports a record of the local ledger that no longer reads as it was written.
var ErrDamaged = errors.New("the ledger on this disk is damaged; run: longdrawer check --repair")

func (t table) prefix() []byte { return []byte{'l', byte(t)} }

func (t table) of(m id.Machine) []byte {
	return append(append(make([]byte, 0, 2+len(m)+8+len(id.Hash{})), 'l', byte(t)), m[:]...)
}

func (t table) at(m id.Machine, n uint64) []byte { return binary.BigEndian.AppendUint64(t.of(m), n) }

func (t table) variant(m id.Machine, seq uint64, hash id.Hash) []byte {
	return append(t.at(m, seq), hash[:]...)
}

func cursorKey(m id.Machine, view string) []byte { return append(tableCursor.of(m), view...) }

// variant names one of the segments that claim a sequence number.
type variant struct {
	seq  uint64
	hash id.Hash
}

func parseVariant(key []byte) (variant, error) {
	const at = 2 + len(id.Machine{})
	if len(key) != at+8+len(id.Hash{}) {
		return variant{}, ErrDamaged
	}
	return variant{seq: binary.BigEndian.Uint64(key[at:]), hash: id.Hash(key[at+8:])}, nil
}

// variants lists a table's segments under prefix, lowest first.
func variants(tx *kv.Txn, prefix []byte) (all []variant, err error) {
	err = tx.Scan(prefix, nil, func(key, _ []byte) (bool, error) {
		v, err := parseVariant(key)
		all = append(all, v)
		return true, err
	})
	return all, err
}

// local is the state of this machine's own writing.
type local struct {
	First, Next uint64 // the outbox holds the ordinals [First, Next)
	Clock       Clock
	Recovering  bool // the database was lost: peers may hold more of our chain than we do
	Inheriting  bool // the outbox was filled by Bequeath, and its disownals have yet to be applied here
}

func (s local) unsealed() uint64 { return s.Next - s.First }

// load reads a fixed-size record. A missing one is zero.
func load[T Head | local | uint64](tx *kv.Txn, key []byte) (record T, err error) {
	val, err := tx.Peek(key)
	if errors.Is(err, kv.ErrNotFound) {
		return record, nil
	}
	if err != nil {
		return record, err
	}
	if n, err := binary.Decode(val, binary.BigEndian, &record); err != nil || n != len(val) {
		return record, fmt.Errorf("%w (record %q)", ErrDamaged, key[:2])
	}
	return record, nil
}

func save[T Head | local | uint64](tx *kv.Txn, key []byte, record T) error {
	val, err := binary.Append(nil, binary.BigEndian, record)
	if err != nil {
		return err
	}
	return tx.Set(key, val)
}

// machinesIn lists the machines that have a record in a table.
func machinesIn(tx *kv.Txn, t table) (all []id.Machine, err error) {
	err = tx.Scan(t.prefix(), nil, func(key, _ []byte) (bool, error) {
		if len(key) < 2+len(id.Machine{}) {
			return false, ErrDamaged
		}
		all = append(all, id.Machine(key[2:]))
		return true, nil
	})
	return slices.Compact(all), err
}

// extend writes s as the new end of its chain.
func extend(tx *kv.Txn, s *segment) error {
	return errors.Join(
		tx.Set(tableSegment.at(s.Machine, s.Seq), s.raw),
		save(tx, tableIndex.at(s.Machine, s.Seq), s.head()),
		tx.Set(tableKinds.at(s.Machine, s.Seq), []byte(strings.Join(s.kinds(), " "))),
		save(tx, tableHead.of(s.Machine), s.head()),
		tx.Set(tableName.of(s.Machine), []byte(s.Name)),
	)
}

// heldAt returns the Head that m's chain had at seq, or the zero Head if the chain is shorter.
func heldAt(tx *kv.Txn, m id.Machine, seq uint64) (Head, error) {
	head, err := load[Head](tx, tableHead.of(m))
	if err != nil || seq > head.Seq {
		return Head{}, err
	}
	return load[Head](tx, tableIndex.at(m, seq))
}
