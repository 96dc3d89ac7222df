package tree

import (
	"errors"
	"fmt"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"longdrawer/store/kv"
)

// table is one kind of record, with a cache. Records are changed in place and then put; a failed change empties the cache.
type table[K comparable, V any] struct {
	tree  *Tree
	tag   byte
	key   func(*coder, *K)
	value func(*coder, *V)
	cache *simplelru.LRU[K, *V] // nil values are known absences
	coder coder                 // and keyed: room for briefKey
	keyed K
	// whole has the groups of keys, such as the names in a new directory, that have no row outside the cache. Finding
	// that such a name is free needs no database.
	whole map[K]only
	group func(K) K
}

func newTable[K comparable, V any](t *Tree, tag byte, size int, key func(*coder, *K), value func(*coder, *V)) *table[K, V] {
	b := &table[K, V]{tree: t, tag: tag, key: key, value: value}
	b.cache, _ = simplelru.NewLRU(size, func(k K, v *V) { // fails only for a size of zero
		if v != nil && len(b.whole) > 0 {
			delete(b.whole, b.group(k))
		}
	})
	return b
}

// groupedBy says which keys go together, for noteEmpty.
func (b *table[K, V]) groupedBy(group func(K) K) *table[K, V] {
	b.group = group
	return b
}

// noteEmpty is told of a group that has no row.
func (b *table[K, V]) noteEmpty(group K) {
	const maxWhole = 1024
	if b.whole == nil || len(b.whole) == maxWhole {
		b.whole = map[K]only{}
	}
	b.whole[group] = only{}
}

func (b *table[K, V]) inWholeGroup(k K) (ok bool) {
	if len(b.whole) > 0 {
		_, ok = b.whole[b.group(k)]
	}
	return ok
}

// forget empties the cache.
func (b *table[K, V]) forget() {
	b.whole = nil
	b.cache.Purge()
}

func (b *table[K, V]) prefix() []byte { return append(make([]byte, 0, 64), 't', b.tag) }

func (b *table[K, V]) encodeKey(k K) []byte {
	c := coder{buf: b.prefix()}
	b.key(&c, &k)
	return c.buf
}

// briefKey is encodeKey for a key that is done with before the next one is made.
func (b *table[K, V]) briefKey(k K) []byte {
	b.keyed = k
	b.coder = coder{buf: append(b.coder.buf[:0], 't', b.tag)}
	b.key(&b.coder, &b.keyed)
	return b.coder.buf
}

func (b *table[K, V]) decode(key, raw []byte) *V {
	v, c := new(V), coder{buf: raw, reading: true}
	if b.value(&c, v); c.bad {
		must(fmt.Errorf("%w: record %x of the tree; run `longdrawer check --repair`", kv.ErrDamaged, key))
	}
	return v
}

// get returns nil for a record that is not there.
func (b *table[K, V]) get(k K) *V {
	if v, ok := b.cache.Get(k); ok || b.inWholeGroup(k) {
		return v
	}
	var v *V
	key := b.briefKey(k)
	b.read(func(tx *kv.Txn) error {
		raw, err := tx.Peek(key)
		if err == nil {
			v = b.decode(key, raw)
		} else if !errors.Is(err, kv.ErrNotFound) {
			return err
		}
		return nil
	})
	b.cache.Add(k, v)
	return v
}

func (b *table[K, V]) put(k K, v *V) { b.write(k, v, b.tree.tx.Give) }

// insert is put for a key that is certain to have no row.
func (b *table[K, V]) insert(k K, v *V) { b.write(k, v, b.tree.tx.Insert) }

func (b *table[K, V]) write(k K, v *V, store func(key, val []byte) error) {
	b.tree.wrote = true
	c := &b.tree.scratch
	c.buf = c.buf[:0]
	b.value(c, v)
	must(store(b.briefKey(k), append([]byte{}, c.buf...)))
	b.cache.Add(k, v)
}

func (b *table[K, V]) delete(k K) {
	b.tree.wrote = true
	must(b.tree.tx.Delete(b.briefKey(k)))
	b.cache.Add(k, nil)
}

// noteIfVacant spares the lookups in a table that is mostly empty, by taking all its keys for one group.
func (b *table[K, V]) noteIfVacant() {
	found := false
	b.scan(b.prefix(), nil, func(_, _ []byte) bool { found = true; return false })
	if !found {
		var all K
		b.groupedBy(func(K) K { return all }).noteEmpty(all)
	}
}

// row is a record with its key.
type row[K comparable, V any] struct {
	key   K
	value *V
}

// page returns up to limit rows whose keys start with prefix, from the key from on. They are copies.
func (b *table[K, V]) page(prefix, from []byte, limit int) (rows []row[K, V]) {
	b.scan(prefix, from, func(key, raw []byte) bool {
		r := row[K, V]{value: b.decode(key, raw)}
		b.key(&coder{buf: key[2:], reading: true}, &r.key)
		rows = append(rows, r)
		return len(rows) < limit
	})
	return rows
}

func (b *table[K, V]) scan(prefix, from []byte, fn func(key, raw []byte) (more bool)) {
	b.read(func(tx *kv.Txn) error {
		return tx.Scan(prefix, from, func(key, raw []byte) (bool, error) { return fn(key, raw), nil })
	})
}

// read runs fn in the change under way, or else on a snapshot.
func (b *table[K, V]) read(fn func(*kv.Txn) error) {
	if b.tree.tx != nil {
		must(fn(b.tree.tx))
	} else {
		must(b.tree.opts.DB.View(fn))
	}
}

const pageSize = 1024

// after is the lowest key above k.
func (b *table[K, V]) after(k K) []byte { return append(b.encodeKey(k), 0) }

// each visits the rows under a prefix, a page at a time, so fn may write and breathe.
func (b *table[K, V]) each(prefix []byte, fn func(K, *V)) {
	for from := prefix; ; {
		rows := b.page(prefix, from, pageSize)
		for _, r := range rows {
			fn(r.key, r.value)
		}
		if len(rows) < pageSize {
			return
		}
		from = b.after(rows[len(rows)-1].key)
	}
}

func (b *table[K, V]) all(fn func(K, *V)) { b.each(b.prefix(), fn) }

// clear deletes every row without reading it, so it works on damaged ones.
func (b *table[K, V]) clear() {
	for from := b.prefix(); from != nil; b.tree.breathe() {
		start := from
		from = nil
		must(b.tree.tx.Scan(b.prefix(), start, func(key, _ []byte) (bool, error) {
			if b.tree.tx.Full() {
				from = append(from, key...)
				return false, nil
			}
			b.tree.wrote = true
			return true, b.tree.tx.Delete(key)
		}))
	}
	b.forget()
}

// snapshot visits every committed row. It uses no cache, and so needs no lock.
func (b *table[K, V]) snapshot(db *kv.DB, fn func(*V) error) error {
	return db.View(func(tx *kv.Txn) error {
		return guarded(func() error {
			return tx.Scan(b.prefix(), nil, func(key, raw []byte) (bool, error) { return true, fn(b.decode(key, raw)) })
		})
	})
}
