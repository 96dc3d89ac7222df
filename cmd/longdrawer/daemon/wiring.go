package daemon

import (
	"context"

	"longdrawer/discovery/beacon"
	"longdrawer/fs/drawer"
	"longdrawer/store/catalog"
	"longdrawer/store/check"
	"longdrawer/store/collector"
	"longdrawer/store/content"
	"longdrawer/store/history"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/shelf"
	"longdrawer/store/tree"
	"longdrawer/sync/depot"
	"longdrawer/sync/exchange"
	"longdrawer/sync/peer"
	"longdrawer/sync/rendezvous"
	"longdrawer/sync/swarm"
	"longdrawer/sync/trust"
)

// parts are what the steps below build.
type parts struct {
	// Who this machine is.
	identity *trust.Identity

	// The store.
	db      *kv.DB
	content *content.Store
	ledger  *ledger.Ledger
	tree    *tree.Tree

	// Membership.
	fleet *trust.Fleet

	// History.
	history *history.History

	// The blob catalog.
	catalog *catalog.Catalog
	shelf   *shelf.Shelf
	depot   *depot.Depot

	// Collection and checking.
	collector *collector.Collector
	checker   *check.Checker

	// The network; nil inside a command.
	net    *peer.Net
	beacon *beacon.Beacon

	// Ledger exchange, and rendezvous.
	exchange   *exchange.Exchange
	rendezvous *rendezvous.Rendezvous // nil inside a command

	// The mounted drawer; nil inside a command.
	drawer *drawer.Drawer

	// The chunk swarm; nil inside a command.
	swarm   *swarm.Swarm
	durable func(ctx context.Context, blob id.Hash, chunks []content.Chunk) error // reads from a rendezvous
	fetcher content.Fetcher
	offer   func(content.Chunk)

	// The status page; nil inside a command.
	page *page
}

// storeSteps open what needs no peer. They run in the daemon, and inside a command while unmounted.
func storeSteps() []func(*daemon) error {
	return []func(*daemon) error{
		// Identity, database, content, ledger.
		(*daemon).openDatabase,
		(*daemon).openContent,
		(*daemon).openLedger,

		// Membership.
		(*daemon).followFleet,

		// The tree.
		(*daemon).openTree,

		// History.
		(*daemon).openHistory,

		// What other machines have confirmed.
		(*daemon).openExchange,

		// The blob catalog.
		(*daemon).openBlobs,

		// Collection and checking.
		(*daemon).openCollector,
		(*daemon).openChecker,
	}
}

// onlineSteps follow storeSteps in the daemon only.
func onlineSteps() []func(*daemon) error {
	return []func(*daemon) error{
		// Peers and discovery.
		(*daemon).openNetwork,

		// The chunk swarm.
		(*daemon).openSwarm,

		// The drawer's filesystem.
		(*daemon).openFilesystem,

		// Ledger exchange.
		(*daemon).attachExchange,

		// Rendezvous.
		(*daemon).openRendezvous,

		// What people see.
		(*daemon).preparePage,
		(*daemon).openMetrics,
	}
}
