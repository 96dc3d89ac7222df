package content

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"sync"

	"longdrawer/store/id"
)

// Save stores the file as it is now, at a cost that follows what has changed and not its size. Commit Saved.Put before
// closing the draft. The draft stays usable, and after an error it still has everything.
func (d *Draft) Save(ctx context.Context) (Saved, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.dirty && d.saved.store == nil && d.saved.Ref.Size >= maxInline {
		return d.saved, spaceError(d.store.packs.sync()) // a copy of what may only just have arrived
	} else if !d.dirty {
		return d.saved, nil
	}
	saved, err := d.saveSmall(ctx)
	if err == nil && saved.Ref.Size != d.Size() {
		saved.Ref, err = d.saveLarge(ctx)
	}
	if err != nil {
		return Saved{}, err
	}
	d.saved, d.dirty = saved, false
	return saved, nil
}

// saveSmall returns a file that can go inline, having stored nothing, and otherwise the zero Saved.
func (d *Draft) saveSmall(ctx context.Context) (Saved, error) {
	size := d.Size()
	if size == 0 || size > minChunk {
		return Saved{}, nil
	}
	plain := d.stream.tail
	if int64(len(plain)) != size || len(d.patches.extents) > 0 {
		plain = borrow(int(size))
		defer giveBack(plain)
		if err := d.fill(ctx, plain, 0); err != nil {
			return Saved{}, err
		}
	}
	chunk := encoded{hash: id.Sum(plain), codec: codecRaw, payload: loan{data: plain}}
	loose := d.store.squeezer.accepts(len(plain))
	if !loose {
		chunk = encode(chunk.hash, plain)
		defer chunk.payload.end()
		if chunk.wireSize() > maxInline {
			return Saved{}, nil
		}
	}
	d.pins.add(chunk.hash)
	return Saved{Ref: Ref{Hash: chunk.hash, Size: size}, store: d.store, inline: inlineEntry(chunk), loose: loose}, nil
}

// saveLarge stores the file and makes it the draft's base.
func (d *Draft) saveLarge(ctx context.Context) (Ref, error) {
	if d.stream.start == 0 && d.stream.end == d.Size() && len(d.patches.extents) == 0 {
		if err := d.stream.finish(); err != nil {
			return Ref{}, err
		}
	}
	if err := d.stream.settle(0); err != nil {
		return Ref{}, err
	}
	s := saver{Draft: d, buf: borrow(MaxChunk)}
	defer giveBack(s.buf)
	s.list.store = func(ref Ref, raw []byte) error { return s.putOnce(ref.Hash, raw) }
	for s.pos < d.Size() {
		next, err := s.next(ctx)
		if err == nil {
			err = s.list.add(next)
		}
		if err != nil {
			return Ref{}, err
		}
		s.pos += next.Size
	}
	ref, err := s.list.finish()
	if err != nil {
		return Ref{}, err
	}
	// The kernel may write the database's log at any time, so the packs must be durable before the event is committed.
	if err := d.store.packs.sync(); err != nil {
		return Ref{}, spaceError(err)
	}
	base := d.store.NewReader(ref, d.fetcher)
	d.dropLayers()
	d.base, d.baseEnd = base, ref.Size
	return ref, nil
}

// saver goes through a draft from the start, taking over the chunks and pages that cutting afresh would make again.
type saver struct {
	*Draft
	pos  int64
	list lister
	buf  []byte
	last [2]id.Hash // what putOnce stored most recently, which in a hole is all there is
}

var zeroChunk = sync.OnceValue(func() Ref { return Ref{Hash: id.Sum(zeros[:]), Size: MaxChunk} })

// next returns the chunk or page that starts at s.pos, stored.
func (s *saver) next(ctx context.Context) (Ref, error) {
	if at, ok := s.stream.chunkAt(s.pos); ok && !s.patches.touch(at.off, at.end()+1) {
		return at.Ref, nil
	}
	if s.pos < s.baseEnd {
		at, err := s.base.locate(ctx, s.pos, s.reusable)
		if err != nil || s.reusable(at) {
			return at.Ref, err
		}
	}
	if s.inHole() {
		return zeroChunk(), s.putOnce(zeroChunk().Hash, zeros[:])
	}
	plain, err := s.cutNext(ctx)
	if err != nil {
		return Ref{}, err
	}
	refs, err := s.store.putPlain(&s.pins, plain)
	return refs[0], err
}

// reusable reports whether a span of the base starts here and is unchanged, with the byte that placed its end.
func (s *saver) reusable(at span) bool {
	if at.off != s.pos || !s.list.accepts(at.Depth) {
		return false
	}
	end := at.end() + 1
	if at.end() == s.base.ref.Size && at.end() == s.Size() {
		end = at.end()
	}
	return end <= s.baseEnd && !s.written(at.off, end)
}

func (s *saver) written(start, end int64) bool {
	return s.patches.touch(start, end) || start < s.stream.end && s.stream.start < end
}

// inHole reports whether the next MaxChunk bytes are known to be zeros without reading them.
func (s *saver) inHole() bool {
	end := s.pos + MaxChunk
	if end > s.Size() || s.written(s.pos, end) {
		return false
	}
	for pos := s.pos; pos < min(end, s.baseEnd); {
		at, _ := s.base.peek(pos)
		if at.Ref != zeroChunk() {
			return false
		}
		pos = at.end()
	}
	return true
}

// cutNext reads as little as it can to find the chunk that starts at s.pos.
func (s *saver) cutNext(ctx context.Context) ([]byte, error) {
	left := int(min(s.Size()-s.pos, MaxChunk))
	for have, want := 0, normalChunk+minChunk; ; have, want = want, want+normalChunk {
		want = min(want, left)
		if err := s.fill(ctx, s.buf[have:want], s.pos+int64(have)); err != nil {
			return nil, err
		}
		if n := cut(s.buf[:want]); n > 0 {
			return s.buf[:n], nil
		}
		if want == left {
			return s.buf[:want], nil
		}
	}
}

func (s *saver) putOnce(h id.Hash, plain []byte) error {
	if h == s.last[0] || h == s.last[1] {
		return nil
	}
	s.last = [2]id.Hash{h, s.last[0]}
	_, err := s.store.putPlain(&s.pins, plain)
	return err
}

// Import stores all that r gives, in bounded memory, and also returns what sha256sum would print. The content is
// durable no later than the next commit. It is safe from collection for a minute, in which to record or Hold it.
func (s *Store) Import(ctx context.Context, r io.Reader) (ref Ref, sum id.Hash, err error) {
	d := s.NewDraft(Ref{}, nil)
	defer d.Close()
	whole, buf := sha256.New(), borrow(MaxChunk)
	defer giveBack(buf)
	for more := true; more; {
		n, err := r.Read(buf)
		if more = !errors.Is(err, io.EOF); !more {
			err = nil
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return ref, sum, err
		}
		whole.Write(buf[:n])
		if _, err := d.WriteAt(ctx, buf[:n], d.Size()); err != nil {
			return ref, sum, err
		}
	}
	saved, err := d.Save(ctx)
	if err != nil {
		return ref, sum, err
	}
	s.guard.noteImport(saved.Ref)
	return saved.Ref, id.Hash(whole.Sum(nil)), s.db.Update(saved.Put)
}
