package swarm

import (
	"maps"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"longdrawer/store/id"
)

const (
	// maxFollowers is how many machines may download one topic from this one at a time. The rest get it from them.
	maxFollowers = 16
	// A follower keeps its place for as long as it renews its watch.
	seatLife = watchTime + 2*time.Second

	holdersHeader = "Longdrawer-Holders"
	maxIntroduced = 8
)

// followers is who is downloading each topic from this machine.
type followers struct {
	mu    sync.Mutex
	seats map[follower]time.Time
}

type follower struct {
	topic   Topic
	machine id.Machine
}

// seat reports whether m has, or can be given, a place among the followers of t.
func (u *followers) seat(t Topic, m id.Machine) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.seats == nil {
		u.seats = map[follower]time.Time{}
	}
	maps.DeleteFunc(u.seats, func(_ follower, renewed time.Time) bool { return time.Since(renewed) > seatLife })
	others := 0
	for f := range u.seats {
		if f.topic == t && f.machine != m {
			others++
		}
	}
	if others >= maxFollowers {
		return false
	}
	u.seats[follower{t, m}] = time.Now()
	return true
}

// introduce is the giving half of peer exchange: it names others who have some of t, and remembers that from soon will.
func (s *Swarm) introduce(header http.Header, t Topic, from id.Machine) {
	if t == Drawer {
		return // every member has it
	}
	holders := map[id.Machine]bool{}
	for _, m := range s.peers.holdersOf(t) {
		holders[m] = m != from
	}
	s.peers.rumoured(t, from)
	var entries []string
	for _, p := range s.network.Members() {
		if holders[p.Machine] && p.Addr.IsValid() {
			entries = append(entries, p.Machine.String()+"@"+p.Addr.String())
		}
	}
	// Different askers get different names, or all would crowd on the same few.
	rand.Shuffle(len(entries), func(i, j int) { entries[i], entries[j] = entries[j], entries[i] })
	if len(entries) > 0 {
		header.Set(holdersHeader, strings.Join(entries[:min(len(entries), maxIntroduced)], ","))
	}
}

// meet is the taking half of peer exchange.
func (s *Swarm) meet(header http.Header, t Topic) {
	for _, p := range parseHolders(header.Get(holdersHeader)) {
		if p.Machine != s.self {
			s.network.Learn(p.Machine, p.Addr)
			s.peers.rumoured(t, p.Machine)
		}
	}
}

// parseHolders skips what it cannot read: an introduction is only a hint.
func parseHolders(text string) (peers []Peer) {
	for entry := range strings.SplitSeq(text, ",") {
		name, where, _ := strings.Cut(entry, "@")
		m, errName := id.ParseMachine(name)
		addr, errAddr := netip.ParseAddrPort(where)
		if errName == nil && errAddr == nil && len(peers) < maxIntroduced {
			peers = append(peers, Peer{Machine: m, Addr: addr})
		}
	}
	return peers
}
