package lab

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// ReplaceFile gives an existing system file, such as /etc/fuse.conf, other
// content. Only the scenario and its machines see the change.
func (l *Lab) ReplaceFile(path, content string) {
	l.Helper()
	standIn := filepath.Join(l.Dir, ".system", path)
	_, err := os.Stat(standIn)
	mounted := err == nil
	l.Must(os.MkdirAll(filepath.Dir(standIn), 0o755))
	l.Must(os.WriteFile(standIn, []byte(content), 0o644))
	if !mounted {
		l.Must(unix.Mount(standIn, path, "", unix.MS_BIND, ""))
	}
}

// Overlay lets the scenario write in a system folder, such as /usr/sbin, without
// the host seeing it. Call it before anything else is mounted in that folder.
func (l *Lab) Overlay(dir string) {
	l.Helper()
	l.NeedRoot()
	// In memory, because overlayfs cannot write to an overlayfs, as in a container.
	layers := filepath.Join("/run/overlay", dir)
	l.Must(os.MkdirAll(layers+"/upper", 0o755))
	l.Must(os.MkdirAll(layers+"/work", 0o755))
	l.Must(unix.Mount("overlay", dir, "overlay", 0, fmt.Sprintf("lowerdir=%s,upperdir=%s/upper,workdir=%[2]s/work", dir, layers)))
}

// Resolve makes a name resolve to an address on every machine. Go programs
// notice a change within five seconds.
func (l *Lab) Resolve(name, address string) {
	l.Helper()
	l.names[name] = address
	hosts := "127.0.0.1 localhost\n::1 localhost\n"
	for name, address := range l.names {
		hosts += address + " " + name + "\n"
	}
	l.ReplaceFile("/etc/hosts", hosts)
}

func (l *Lab) addAccount(name string, id int, home string) {
	l.Helper()
	l.NeedRoot()
	for path, line := range map[string]string{
		"/etc/passwd": fmt.Sprintf("%s:x:%d:%[2]d::%s:/bin/bash\n", name, id, home),
		"/etc/group":  fmt.Sprintf("%s:x:%d:\n", name, id),
	} {
		existing, err := os.ReadFile(path)
		l.Must(err)
		l.ReplaceFile(path, line+string(existing))
	}
}
