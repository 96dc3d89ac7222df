package history

import (
	"math"
	"slices"
	"strings"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/tree"
)

// present is a time after every event.
const present int64 = math.MaxInt64

// saveGap is the longest that an editor leaves a name empty while it saves.
const saveGap = int64(2 * time.Second)

// defaultDirMode is for a directory whose mkdir is not held.
const defaultDirMode = 0o755

// story is the rows of one slot or one directory, oldest first.
type story []*row

// ends maps each version to the first row, up to a time, that replaced or removed it.
func (s story) ends(at int64) map[id.Version]*row {
	ends := map[id.Version]*row{}
	for _, r := range slices.Backward(s) {
		if r.When <= at {
			for _, v := range r.Ends {
				ends[v] = r
			}
		}
	}
	return ends
}

// shown returns the put that held the name at a time, or nil.
func (s story) shown(at int64) *row {
	ends := s.ends(at)
	return s.last(func(r *row) bool { return r.puts() && r.When <= at && ends[r.Version] == nil })
}

// deleted returns the last version in a slot that is now empty, and its removal. One that was renamed is not deleted.
func (s story) deleted() (put, removal *row) {
	removal = s.last(func(r *row) bool { return len(r.Ends) > 0 })
	if removal == nil || removal.Kind != tree.KindRemove || s.shown(present) != nil {
		return nil, nil
	}
	return s.last(func(r *row) bool { return r.puts() && slices.Contains(removal.Ends, r.Version) }), removal
}

// file returns a put's file with the attributes that it had at a time.
func (s story) file(put *row, at int64) tree.File {
	f := put.File
	if r := s.last(func(r *row) bool { return r.When <= at && slices.Contains(r.Of, put.Version) }); r != nil {
		f.Meta = r.File.Meta
	}
	return f
}

func (s story) last(match func(*row) bool) *row {
	for _, r := range slices.Backward(s) {
		if match(r) {
			return r
		}
	}
	return nil
}

// before returns the life, in this slot, of the file that was renamed away as version v. Whatever had the name before
// that file did is left out, and so are versions that are still here.
func (s story) before(v id.Version) (life story) {
	ends := s.ends(present)
	start := slices.IndexFunc(s, func(r *row) bool { return r.Moved == v })
	for i := start - 1; i >= 0; i-- {
		r := s[i]
		vacates := !r.puts() && len(r.Ends) > 0
		if vacates && !r.partOfSave(s[i+1]) {
			break
		}
		if len(r.Dirs) == 0 && (!r.puts() || ends[r.Version] != nil) {
			life = append(life, r)
		}
	}
	slices.Reverse(life)
	return life
}

// partOfSave guesses whether a name was vacated only for the next row to fill it: by removing the file, or by
// renaming it to a backup such as notes.txt~.
func (r *row) partOfSave(next *row) bool {
	return next.By == r.By && next.When-r.When <= saveGap &&
		(!r.movesOut() || strings.HasPrefix(string(r.To.Name), string(r.Slot.Name)))
}

// placement returns the row that put a directory where it was at a time, or nil if it did not exist yet.
func (s story) placement(at int64) *row {
	return s.last(func(r *row) bool { return r.places() && r.When <= at })
}

// removal returns the row that had removed a directory by a time, or nil.
func (s story) removal(at int64) *row {
	r := s.last(func(r *row) bool { return r.When <= at && (r.Kind == tree.KindRmdir || r.Kind == tree.KindKeepDir) })
	if r == nil || r.Kind != tree.KindRmdir {
		return nil
	}
	return r
}

// meta returns the attributes that a directory had at a time.
func (s story) meta(at int64) tree.Meta {
	r := s.last(func(r *row) bool { return r.Kind == tree.KindMkdir || r.Kind == tree.KindDirAttr && r.When <= at })
	if r == nil {
		return tree.Meta{Mode: defaultDirMode}
	}
	return r.File.Meta
}
