package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"longdrawer/store/content"
)

// applyAll gets the content of all the steps, then takes them in order. A file is put back whole or not at all.
func (h *History) applyAll(ctx context.Context, steps []step, fetcher content.Fetcher, done *Restored) {
	errs := make([]error, len(steps))
	releases := make([]func(), len(steps))
	var fetching sync.WaitGroup
	for i, s := range steps {
		releases[i] = h.opts.Content.Hold(s.file.Content)
		if !h.opts.Content.Complete(s.file.Content) {
			fetching.Go(func() { errs[i] = h.fetch(ctx, s.file.Content, fetcher) })
		}
	}
	fetching.Wait()
	unsynced := h.opts.DB.Sync() // content is durable before the event that names it
	for i, s := range steps {
		if errs[i] = cmp.Or(errs[i], unsynced); errs[i] == nil {
			errs[i] = h.apply(s, done)
		}
		if releases[i](); errs[i] != nil {
			done.Failed = append(done.Failed, Failure{Path: s.path, Reason: errs[i].Error()})
		}
	}
}

func (h *History) fetch(ctx context.Context, ref content.Ref, fetcher content.Fetcher) error {
	if fetcher == nil {
		return errors.New("its content is not on this machine; to ask the others, first run: longdrawer mount")
	}
	r := h.opts.Content.NewReader(ref, fetcher)
	defer r.Close()
	buf := make([]byte, min(ref.Size, content.MaxChunk))
	for off := int64(0); off < ref.Size; {
		n, err := r.ReadAt(ctx, buf, off)
		if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("its content has been collected, or is on a machine that is out of reach: %w", err)
		}
		off += int64(n)
	}
	return nil
}

func (h *History) apply(s step, done *Restored) error {
	node, err := h.opts.Tree.Resolve(s.path)
	switch exists := err == nil; {
	case exists && s.dir && node.IsDir():
		return nil
	case exists && !s.dir && node.Is(s.file):
		done.Unchanged++
		return nil
	case s.dir:
		if err = h.opts.Tree.MakeDir(s.path, s.file.Meta); err == nil {
			done.Dirs++
		}
		return err
	}
	if err = h.opts.Tree.Put(s.path, s.file); err == nil {
		done.Files++
	}
	return err
}
