package catalog

import (
	"encoding/json"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

const (
	kindOffer  = "blob"
	kindRevoke = "blob-revoke"
	kindReport = "blob-state"

	maxReason = 512
	// maxRank keeps After+1 from overflowing.
	maxRank ledger.Clock = 1<<63 - 2
)

var prefix = []byte{'b'}

// causal makes an event outrank those that its author had seen, even if one came from a clock far in the future.
type causal struct {
	After ledger.Clock `json:"after,omitempty"`
}

type offerBody struct {
	Offer
	causal
}

type revokeBody struct {
	Hash id.Hash `json:"sha256"`
	causal
}

// fact is an event that still matters: the newest by one author on one subject. It is stored as JSON under its key.
type fact struct {
	Author     id.Machine   `json:"author"`
	AuthorName string       `json:"author_name"`
	Rank       ledger.Clock `json:"rank"`
	Wall       int64        `json:"wall"`
	Hash       id.Hash      `json:"sha256"`
	Kind       string       `json:"kind"`
	Offer      *Offer       `json:"offer,omitempty"`
	Report     *Report      `json:"report,omitempty"`
}

func (f fact) key() []byte {
	key := slices.Concat(prefix, f.Hash[:], f.Author[:], []byte(f.Kind))
	if f.Offer != nil {
		key = append(append(key, '/'), f.Offer.Name...)
	}
	return key
}

// parseFact reports false for an event that no correct machine writes.
func parseFact(e ledger.Entry) (fact, bool) {
	var common revokeBody
	if json.Unmarshal(e.Body, &common) != nil || common.Hash == (id.Hash{}) {
		return fact{}, false
	}
	f := fact{
		Author: e.Author, AuthorName: e.Name, Wall: e.Wall, Hash: common.Hash, Kind: e.Kind,
		Rank: max(e.Clock, min(common.After, maxRank)+1),
	}
	switch e.Kind {
	case kindOffer:
		return f, json.Unmarshal(e.Body, &f.Offer) == nil && f.Offer.Check() == nil
	case kindReport:
		return f, json.Unmarshal(e.Body, &f.Report) == nil && len(f.Report.Reason) <= maxReason && len(f.Report.State) <= maxReason
	}
	return f, true
}
