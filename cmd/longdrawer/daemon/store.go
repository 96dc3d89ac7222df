package daemon

import (
	"errors"
	"fmt"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/usertext"
	"longdrawer/store/volume"
)

// databaseWait covers a killed daemon, whose locks the kernel releases one by one.
const databaseWait = 10 * time.Second

func (d *daemon) openDatabase() (err error) {
	dir := d.dir.Path("badger")
	d.db, err = kv.Open(dir, kv.Options{Logger: d.log, LockWait: databaseWait})
	if errors.Is(err, kv.ErrDamaged) {
		return fmt.Errorf("%w\nto fill this machine again from its peers: mv %s %s && longdrawer mount",
			err, usertext.ShellQuote(dir), usertext.ShellQuote(dir+".damaged"))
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
