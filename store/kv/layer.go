package kv

import (
	"math"
	"slices"
	"strings"
	"sync"
)

// newest is the moment at which a layer shows all that it has.
const newest = math.MaxUint64

// layer is the changes of one generation, in memory. Each has the moment of its transaction, so that a reader can
// leave out those that came after its start. A nil layer is empty.
type layer struct {
	mu    sync.RWMutex
	cells map[string]*cell
	// tables groups the cells by how their keys start, which spares a scan most of them.
	tables map[string][]*cell

	// A layer is freed whole, so its parts are allocated many at a time.
	spareCells    slab[cell]
	spareVersions slab[version]
}

type slab[T cell | version] []T

func (s *slab[T]) next() *T {
	if len(*s) == 0 {
		*s = make([]T, 128)
	}
	item := &(*s)[0]
	*s = (*s)[1:]
	return item
}

const tableTag = 2

type cell struct {
	key string
	version
	isNew bool // nothing under this layer has the key, so its deletion need not be passed down
}

type version struct {
	moment uint64 // 0 for none
	val    []byte
	older  *version
}

// newLayer makes room for as many keys as a layer has, since growing the map costs as much as filling it.
func newLayer(like *layer) *layer {
	size := 0
	if like != nil {
		size = len(like.cells)
	}
	return &layer{cells: make(map[string]*cell, size), tables: map[string][]*cell{}}
}

func (v *version) at(moment uint64) (val []byte, found bool) {
	for v != nil && v.moment > moment {
		v = v.older
	}
	if v == nil || v.moment == 0 {
		return nil, false
	}
	return v.val, true
}

// get finds a nil value for a key that was deleted.
func (l *layer) get(key []byte, moment uint64) (val []byte, found bool) {
	if l == nil {
		return nil, false
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	if c := l.cells[string(key)]; c != nil {
		return c.at(moment)
	}
	return nil, false
}

// put keeps val. It returns the key's cell if this is its first change at that moment.
func (l *layer) put(key, val []byte, moment uint64, isNew bool) (first *cell) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.cells[string(key)]
	switch {
	case c == nil:
		c = l.spareCells.next()
		c.key, c.isNew = string(key), isNew
		tag := c.key[:min(tableTag, len(key))]
		l.cells[c.key], l.tables[tag] = c, append(l.tables[tag], c)
	case c.moment == moment:
		c.val = val
		return nil
	case c.moment != 0:
		older := l.spareVersions.next()
		*older, c.older = c.version, older
	}
	c.moment, c.val = moment, val
	return c
}

// undo takes back the latest change of each cell.
func (l *layer) undo(cells []*cell) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range cells {
		if c.older == nil {
			c.version = version{}
		} else {
			c.version = *c.older
		}
	}
}

// collect appends, in no order, the changes to keys that start with prefix and are not below from.
func (l *layer) collect(found []change, prefix, from string, moment uint64) []change {
	if l == nil {
		return found
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	for tag, cells := range l.tables {
		if !strings.HasPrefix(tag, prefix) && !strings.HasPrefix(prefix, tag) {
			continue
		}
		for _, c := range cells {
			if c.key >= from && strings.HasPrefix(c.key, prefix) {
				if val, ok := c.at(moment); ok {
					found = append(found, change{c.key, val})
				}
			}
		}
	}
	return found
}

// net lists in order what a finished layer changes in those under it.
func (l *layer) net() []change {
	changes := make([]change, 0, len(l.cells))
	for _, cells := range l.tables {
		for _, c := range cells {
			if c.moment != 0 && (c.val != nil || !c.isNew) {
				changes = append(changes, change{c.key, c.val})
			}
		}
	}
	return sorted(changes)
}

func byKey(a, b change) int { return strings.Compare(a.key, b.key) }

func sorted(changes []change) []change {
	slices.SortFunc(changes, byKey)
	return changes
}

// overlay merges two sorted lists. Where both have a key, upper wins.
func overlay(upper, lower []change) []change {
	if len(lower) == 0 {
		return upper
	}
	merged := make([]change, 0, len(upper)+len(lower))
	for len(upper) > 0 && len(lower) > 0 {
		switch order := byKey(upper[0], lower[0]); {
		case order > 0:
			merged, lower = append(merged, lower[0]), lower[1:]
		case order == 0:
			lower = lower[1:]
		default:
			merged, upper = append(merged, upper[0]), upper[1:]
		}
	}
	return append(append(merged, upper...), lower...)
}
