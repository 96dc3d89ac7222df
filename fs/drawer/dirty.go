package drawer

import "longdrawer/store/tree"

// Dirty reports whether a program has written to the file since it was last saved.
func (d *Drawer) Dirty(ino tree.Ino) bool {
	d.files.mu.Lock()
	defer d.files.mu.Unlock()
	f := d.files.files[ino]
	if f == nil {
		return false
	}
	_, dirty := f.unsaved()
	return dirty
}
