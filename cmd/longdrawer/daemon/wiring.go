package daemon

import (
	"longdrawer/discovery/beacon"
	"longdrawer/fs/drawer"
	"longdrawer/store/catalog"
	"longdrawer/store/check"
	"longdrawer/store/collector"
	"longdrawer/store/content"
	"longdrawer/store/history"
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
	fetcher content.Fetcher
	offer   func(content.Chunk)

	// The status page; nil inside a command.
	page *page
}

// storeSteps open what needs no peer. They run in the daemon, and inside a command while unmounted.
func storeSteps() []func(*daemon) error {
	return []func(*daemon) error{
		(*daemon).openDatabase,
		(*daemon).openContent,
		(*daemon).openLedger,
		(*daemon).followFleet,
		(*daemon).openTree,
		(*daemon).openHistory,
		(*daemon).openExchange,
		(*daemon).openBlobs,
		(*daemon).openCollector,
		(*daemon).openChecker,
	}
}

// onlineSteps follow storeSteps in the daemon only. A step may use what those above it have built.
func onlineSteps() []func(*daemon) error {
	return []func(*daemon) error{
		(*daemon).openNetwork,
		(*daemon).openSwarm,
		(*daemon).openFilesystem,
		(*daemon).attachExchange,
		(*daemon).openRendezvous,
		(*daemon).preparePage,
		(*daemon).openMetrics,
		(*daemon).tuneRuntime,
	}
}
