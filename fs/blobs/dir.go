package blobs

import (
	"cmp"
	"slices"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
)

type entry struct {
	name string
	node uint64
}

// OpenDir implements fuse.RawFileSystem.
func (f *FS) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastHandle++
	out.Fh = f.lastHandle
	return fuse.OK
}

// ReleaseDir implements fuse.RawFileSystem.
func (f *FS) ReleaseDir(in *fuse.ReleaseIn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.listings, in.Fh)
}

// ReadDir implements fuse.RawFileSystem.
func (f *FS) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	for _, e := range f.remaining(in) {
		if !out.AddDirEntry(e.dirEntry()) {
			break
		}
	}
	return fuse.OK
}

// ReadDirPlus implements fuse.RawFileSystem. It gives no attributes, since the kernel looks each name up anyway.
func (f *FS) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	for _, e := range f.remaining(in) {
		attrs := out.AddDirLookupEntry(e.dirEntry())
		if attrs == nil {
			break
		}
		*attrs = fuse.EntryOut{}
	}
	return fuse.OK
}

func (e entry) dirEntry() fuse.DirEntry {
	mode := uint32(syscall.S_IFREG)
	if e.node < firstFile {
		mode = syscall.S_IFDIR
	}
	return fuse.DirEntry{Name: e.name, Ino: e.node, Mode: mode}
}

// remaining returns a handle's entries from an offset on. The list is made afresh at the start and after a rewind.
func (f *FS) remaining(in *fuse.ReadIn) []entry {
	f.mu.Lock()
	entries := f.listings[in.Fh]
	f.mu.Unlock()
	if in.Offset == 0 || entries == nil {
		entries = f.list(in.NodeId)
		f.mu.Lock()
		f.listings[in.Fh] = entries
		f.mu.Unlock()
	}
	return entries[min(in.Offset, uint64(len(entries))):]
}

func (f *FS) list(dir uint64) []entry {
	var entries []entry
	if dir == rootDir {
		for name, node := range topDirs {
			entries = append(entries, entry{name, node})
		}
	}
	for _, b := range f.o.Shelf.Blobs() {
		switch {
		case dir == nameDir && !b.Replaced:
			entries = append(entries, entry{b.Name, f.nodeOf(fileOf(b))})
		case dir == hashDir:
			entries = append(entries, entry{b.Hash.String(), f.nodeOf(fileOf(b))})
		}
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.name, b.name) })
	entries = slices.CompactFunc(entries, func(a, b entry) bool { return a.name == b.name })
	return append([]entry{{".", dir}, {"..", rootDir}}, entries...)
}
