package tree

import (
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

// Unreplaced returns the content that an event puts, unless an event applied here has replaced that version. For any
// other event it returns the zero Ref.
func (t *Tree) Unreplaced(entry ledger.Entry) (ref content.Ref, err error) {
	e, ok := parsePut(entry)
	if !ok {
		return ref, nil
	}
	err = t.view(func() error {
		if f := t.fates.get(Placed{e.Version, e.Slot}); f == nil || !f.Gone {
			ref = e.Content
		}
		return nil
	})
	return ref, err
}

// NewContent returns the content that an event puts, unless it only renames a file.
func NewContent(entry ledger.Entry) content.Ref {
	if e, ok := parsePut(entry); ok && e.From == (id.Version{}) {
		return e.Content
	}
	return content.Ref{}
}

// Refs returns the content that a ledger entry names, if it is the tree's.
func Refs(entry ledger.Entry) []content.Ref {
	if e, ok := parsePut(entry); ok && e.Content.Size > 0 {
		return []content.Ref{e.Content}
	}
	return nil
}

func parsePut(entry ledger.Entry) (*Event, bool) {
	if entry.Kind != KindPut {
		return nil, false
	}
	e, err := ParseEvent(entry)
	return e, err == nil
}
