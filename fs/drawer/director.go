package drawer

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"syscall"

	"longdrawer/fs/echo"
	"longdrawer/store/tree"
)

// maxTakes is how often an act is tried. It fails by chance only when a directory on its path moves under it.
const maxTakes = 3

// director turns the queued changes into acts for one helper.
type director struct {
	*echoes
	helper *echo.Helper
}

// playRun repeats some changes, and then has the helper let go of the mount.
func (d director) playRun() error {
	d.running.Lock()
	defer d.running.Unlock()
	for range maxRun {
		c, ok := d.next()
		if !ok {
			break
		}
		if err := d.repeat(c); errors.Is(err, echo.ErrGone) {
			d.putBack(c)
			return err
		} else if err != nil {
			d.log.Debug("no inotify event for a change", "name", c.Name, "error", err)
		}
	}
	return d.helper.Do(echo.Act{Verb: echo.Leave})
}

func (d director) repeat(c *tree.Change) error {
	at := place{c.Parent, c.Name}
	switch c.Op {
	case tree.Created:
		return errors.Join(d.create(at, c.Mode), d.reconcile(at, c.Mode, true))
	case tree.Modified:
		return d.play(&scene{verb: echo.Write, at: at})
	case tree.Restyled:
		if c.Parent == 0 {
			at = place{tree.Root, "."}
		}
		return d.play(&scene{verb: echo.Touch, at: at, real: c.Ino})
	case tree.Removed:
		return errors.Join(d.remove(at, c.Mode), d.reconcile(at, c.Mode, false))
	default:
		from := place{c.OldParent, c.OldName}
		return errors.Join(d.move(from, at, c.Mode), d.reconcile(from, c.Mode, false), d.reconcile(at, c.Mode, true))
	}
}

func isDir(mode uint32) bool { return mode&tree.TypeMask == tree.TypeDir }

func (d director) create(at place, mode uint32) error {
	err := d.play(&scene{verb: echo.Create, at: at, isDir: isDir(mode)})
	if err == nil && mode&tree.TypeMask == tree.TypeFile {
		err = d.play(&scene{verb: echo.Write, at: at})
	}
	return err
}

func (d director) remove(at place, mode uint32) error {
	return d.play(&scene{verb: echo.Remove, at: at, isDir: isDir(mode)})
}

// move falls back on telling each side alone, as when one of the directories has since been removed.
func (d director) move(from, to place, mode uint32) error {
	if d.play(&scene{verb: echo.Move, from: from, at: to, isDir: isDir(mode)}) != nil {
		return errors.Join(d.remove(from, mode), d.create(to, mode))
	}
	return nil
}

// reconcile leaves watchers with the truth about a name that a local program changed before its echo came.
func (d director) reconcile(at place, mode uint32, toldExists bool) error {
	node, err := d.tree.Lookup(at.dir, at.name)
	switch {
	case d.isQueued(at):
		return nil
	case errors.Is(err, tree.ErrNotExist) && toldExists:
		return d.remove(at, mode)
	case err != nil:
		return nil
	case !toldExists:
		if err := d.create(at, node.Mode); err != nil {
			return err
		}
	}
	if node.IsDir() && d.kernel.lookedAt(node.Ino) {
		// The act cut the directory from its name. Until it is looked up again, getcwd fails inside it.
		return d.play(&scene{verb: echo.Look, at: at})
	}
	return nil
}

func (d director) play(s *scene) (err error) {
	defer d.scene.Store(nil)
	for range maxTakes {
		take := *s
		take.ghostFound = new(atomic.Bool)
		take.proof = ghostBit | rand.Uint64()>>2&^ghostDirBit
		act := echo.Act{Verb: s.verb, IsDir: s.isDir, Proof: take.proof}
		if act.At, err = d.locate(s.at); err == nil && (s.verb == echo.Move || s.verb == echo.Carry) {
			act.From, err = d.locate(s.from)
		}
		if err != nil {
			return err
		}
		d.scene.Store(&take)
		// From here on no name in these directories is cached, so the helper's lookups reach the stage.
		if s.verb == echo.Move {
			d.kernel.dropName(s.from.dir, s.from.name)
		}
		if s.verb != echo.Touch && s.verb != echo.Look {
			d.kernel.dropName(s.at.dir, s.at.name)
		}
		if err = d.helper.Do(act); err == nil || errors.Is(err, echo.ErrGone) || errors.Is(err, syscall.EROFS) {
			break
		}
	}
	return err
}

func (d director) locate(at place) (echo.Place, error) {
	path, err := d.tree.Path(at.dir)
	return echo.Place{Dir: path, Name: at.name}, err
}
