package daemon

import (
	"context"
	"errors"
	"fmt"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/store/ledger"
)

// The steps that give a cloned machine a new identity. The last two need the drawer unmounted.
var (
	CheckClone  = newCall("check-clone", anyTime, (*daemon).checkClone)
	NewIdentity = newCall("new-identity", anyTime, (*daemon).newIdentity)
	Introduce   = newCall("introduce", anyTime, (*daemon).introduce)
)

// Renamed is the result of NewIdentity.
type Renamed struct {
	From, To string
	Changes  uint64
}

func (d *daemon) checkClone(context.Context, None, control.Progress) (None, error) {
	_, err := d.ledger.OwnFork()
	if errors.Is(err, ledger.ErrForkUnplaced) {
		return None{}, fmt.Errorf("%w; leave the drawer mounted within reach of another machine, then try again", err)
	}
	if err != nil {
		return None{}, fmt.Errorf("%w; run this on the machine that is named by: longdrawer status", err)
	}
	return None{}, nil
}

func (d *daemon) newIdentity(context.Context, None, control.Progress) (Renamed, error) {
	if d.online {
		return Renamed{}, errors.New("the drawer was mounted again meanwhile; stop whatever mounts it, then try again")
	}
	next, err := d.identity.Successor()
	if err = errors.Join(err, d.tree.Flush()); err != nil {
		return Renamed{}, err
	}
	changes, err := d.ledger.Bequeath(next.Machine())
	if err != nil {
		return Renamed{}, err
	}
	return Renamed{From: d.identity.Name(), To: next.Name(), Changes: changes}, next.Save()
}

// introduce puts the new identity's certificate in its chain, for the machines that it never meets.
func (d *daemon) introduce(context.Context, None, control.Progress) (None, error) {
	return None{}, errors.Join(d.fleet.PublishCertificate(), d.ledger.Flush())
}
