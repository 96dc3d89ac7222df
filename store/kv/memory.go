package kv

import (
	"bytes"
	"math/rand/v2"
	"sync/atomic"
)

// Memory returns an empty database with the same behaviour and limits as one on disk, and no goroutine or file.
func Memory() *DB { return &DB{engine: &memory{}} }

// memory is a treap whose nodes never change, so that a snapshot is a pointer.
type memory struct{ root atomic.Pointer[node] }

type node struct {
	key, val    []byte
	rank        uint32
	left, right *node
}

func (m *memory) begin(bool) (snapshot, error) { return &memoryTxn{m, m.root.Load()}, nil }
func (*memory) sync() error                    { return nil }
func (*memory) room() int64                    { return 0 }
func (*memory) size() int64                    { return 0 }
func (*memory) drain() error                   { return nil }
func (*memory) scrub() error                   { return nil }
func (*memory) verify() error                  { return nil }
func (*memory) close() error                   { return nil }

type memoryTxn struct {
	db   *memory
	root *node
}

func (t *memoryTxn) get(key []byte) ([]byte, error) {
	for n := t.root; n != nil; {
		switch bytes.Compare(key, n.key) {
		case 0:
			return n.val, nil
		case -1:
			n = n.left
		default:
			n = n.right
		}
	}
	return nil, ErrNotFound
}

func (t *memoryTxn) put(key, val []byte, _ bool) {
	below, above := t.root.split(key)
	if val != nil {
		below = join(below, &node{key: bytes.Clone(key), val: val, rank: rand.Uint32()})
	}
	t.root = join(below, above)
}

func (t *memoryTxn) scan(prefix, from []byte, fn func(key, val []byte) (bool, error)) error {
	_, err := t.root.walk(from, func(key, val []byte) (bool, error) {
		if !bytes.HasPrefix(key, prefix) {
			return false, nil
		}
		return fn(key, val)
	})
	return err
}

func (t *memoryTxn) commit() error {
	t.db.root.Store(t.root)
	return nil
}

func (*memoryTxn) discard() {}

// split returns the keys below and above key.
func (n *node) split(key []byte) (below, above *node) {
	if n == nil {
		return nil, nil
	}
	order := bytes.Compare(key, n.key)
	if order == 0 {
		return n.left, n.right
	}
	c := *n
	if order < 0 {
		below, c.left = n.left.split(key)
		return below, &c
	}
	c.right, above = n.right.split(key)
	return &c, above
}

func join(below, above *node) *node {
	switch {
	case below == nil:
		return above
	case above == nil:
		return below
	case below.rank > above.rank:
		c := *below
		c.right = join(below.right, above)
		return &c
	}
	c := *above
	c.left = join(below, above.left)
	return &c
}

func (n *node) walk(from []byte, fn func(key, val []byte) (bool, error)) (more bool, err error) {
	if n == nil {
		return true, nil
	}
	if bytes.Compare(n.key, from) >= 0 {
		if more, err = n.left.walk(from, fn); !more || err != nil {
			return false, err
		}
		if more, err = fn(n.key, n.val); !more || err != nil {
			return false, err
		}
	}
	return n.right.walk(from, fn)
}
