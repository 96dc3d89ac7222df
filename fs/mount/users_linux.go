package mount

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const maxUsersNamed = 5

// CheckIdle fails with ErrBusy if a process that this user can see is using the mount. It changes nothing.
func (m *Mount) CheckIdle() error {
	if m.pause != nil {
		defer m.pause()() // or our own helper may be taken for a user
	}
	if users := describeUsers(m.entry.Dir); users != "" && m.attached() {
		return busyError(m.entry.Dir, users)
	}
	return nil
}

func busyError(dir, users string) error {
	return fmt.Errorf("%w: %s is in use%s; close what is open there, leave the folder, and try again", ErrBusy, dir, users)
}

// describeUsers names the processes that keep dir busy, as far as this user may see them.
func describeUsers(dir string) string {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	var users []string
	for _, process := range processes {
		if len(users) < maxUsersNamed && uses(process, dir) {
			name, _ := os.ReadFile(process + "/comm")
			users = append(users, fmt.Sprintf("%q (pid %s)", strings.TrimSpace(string(name)), filepath.Base(process)))
		}
	}
	if len(users) == 0 {
		return ""
	}
	return " by " + strings.Join(users, ", ")
}

func uses(process, dir string) bool {
	links, _ := filepath.Glob(process + "/fd/*")
	for _, link := range append(links, process+"/cwd", process+"/exe") {
		if target, _ := os.Readlink(link); target == dir || strings.HasPrefix(target, dir+"/") {
			return true
		}
	}
	return false
}
