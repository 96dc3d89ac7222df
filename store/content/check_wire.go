package content

import "longdrawer/store/id"

// CheckWire checks a chunk that is to be passed on without being stored. Bytes that do not match h are ErrCorrupt.
func CheckWire(h id.Hash, wire []byte) error {
	plain, err := decode(h, wire)
	if err == nil {
		plain.end()
	}
	return err
}
