package daemon

import (
	"context"
	"os"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
)

// Status reports on this machine and the fleet.
var Status = newCall("status", anyTime, (*daemon).status)

func (d *daemon) status(context.Context, None, control.Progress) (status.Report, error) {
	return d.report(), nil
}

func (d *daemon) report() status.Report {
	r := status.Report{
		Name: d.identity.Name(), ID: d.identity.Machine(), Time: d.now(), Free: d.content.Space().Free,
		Mounted: d.online, Drawer: d.options.Drawer, Blobs: d.options.Blobs,
	}
	if d.online {
		r.PID = os.Getpid()
	}
	for _, add := range d.reporters {
		add(&r)
	}
	r.Conclude()
	return r
}
