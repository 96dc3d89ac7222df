package tree

import (
	"errors"
)

// Each visits a directory's entries in order, without the lock. A directory that is removed meanwhile just ends.
func (t *Tree) Each(dir Ino, fn func(Entry) error) error {
	for after := ""; ; {
		entries, err := t.List(dir, after, pageSize)
		if errors.Is(err, ErrStale) || errors.Is(err, ErrNotExist) {
			return nil
		}
		for i := 0; err == nil && i < len(entries); i++ {
			err = fn(entries[i])
		}
		if err != nil || len(entries) < pageSize {
			return err
		}
		after = entries[pageSize-1].Name
	}
}

// EachFile visits every regular file that is shown.
func (t *Tree) EachFile(fn func(Node) error) error { return t.eachFile(Root, fn) }

func (t *Tree) eachFile(dir Ino, fn func(Node) error) error {
	return t.Each(dir, func(e Entry) error {
		switch e.Mode & TypeMask {
		case TypeDir:
			return t.eachFile(e.Ino, fn)
		case TypeFile:
			return fn(e.Node)
		}
		return nil
	})
}
