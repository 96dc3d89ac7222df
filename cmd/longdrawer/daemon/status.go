package daemon

import (
	"context"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
)

// Status reports on this machine and the fleet.
var Status = newCall("status", anyTime, (*daemon).status)

func (d *daemon) status(context.Context, None, control.Progress) (status.Report, error) {
	return d.report(), nil
}

func (d *daemon) report() status.Report {
	r := status.Report{Time: d.now(), Mounted: d.online, Drawer: d.options.Drawer, Blobs: d.options.Blobs}
	for _, add := range d.reporters {
		add(&r)
	}
	return r
}
