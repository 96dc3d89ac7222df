package daemon

import "longdrawer/fs/drawer"

func (d *daemon) openFilesystem() error {
	d.drawer = drawer.New(drawer.Options{
		Tree: d.tree, Content: d.content, Sync: d.db.Sync, Fetcher: d.fetcher, Offer: d.offer, Log: d.log,
	})
	d.background("drawer", d.drawer.Run)
	d.onClose(d.drawer.Close)
	d.mount(d.options.Drawer, d.drawer.Mount)
	return nil
}
