package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/sync/peer"
	"longdrawer/sync/trust"
)

// longestInvitation stands in for "forever", which is too long to add to a date.
const longestInvitation = 100 * 365 * 24 * time.Hour

var (
	// Invite makes a token.
	Invite = newCall("invite", whileMounted, (*daemon).invite)
	// Join redeems one.
	Join = newCall("join", evenFirst, (*daemon).join)
)

// Invitation says what a token is to allow.
type Invitation struct {
	Uses      int
	Lifetime  time.Duration
	Addresses []string // besides this machine's own
}

// Joined is the outcome of Join.
type Joined struct {
	Name, Inviter string
	Machines      int
	Mounted       bool
}

func (d *daemon) invite(_ context.Context, in Invitation, _ control.Progress) (string, error) {
	token, err := d.net.Invite(in.Uses, time.Now().Add(min(in.Lifetime, longestInvitation)), in.Addresses...)
	return token.String(), err
}

func (d *daemon) join(ctx context.Context, text string, progress control.Progress) (Joined, error) {
	token, err := trust.ParseToken(text)
	if err != nil {
		return Joined{}, err
	}
	n, done := d.dialler()
	defer done()
	progress(control.Step{Label: "contacting the inviting machine"})
	inviter, err := n.Join(ctx, token)
	if err != nil {
		return Joined{}, d.adviseOnJoin(err)
	}
	if d.online {
		d.log.Info("joined a fleet", "inviter", d.fleet.View().Name(inviter))
		d.beacon.Announce()
		n.Reach(ctx)
	}
	view := d.fleet.View()
	return Joined{Name: d.fleet.Name(), Inviter: view.Name(inviter), Machines: len(view.Members()), Mounted: d.online}, nil
}

func (d *daemon) adviseOnJoin(err error) error {
	switch {
	case errors.Is(err, trust.ErrWrongToken), errors.Is(err, trust.ErrUsedToken), errors.Is(err, trust.ErrExpiredToken):
		return fmt.Errorf("%w; make a new one on the other machine with: longdrawer invite", err)
	case errors.Is(err, peer.ErrSelf):
		return errors.New("this machine made that token; run the same command on the machine that is to join")
	case errors.Is(err, peer.ErrUnreachable):
		return fmt.Errorf("%w\ncheck that it is mounted and that its firewall lets that port through; "+
			"if it has another address from here, make the token with: longdrawer invite --address HOST", err)
	case errors.Is(err, trust.ErrOtherFleet):
		return fmt.Errorf("%w, and two fleets cannot merge\nto add the other machine to this one instead, run here: longdrawer invite\n"+
			"to be in both, use a second state folder: longdrawer --state DIR join TOKEN", err)
	case errors.Is(err, trust.ErrExpelled):
		return fmt.Errorf("this machine has been %w\n%s", err, remedyExpelled)
	}
	return err
}
