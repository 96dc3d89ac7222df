package daemon

import (
	"errors"
	"fmt"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/volume"
	"longdrawer/sync/trust"
)

// databaseWait covers a killed daemon, whose locks the kernel releases one by one.
const databaseWait = 10 * time.Second

func (d *daemon) openDatabase() (err error) {
	if err := d.dir.Upgrade(); err != nil {
		return err
	}
	d.db, err = kv.Open(d.dir.Database(), kv.Options{Logger: d.log, LockWait: databaseWait})
	if errors.Is(err, kv.ErrDamaged) {
		return fmt.Errorf("%w\nto fill this machine again from its peers: %s && longdrawer mount", err, d.dir.SetDatabaseAside())
	}
	if err == nil {
		d.onClose(d.db.Close)
	}
	return err
}

func (d *daemon) openContent() error {
	disk, err := volume.Measure(string(d.dir))
	if err != nil {
		return err
	}
	minFree := max(1, d.config.MinFree.Of(disk.Total)) // zero would ask for the default
	d.content, err = content.Open(d.db, d.dir.Path("packs"), content.Options{Logger: d.log, MinFree: minFree})
	if err == nil {
		d.onClose(d.content.Close)
	}
	return err
}

// openLedger also opens the roster, which says whose events count: no view may be opened before it.
func (d *daemon) openLedger() (err error) {
	if d.identity, err = trust.Load(string(d.dir), d.options.Name); err != nil {
		return err
	}
	d.ledger, err = ledger.Open(d.db, ledger.Options{
		Key: d.identity.Key(), Name: d.identity.Name(), Returning: d.identity.Returning(), Now: d.now, Logger: d.log,
	})
	if err != nil {
		return err
	}
	d.background("ledger", d.ledger.Run)
	d.onClose(func() error { return unlessFull(d.ledger.Flush()) })
	d.fleet, err = trust.Open(trust.Options{Identity: d.identity, DB: d.db, Ledger: d.ledger, Log: d.log})
	return err
}

// unlessFull excuses work that the next start will do, so that commands still succeed on a full disk.
func unlessFull(err error) error {
	if errors.Is(err, kv.ErrNoSpace) {
		return nil
	}
	return err
}
