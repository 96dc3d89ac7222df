package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// processIDs lists the sandbox's processes: its /proc shows no others.
func processIDs() []int {
	var pids []int
	entries, _ := os.ReadDir("/proc")
	for _, e := range entries {
		if pid, err := strconv.Atoi(e.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}

func procPath(pid int, name string) string { return fmt.Sprintf("/proc/%d/%s", pid, name) }

// procLink reads a link of a process, or gives "" if the process is gone.
func procLink(pid int, name string) string {
	target, _ := os.Readlink(procPath(pid, name))
	return target
}

// procField returns the first word after "key:" in a file such as status.
func procField(pid int, file, key string) string {
	text, _ := os.ReadFile(procPath(pid, file))
	_, rest, _ := strings.Cut(string(text), "\n"+key+":")
	if words := strings.Fields(rest); len(words) > 0 {
		return words[0]
	}
	return ""
}

func servesFUSE(pid int) bool {
	entries, _ := os.ReadDir(procPath(pid, "fd"))
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool {
		return procLink(pid, "fd/"+e.Name()) == "/dev/fuse"
	})
}

// exited reports whether every thread of the process has let go of its files.
func exited(pid int) bool {
	threads, err := os.ReadDir(procPath(pid, "task"))
	return err != nil || len(threads) <= 1 && procField(pid, "status", "State") == "Z"
}

// stopped reports whether a SIGSTOP has reached every thread of the process.
func stopped(pid int) bool {
	threads, _ := os.ReadDir(procPath(pid, "task"))
	return !slices.ContainsFunc(threads, func(e os.DirEntry) bool {
		return procField(pid, "task/"+e.Name()+"/status", "State") != "T"
	})
}

type mount struct{ path, kind string }

var unescapeMountPath = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountsUnder lists the mounts at or below dir, oldest first, without touching them.
func mountsUnder(dir string) []mount {
	var mounts []mount
	table, _ := os.ReadFile("/proc/self/mounts")
	for line := range strings.Lines(string(table)) {
		fields := strings.Split(line, " ")
		if path := unescapeMountPath.Replace(fields[1]); within(path, dir) {
			mounts = append(mounts, mount{path, fields[2]})
		}
	}
	return mounts
}

func within(path, dir string) bool { return strings.HasPrefix(path+"/", filepath.Clean(dir)+"/") }

// IsMounted reports whether something, dead or alive, is mounted at path.
func IsMounted(path string) bool {
	return slices.ContainsFunc(mountsUnder(path), func(m mount) bool { return m.path == path })
}

// detachMounts removes the mounts under dir. Forcing aborts a FUSE connection,
// which frees every process that waits on it.
func detachMounts(dir string) {
	for _, m := range slices.Backward(mountsUnder(dir)) {
		if unix.Unmount(m.path, unix.MNT_FORCE|unix.MNT_DETACH) != nil {
			_ = unix.Unmount(m.path, unix.MNT_DETACH) // older kernels let only real root force
		}
	}
}
