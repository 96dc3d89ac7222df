package vault

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"longdrawer/store/id"
	"longdrawer/sync/medium"
	"longdrawer/sync/trust"
)

const (
	maxWriters = 4096
	// keptCheckpoints stay on the medium, for a reader whose copy of the newest is still arriving.
	keptCheckpoints = 3
)

// ErrNoFleet reports a medium on which a recovery key finds nothing.
var ErrNoFleet = errors.New("no drawer of that recovery key's fleet is there")

// writer is one machine's folder.
type writer struct {
	*checkpoint // the newest that can be read; nil if none can
	name        string
	files       []medium.Entry // of its checkpoints folder, the newest first
	unreadable  int            // checkpoints newer than that one
	newer       int
}

// listWriters takes one request, and one more for each machine.
func listWriters(ctx context.Context, s medium.Medium, root string) (map[folder]*writer, error) {
	entries, err := s.List(ctx, root)
	if err != nil {
		return nil, err
	}
	writers := map[folder]*writer{}
	for _, e := range entries {
		if !e.Dir || !folderName.MatchString(e.Name) {
			continue
		}
		if len(writers) == maxWriters {
			return nil, fmt.Errorf("%s holds the folders of more than %d machines", root, maxWriters)
		}
		files, err := s.List(ctx, objectPath(root, folder(e.Name), checkpointsDir, ""))
		if err != nil {
			return nil, err
		}
		slices.SortFunc(files, func(a, b medium.Entry) int { return strings.Compare(b.Name, a.Name) })
		writers[folder(e.Name)] = &writer{files: files}
	}
	return writers, nil
}

// candidates are the checkpoints worth trying, the newest first.
func (w *writer) candidates() (files []medium.Entry) {
	for _, e := range w.files {
		if !e.Dir && checkpointNumber(e.Name) > 0 && len(files) < 2*keptCheckpoints {
			files = append(files, e)
		}
	}
	return files
}

func readSealed(ctx context.Context, s medium.Medium, path string, size int64) (sealedCheckpoint, error) {
	if size <= 0 || size > maxCheckpoint {
		return sealedCheckpoint{}, errUnreadable
	}
	raw, err := s.Read(ctx, path, 0, size)
	if err != nil {
		return sealedCheckpoint{}, err
	}
	return splitCheckpoint(raw)
}

// waits reports an error of one object, which the rest of the medium can do without.
func waits(err error) bool {
	return errors.Is(err, medium.ErrIncomplete) || errors.Is(err, errUnreadable) || errors.Is(err, errNoKey) || errors.Is(err, errNewer)
}

// readWriters reads each machine's newest checkpoint, unless it is the one that the last pass read.
func (v *Vault) readWriters(ctx context.Context) error {
	writers, err := listWriters(ctx, v.opts.Medium, v.root)
	if err != nil {
		return err
	}
	for f, w := range writers {
		if err := v.readWriter(ctx, f, w); err != nil {
			return err
		}
	}
	if v.writers, v.foreign = writers, false; len(writers) > 0 {
		return nil
	}
	top, err := v.opts.Medium.List(ctx, ".")
	v.foreign = slices.ContainsFunc(top, func(e medium.Entry) bool { return e.Dir && e.Name != v.root && rootName.MatchString(e.Name) })
	return err
}

func (v *Vault) readWriter(ctx context.Context, f folder, w *writer) error {
	for _, e := range w.candidates() {
		if last := v.writers[f]; last != nil && last.name == e.Name && v.listed == nil {
			w.checkpoint, w.name = last.checkpoint, last.name
			return nil
		}
		c, err := v.readCheckpoint(ctx, f, e)
		switch {
		case err == nil:
			w.checkpoint, w.name = c, e.Name
			return nil
		case errors.Is(err, errNewer):
			w.newer++
		case waits(err):
			w.unreadable++
		default:
			return err
		}
	}
	return nil
}

func (v *Vault) readCheckpoint(ctx context.Context, f folder, e medium.Entry) (*checkpoint, error) {
	path, fleet := objectPath(v.root, f, checkpointsDir, e.Name), v.opts.Fleet
	sealed, err := readSealed(ctx, v.opts.Medium, path, e.Size)
	if err != nil {
		return nil, err
	}
	c, err := sealed.open(path, fleet.Keys())
	if errors.Is(err, errNoKey) && slices.ContainsFunc(sealed.envelopes, func(e []byte) bool { return fleet.OpenEnvelope(e) == nil }) {
		c, err = sealed.open(path, fleet.Keys())
	}
	if err != nil {
		return nil, err
	}
	if folderOf(fleet.ID(), c.Machine) != f {
		return nil, errUnreadable
	}
	if fleet.Check(c.Machine) != nil {
		_ = fleet.Introduce(c.Chain) // Prepare asks again, when the ledger has had its say
	}
	return c, nil
}

// envelopes lets the recovery key open a checkpoint and, once the fleet key has changed, every member.
func (v *Vault) envelopes() [][]byte {
	fleet := v.opts.Fleet
	recipients := []id.Machine{fleet.ID()}
	if len(fleet.View().Expelled()) > 0 {
		for _, m := range fleet.View().Members() {
			recipients = append(recipients, m.Machine)
		}
	}
	var envelopes [][]byte
	for _, m := range recipients {
		if envelope := fleet.Envelope(m); envelope != nil && m != fleet.Self() {
			envelopes = append(envelopes, envelope)
		}
	}
	return envelopes
}

// FindKeys returns the fleet keys that a medium holds for a recovery key.
func FindKeys(ctx context.Context, s medium.Medium, recovery trust.RecoveryKey) (keys []trust.Key, err error) {
	root := rootOf(recovery.Fleet())
	writers, err := listWriters(ctx, s, root)
	if err != nil {
		return nil, err
	}
	for f, w := range writers {
		for _, e := range w.candidates() {
			path := objectPath(root, f, checkpointsDir, e.Name)
			sealed, err := readSealed(ctx, s, path, e.Size)
			if err != nil && !waits(err) {
				return nil, err
			} else if err != nil || len(sealed.envelopes) == 0 {
				continue
			}
			found, _ := recovery.OpenEnvelope(sealed.envelopes[0]) // with none, the checkpoint does not open
			if _, err := sealed.open(path, found); err == nil {
				keys = append(keys, slices.DeleteFunc(found, func(k trust.Key) bool { return slices.Contains(keys, k) })...)
				break
			}
		}
	}
	if keys == nil {
		return nil, ErrNoFleet
	}
	return keys, nil
}
