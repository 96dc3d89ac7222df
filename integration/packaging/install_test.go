//go:build install

package packaging_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// clone checks out the last commit, and lets the scenario install over the
// system without the host seeing it.
func clone(l *lab.Lab) string {
	l.Timeout(30 * time.Minute)
	for _, dir := range []string{"/usr", "/etc", "/var/lib/dpkg", "/var/log", "/var/cache"} {
		l.Overlay(dir)
	}
	source := filepath.Join(l.Dir, "source")
	// Under sudo, the checkout belongs to someone else.
	l.Must(os.WriteFile(source+".gitconfig", []byte("[safe]\ndirectory = *\n"), 0o644))
	run(l.T, ".", "env", "GIT_CONFIG_GLOBAL="+source+".gitconfig", "git", "clone", "-q", "file://"+checkout(l.T), source)
	return source
}

func TestDebianPackage(t *testing.T) {
	lab.RunAlone(t, func(l *lab.Lab) {
		source := clone(l)
		deb := buildPackage(l.T, source)
		l.Must(os.RemoveAll(source))
		if depends := run(l.T, "/", "dpkg-deb", "--field", deb, "Depends"); !strings.Contains(depends, "fuse3") {
			l.Errorf("the package depends on %q, not on fuse3", depends)
		}
		// Container images tell dpkg to leave manuals out.
		run(l.T, "/", "dpkg", "--path-include=/usr/share/*", "--install", deb)
		useInstallation(l, "/usr")
		run(l.T, "/", "dpkg", "--purge", "longdrawer")
		wantNothingLeft(l)
	})
}

func TestMakeInstall(t *testing.T) {
	lab.RunAlone(t, func(l *lab.Lab) {
		source := clone(l)
		stage := filepath.Join(l.Dir, "stage")
		run(l.T, source, "make", "install", "PREFIX=/opt/drawer", "DESTDIR="+stage)
		run(l.T, stage, "grep", "-q", `^ExecStart="/opt/drawer/bin/longdrawer"`, "opt/drawer/lib/systemd/user/longdrawer.service")
		wantNothingLeft(l)

		run(l.T, source, "make", "install")
		run(l.T, source, "make", "uninstall")
		wantNothingLeft(l)

		run(l.T, source, "make", "install")
		l.Must(os.RemoveAll(source))
		useInstallation(l, "/usr/local")
	})
}

// useInstallation syncs a file and a blob between two ordinary users, one of
// them mounted by mount(8), with only what is installed.
func useInstallation(l *lab.Lab, prefix string) {
	a, b := l.Machine("a", lab.AsUser("ann")), l.Machine("b", lab.AsUser("bob"))
	admin := l.Machine("admin")
	for _, m := range []*lab.Machine{a, b, admin} {
		m.Env = []string{"PATH=" + prefix + "/bin:/usr/bin:/usr/sbin"}
	}
	b.Sh(`longdrawer mount; longdrawer join "$1"`, a.Sh(`longdrawer mount >&2; longdrawer invite`))
	a.Sh(`echo hello >longdrawer/greeting; echo big >image; longdrawer blob add image; longdrawer wait --timeout 90s`)
	l.Eventually("the file and the blob on b", func() error {
		return b.TrySh(`grep -x hello longdrawer/greeting; grep -x big longdrawer-blobs/by-name/image`).Err()
	})
	a.Sh(`longdrawer unmount`)
	b.Sh(`longdrawer unmount`)

	for _, kind := range []string{"longdrawer", "fuse.longdrawer"} {
		admin.Sh(`mount -t "$1" -o allow_other "$2" "$3"; grep -x hello "$3/greeting"; umount "$3"`, kind, b.State, b.Drawer)
		l.Until("the blobs to be unmounted too", func() bool { return !lab.IsMounted(b.Blobs) })
	}
	a.Sh(`
		for page in longdrawer longdrawer-blob-add mount.longdrawer; do man -w $page; done
		cd "$1"
		test -s lib/systemd/user/longdrawer.service
		test -s share/fish/vendor_completions.d/longdrawer.fish
		test -s share/zsh/*/_longdrawer
		. share/bash-completion/completions/longdrawer
		complete -p longdrawer`, prefix)
}

func wantNothingLeft(l *lab.Lab) {
	l.Helper()
	// The overlay's upper layer holds all that was written under /usr.
	if left := run(l.T, "/run/overlay/usr/upper", "find", ".", "-name", "*longdrawer*"); left != "" {
		l.Errorf("left under /usr:\n%s", left)
	}
}
