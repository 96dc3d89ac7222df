package daemon

import (
	"context"
	"io"
	"io/fs"

	"longdrawer/cmd/longdrawer/config"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/fs/blobs"
	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/seed"
	"longdrawer/sync/swarm"
)

func (d *daemon) mountBlobs() {
	folder := blobs.New(blobs.Options{
		Shelf: d.shelf, Content: d.content, Log: d.log,
		Fetcher: func(blob id.Hash) content.Fetcher { return d.swarm.Fetcher(swarm.Topic(blob)) },
	})
	d.mount(d.options.Blobs, folder.Mount)
	d.background("blob folder", folder.Run)
	d.onClose(folder.Close)
}

func (d *daemon) watchSeeds() {
	add := func(ctx context.Context, r io.Reader, info fs.FileInfo, m seed.Manifest) (id.Hash, error) {
		blob := NewBlob{Offer: catalog.Offer{Name: m.Name, Targets: m.Targets, Durable: m.Durable}, Retain: m.Retain}
		blob.Describe(info)
		offer, err := d.offerBlob(ctx, r, blob)
		return offer.Hash, err
	}
	dir := d.dir.Path("seed")
	folder := seed.New(seed.Options{Dir: dir, Add: add, ParseRetain: config.ParseDuration, Log: d.log})
	d.background("seed folder", folder.Run)
	d.onStatus(func(r *status.Report) {
		for _, err := range folder.Problems() {
			r.Warn("seed", "Not seeded: "+err.Error(), "Correct or remove it in "+dir+"; it is then tried again.")
		}
	})
}
