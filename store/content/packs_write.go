package content

import (
	"cmp"
	"errors"
	"os"
	"time"

	"longdrawer/store/volume"
)

const (
	// packSize also bounds what Open has to verify after a crash.
	packSize = 128 << 20
	// A sync starts in the background once syncBehind has been written, and writing waits at maxUnsynced. A small
	// save's sync has to flush all that too.
	syncBehind, maxUnsynced = 6 << 20, 16 << 20
	// maxWrite is how many records go in one call.
	maxWrite = 16
	// A download is bulk once bulkAfter has come with no pause of bulkGap. It then goes round the page cache, which
	// would cost more than hashing, and push out what people use. What is written here stays in it, for the peers.
	bulkAfter, bulkGap = 16 << 20, 250 * time.Millisecond
)

// pending is a record on its way into a pack.
type pending struct {
	raw      []byte
	received bool
	at       place
	done     chan error
}

// append returns once the chunks' records would survive a kill. One goroutine writes all that is waiting in one call, so
// that the disk does not wait for each caller in turn to get a core.
func (p *packs) append(chunks []encoded) ([]record, error) {
	queue := make([]*pending, len(chunks))
	for i, chunk := range chunks {
		raw := chunk.record
		if raw == nil {
			raw = newRecord(chunk.hash, chunk.wireSize())
			defer giveBack(raw)
			raw[recordHeader] = chunk.codec
			copy(raw[recordHeader+1:], chunk.payload.data)
		}
		queue[i] = &pending{raw: raw, received: chunk.received, done: make(chan error, 1)}
	}
	p.queueing.Lock()
	if p.queue = append(p.queue, queue...); !p.draining && len(queue) > 0 {
		p.draining = true
		go p.drain()
	}
	p.queueing.Unlock()
	records := make([]record, len(chunks))
	var err error
	for i, w := range queue {
		err = cmp.Or(<-w.done, err)
		records[i] = record{w.at, chunks[i].wireSize()}
	}
	return records, err
}

func (p *packs) drain() {
	for {
		p.queueing.Lock()
		batch := p.queue[:min(len(p.queue), maxWrite)]
		if p.queue, p.draining = p.queue[len(batch):], len(batch) > 0; !p.draining {
			p.queue = nil // or it would keep the last buffers alive
		}
		p.queueing.Unlock()
		if len(batch) == 0 {
			return
		}
		for len(batch) > 0 {
			n, err := p.write(batch)
			for _, w := range batch[:n] {
				w.done <- err
			}
			batch = batch[n:]
		}
	}
}

// write deals with the first n of a batch: those that start within one pack.
func (p *packs) write(batch []*pending) (n int, err error) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if err := cmp.Or(p.keepUp(), p.prepare()); err != nil {
		return len(batch), err
	}
	start := place(p.end.Load())
	end, received := start, true
	var parts [][]byte
	for ; n < len(batch) && end.offset() < packSize; n++ {
		w := batch[n]
		w.at, end, parts, received = end, end+place(len(w.raw)), append(parts, w.raw), received && w.received
	}
	if time.Since(p.lastWrite) > bulkGap || !received {
		p.streak = 0
	}
	p.streak += int64(end - start)
	// If the direct way fails, the ordinary one says whether that was the disk's fault.
	if p.streak <= bulkAfter || p.direct == nil || volume.WriteAt(p.direct, start.offset(), parts) != nil {
		if err := volume.WriteAt(p.file, start.offset(), parts); err != nil {
			return n, err
		}
	}
	p.lastWrite = time.Now()
	p.end.Store(uint64(end))
	return n, nil
}

// keepUp has the disk work while more is being hashed, and waits for it only when it is far behind.
func (p *packs) keepUp() error {
	unsynced := func() uint64 { return p.end.Load() - p.durable.Load() }
	if len(p.behind) > 0 || unsynced() >= maxUnsynced {
		if err := p.awaitBehind(); err != nil {
			return err
		}
	}
	if p.behind == nil && unsynced() >= syncBehind {
		done := make(chan error, 1)
		p.behind = done
		go func() { done <- p.sync() }()
	}
	return nil
}

func (p *packs) awaitBehind() (err error) {
	if p.behind != nil {
		err, p.behind = <-p.behind, nil
	}
	return err
}

// prepare makes sure that there is a pack with room in it.
func (p *packs) prepare() error {
	if place(p.end.Load()).offset() >= packSize {
		if err := p.finish(); err != nil {
			return err
		}
	}
	if p.file != nil {
		return nil
	}
	f, err := os.OpenFile(p.path(place(p.end.Load()).pack()), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := volume.Sync(p.dir); err != nil {
		return errors.Join(err, f.Close())
	}
	p.direct, _ = volume.OpenDirect(f.Name()) // not every filesystem can
	p.syncing.Lock()
	defer p.syncing.Unlock()
	p.file = f
	return nil
}

// finish syncs and closes the pack being written. The caller holds p.writing.
func (p *packs) finish() error {
	if err := p.awaitBehind(); err != nil {
		return err
	}
	if err := p.sync(); err != nil || p.file == nil {
		return err
	}
	p.syncing.Lock()
	defer p.syncing.Unlock()
	err := p.file.Close()
	if p.direct != nil {
		err = errors.Join(err, p.direct.Close())
	}
	p.file, p.direct = nil, nil
	p.startAt(place(p.end.Load()).pack() + 1)
	return err
}

func (p *packs) close() error {
	p.writing.Lock()
	defer p.writing.Unlock()
	return p.finish()
}

// sync makes every record written so far durable.
func (p *packs) sync() error {
	wanted := p.end.Load()
	if p.durable.Load() >= wanted {
		return nil
	}
	p.syncing.Lock()
	defer p.syncing.Unlock()
	if p.failed != nil || p.durable.Load() >= wanted {
		return p.failed
	}
	reached := p.end.Load()
	if p.failed = volume.SyncData(p.file); p.failed == nil {
		p.durable.Store(reached)
	}
	return p.failed
}
