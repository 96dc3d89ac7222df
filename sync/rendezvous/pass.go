package rendezvous

import (
	"context"
	"errors"
	"fmt"

	"longdrawer/store/roster"
	"longdrawer/sync/vault"
)

// batchSize is how much content moves at a time.
const batchSize = 4 << 20

// Summary is what one pass did.
type Summary struct {
	Target   string   `json:"target"`
	Received Flow     `json:"received"`
	Sent     Flow     `json:"sent"`
	Removed  int64    `json:"collected_bytes"` // from the target
	Waiting  int      `json:"waiting_objects"` // on the target: absent, half copied or damaged
	Notes    []string `json:"notes,omitempty"` // what was left, and why
}

// Flow is what moved one way.
type Flow struct {
	Changes uint64 `json:"changes"`
	Bytes   int64  `json:"bytes"` // compressed
}

// pass is one two-way exchange. It reads first, so that it writes only what the target lacks, under the newest key.
type pass struct {
	*Options
	target     target
	keepsBlobs bool
	report     func(Step)
	summary    Summary
}

func (p *pass) run(ctx context.Context) error {
	if err := p.pullSegments(ctx); err != nil {
		return err
	}
	if err := p.Fleet.Check(p.Fleet.Self()); err != nil {
		return fmt.Errorf("this machine is %w; its files stay, but it no longer syncs", err)
	}
	if err := p.pullContent(ctx); err != nil {
		return err
	}
	if err := p.Exchange.Hear(p.target.Gossip()); err != nil {
		return err
	}
	if err := p.push(ctx); err != nil {
		return err
	}
	p.conclude()
	return errors.Join(p.Exchange.Hear(p.target.Gossip()), p.DB.Sync())
}

func (p *pass) allowed(scope roster.Scope) bool { return p.Fleet.View().Allows(scope, p.Fleet.Self()) }

func (p *pass) note(format string, args ...any) {
	p.summary.Notes = append(p.summary.Notes, fmt.Sprintf(format, args...))
}

func (p *pass) conclude() {
	var o vault.Outcome
	switch t := p.target.(type) {
	case *vault.Vault:
		o = t.Outcome()
	case *member:
		if t.Refusing {
			p.note("that machine is short of disk or gated out of the drawer, so it was sent no content")
		}
	}
	p.summary.Removed, p.summary.Waiting = o.Removed, o.Waiting
	if o.Waiting > 0 {
		p.note("objects there that are absent, half copied or damaged: %d; they wait for a later sync", o.Waiting)
	}
	if o.Newer > 0 {
		p.note("a later version of Longdrawer has written there; upgrade this machine to read it")
	}
	if o.Foreign {
		p.note("another fleet's drawer is there too; to share that one, use longdrawer join with a token from one of its machines")
	}
	if len(p.Ledger.Forks()) > 0 {
		p.note("two machines share one identity; see longdrawer status")
	}
}
