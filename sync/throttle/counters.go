package throttle

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// readInterface reads nic's speed and counters from the sysfs under root. A process that entered a network namespace
// without mounting a sysfs of its own sees another namespace's interfaces there, and has only procfs, with no speed.
func readInterface(root string, nic net.Interface) (reading, error) {
	attribute := func(name string) string {
		text, _ := os.ReadFile(filepath.Join(root, "sys/class/net", nic.Name, name))
		return strings.TrimSpace(string(text))
	}
	if attribute("ifindex") != strconv.Itoa(nic.Index) || attribute("address") != nic.HardwareAddr.String() {
		return readProc(root, nic.Name)
	}
	r, err := parseCounters(attribute("statistics/rx_bytes"), attribute("statistics/tx_bytes"))
	// Wi-Fi and tunnels fail this read, and virtual cards say -1.
	if megabits, _ := strconv.Atoi(attribute("speed")); megabits > 0 {
		r.speed = float64(megabits) * 1e6 / 8
	}
	return r, err
}

func readProc(root, name string) (reading, error) {
	table, err := os.ReadFile(filepath.Join(root, "proc/self/net/dev"))
	if err != nil {
		return reading{}, err
	}
	const sentColumn = 8
	for line := range strings.Lines(string(table)) {
		label, rest, _ := strings.Cut(line, ":")
		if columns := strings.Fields(rest); strings.TrimSpace(label) == name && len(columns) > sentColumn {
			return parseCounters(columns[0], columns[sentColumn])
		}
	}
	return reading{}, fmt.Errorf("counters of %s: %w", name, os.ErrNotExist)
}

func parseCounters(received, sent string) (reading, error) {
	in, errIn := strconv.ParseUint(received, 10, 64)
	out, errOut := strconv.ParseUint(sent, 10, 64)
	return reading{bytes: [2]uint64{Receive: in, Send: out}}, errors.Join(errIn, errOut)
}
