package vault

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path"
	"regexp"
	"strconv"

	"longdrawer/store/id"
	"longdrawer/sync/medium"
)

// Every name is lower-case ASCII, which FAT and case-blind disks can hold.
const (
	checkpointsDir = "checkpoints"
	packsDir       = "packs"
)

var (
	rootName       = regexp.MustCompile(`^longdrawer-[0-9a-f]{16}$`)
	folderName     = regexp.MustCompile(`^[0-9a-f]{16}$`)
	checkpointName = regexp.MustCompile(`^([0-9]{10})-[0-9a-f]{8}$`)
	// ourName matches what this package may have written, and so may remove.
	ourName = regexp.MustCompile(`^([0-9a-f]{32}|[0-9]{10}-[0-9a-f]{8})(` + regexp.QuoteMeta(medium.PartSuffix) + `)?$`)
)

// folder is the name of the folder that one machine writes in.
type folder string

// packID is the name of a pack.
type packID [16]byte

func (p packID) String() string { return hex.EncodeToString(p[:]) }

// blind hides a name from anyone who does not know the fleet's id, which is shown to members only.
func blind(fleet id.Machine, purpose string, name []byte) string {
	mac := hmac.New(sha256.New, fleet[:])
	mac.Write([]byte("longdrawer rendezvous " + purpose))
	mac.Write(name)
	return hex.EncodeToString(mac.Sum(nil)[:8])
}

func rootOf(fleet id.Machine) string { return "longdrawer-" + blind(fleet, "fleet", nil) }

func folderOf(fleet, m id.Machine) folder { return folder(blind(fleet, "machine", m[:])) }

func objectPath(root string, f folder, kind, name string) string {
	return path.Join(root, string(f), kind, name)
}

// newCheckpointName has a random part, so that even a cloned machine never writes a name twice.
func newCheckpointName(number uint64) string {
	var random [4]byte
	_, _ = rand.Read(random[:]) // never fails
	return fmt.Sprintf("%010d-%x", number, random)
}

// checkpointNumber is 0 for a stray.
func checkpointNumber(name string) uint64 {
	match := checkpointName.FindStringSubmatch(name)
	if match == nil {
		return 0
	}
	number, _ := strconv.ParseUint(match[1], 10, 64) // ten digits
	return number
}
