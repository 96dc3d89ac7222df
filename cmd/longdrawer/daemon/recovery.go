package daemon

import (
	"context"
	"errors"
	"fmt"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/sync/rendezvous"
	"longdrawer/sync/trust"
)

var (
	// RecoveryKey returns the fleet's recovery key, on the machine that founded the fleet.
	RecoveryKey = newCall("recovery-key", anyTime, (*daemon).recoveryKey)
	// ForgetRecoveryKey removes the key from this machine, if it is given that key as proof that a copy exists.
	ForgetRecoveryKey = newCall("forget-recovery-key", anyTime, (*daemon).forgetRecoveryKey)
	// Claim gives this machine the founder's rights.
	Claim = newCall("claim", anyTime, (*daemon).claimRights)
	// Recover joins a fleet, and fetches its drawer, with only a recovery key and a target.
	Recover = newCall("recover", evenFirst, (*daemon).recoverFrom)
)

// RecoverRequest is the request of Recover.
type RecoverRequest struct {
	At  rendezvous.Location
	Key trust.RecoveryKey
}

// Recovered is the result of Recover.
type Recovered struct {
	Synced
	Name   string
	Others []string // the machines that the fleet had
}

func (d *daemon) recoveryKey(context.Context, None, control.Progress) (trust.RecoveryKey, error) {
	key, err := d.fleet.RecoveryKey()
	if errors.Is(err, trust.ErrNoRecoveryKey) {
		err = fmt.Errorf("%w: only the machine that founded the fleet does, until it is told to forget it; "+
			"to see which is the founder: longdrawer peers", err)
	}
	return key, err
}

func (d *daemon) forgetRecoveryKey(_ context.Context, key trust.RecoveryKey, _ control.Progress) (None, error) {
	if key.Fleet() != d.fleet.ID() {
		return None{}, fmt.Errorf("%w, so nothing was forgotten; to see this fleet's: longdrawer recovery-key", trust.ErrWrongRecoveryKey)
	}
	return None{}, d.fleet.ForgetRecoveryKey()
}

func (d *daemon) claimRights(_ context.Context, key trust.RecoveryKey, _ control.Progress) (None, error) {
	err := d.fleet.Claim(key)
	if errors.Is(err, trust.ErrWrongRecoveryKey) {
		err = fmt.Errorf("%w; to join that fleet: longdrawer join --from TARGET", err)
	}
	return None{}, err
}

func (d *daemon) recoverFrom(ctx context.Context, in RecoverRequest, progress control.Progress) (Recovered, error) {
	site, done, err := d.site(in.At)
	if err != nil {
		return Recovered{}, err
	}
	defer done()
	summary, err := site.Recover(ctx, in.Key, showSteps(progress))
	if err != nil {
		return Recovered{}, err
	}
	out := Recovered{Synced: Synced{summary, d.online}, Name: d.fleet.Name()}
	for _, m := range d.others() {
		out.Others = append(out.Others, m.Name)
	}
	return out, views{d}.CatchUp(ctx)
}
