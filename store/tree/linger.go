package tree

// Lingering reports that Live still names the content of files just removed, as the wipe guard may put them back.
// That ends with the next other change, or after a pause in the removals.
func (t *Tree) Lingering() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.run.rows > 0
}
