package daemon

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/cmd/longdrawer/ui"
)

const (
	scrapeLimit = 30 * time.Second
	maxScrapers = 16
)

// openMetrics only warns if the port is taken: the drawer matters more than its graphs.
func (d *daemon) openMetrics() error {
	if d.config.Metrics == "" {
		return nil
	}
	listener, err := net.Listen("tcp", d.config.Metrics)
	if err != nil {
		d.log.Warn("cannot serve metrics", "error", err)
		d.onStatus(func(r *status.Report) {
			r.Warn("metrics", fmt.Sprintf("Metrics are not being served: %v.", err),
				"Give \"metrics\" a free port in "+d.dir.Config()+", then: longdrawer unmount && longdrawer mount")
		})
		return nil
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", status.Metrics(d.report))
	server := &http.Server{Handler: mux, ReadTimeout: scrapeLimit, WriteTimeout: scrapeLimit, MaxHeaderBytes: 16 << 10}
	d.background("metrics", func(ctx context.Context) error {
		return ui.Serve(ctx, server, netutil.LimitListener(listener, maxScrapers))
	})
	return nil
}
