package daemon

import (
	"context"
	"sync"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/cmd/longdrawer/ui"
)

// PageURL starts the status page, if it is not running, and returns its address.
var PageURL = newCall("page", whileMounted, (*daemon).pageURL)

// page is the status page, which has no port until someone asks for it.
type page struct {
	mu      sync.Mutex
	url     string
	started chan *ui.Server
}

func (d *daemon) preparePage() error {
	d.page = &page{started: make(chan *ui.Server, 1)}
	d.background("status page", func(ctx context.Context) error {
		select {
		case server := <-d.page.started:
			return server.Run(ctx)
		case <-ctx.Done():
			return nil
		}
	})
	return nil
}

func (d *daemon) pageURL(context.Context, None, control.Progress) (string, error) {
	d.page.mu.Lock()
	defer d.page.mu.Unlock()
	if d.page.url == "" {
		server, err := ui.Listen(pageSource{d}, d.log)
		if err != nil {
			return "", err
		}
		d.page.url = server.URL()
		d.page.started <- server
	}
	return d.page.url, nil
}

// pageSource is the ui.Source. Its other methods are in page_files.go and page_lists.go.
type pageSource struct{ *daemon }

func (s pageSource) Report() status.Report { return s.report() }

func (s pageSource) AwaitChange() func(context.Context) {
	files, events, confirmed := s.tree.Changed(), s.ledger.Changed(), s.exchange.Changed()
	return func(ctx context.Context) {
		select {
		case <-files:
		case <-events:
		case <-confirmed:
		case <-ctx.Done():
		}
	}
}
