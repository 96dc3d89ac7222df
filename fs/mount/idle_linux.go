package mount

import "fmt"

// CheckIdle fails with ErrBusy if a process that this user can see is using the mount. It changes nothing.
func (m *Mount) CheckIdle() error {
	if m.pause != nil {
		defer m.pause()() // or our own helper may be taken for a user
	}
	if users := describeUsers(m.entry.Dir); users != "" && m.attached() {
		return fmt.Errorf("%w: %s is in use%s; close what is open there, leave the folder, and try again", ErrBusy, m.entry.Dir, users)
	}
	return nil
}
