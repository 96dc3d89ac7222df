package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/fstab"
	"longdrawer/cmd/longdrawer/state"
	"longdrawer/fs/mount"
)

// Under the names mount.longdrawer and mount.fuse.longdrawer this program is mount(8)'s helper, with its exit codes.
const (
	helperUsage  = 1
	helperSystem = 2
	helperFailed = 32
)

var errWrongUser = errors.New("cannot mount as that user")

func runHelper(ctx context.Context, args []string) int {
	request, err := fstab.Parse(args)
	if err == nil {
		err = mountForSystem(ctx, request)
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return helperFailed
	}
	printError(err)
	switch {
	case errors.Is(err, fstab.ErrUsage), errors.Is(err, errWrongUser):
		return helperUsage
	case errors.Is(err, mount.ErrNoFUSE):
		return helperSystem
	}
	return helperFailed
}

func mountForSystem(ctx context.Context, r fstab.Request) error {
	l := launch{state: state.Dir(filepath.Clean(r.Source)), options: daemon.Options{
		Name: r.Name, Files: daemon.CoverFiles, Source: r.Source, AllowOther: r.AllowOther, ReadOnly: r.ReadOnly, Flags: r.Flags,
	}}
	dir, err := filepath.Abs(r.Dir)
	if err != nil {
		return err
	}
	l.options.Drawer = daemon.RealPath(dir)
	l.options.Blobs = blobsFolder(r.Blobs, l.options.Drawer)
	if err := l.chooseUser(r.User); err != nil || r.Fake {
		return err
	}
	// automount looks at a mount before it expires it, and tries for ever if it is refused.
	l.options.AllowRoot = r.AllowRoot || l.as != nil && mount.UnderAutomount(l.options.Drawer)
	if l.isMounted(dir) && !l.isDead(dir) {
		return nil
	}
	if l.as == nil {
		err = l.start(ctx)
	} else {
		err = l.startForOther(ctx)
	}
	if err == nil && r.Verbose {
		printf("%s mounted on %s", r.Source, r.Dir)
	}
	return err
}

// blobsFolder has no default inside an autofs map, where every folder belongs to a key.
func blobsFolder(option, drawer string) string {
	var parent unix.Statfs_t
	switch {
	case option == fstab.NoBlobs:
		return ""
	case option != "":
		return filepath.Clean(option)
	case unix.Statfs(filepath.Dir(drawer), &parent) == nil && parent.Type == unix.AUTOFS_SUPER_MAGIC:
		return ""
	}
	return drawer + blobsSuffix
}

// chooseUser has the daemon run as the named user, or else as the owner of the state folder.
func (l *launch) chooseUser(name string) error {
	if name == "" {
		uid, err := l.state.Owner()
		if err != nil || uid == os.Geteuid() {
			return nil // a new folder will be the caller's
		}
		name = strconv.Itoa(uid)
	}
	account, err := user.Lookup(name)
	if err != nil {
		account, err = user.LookupId(name)
	}
	switch {
	case err != nil:
		return fmt.Errorf("%w: /etc/passwd has no %s", errWrongUser, name)
	case account.Uid == strconv.Itoa(os.Geteuid()):
		return nil
	case os.Geteuid() != 0:
		return fmt.Errorf("%w: only root may mount for %s", errWrongUser, account.Username)
	}
	// Root's environment may hold root's secrets, so none of it is passed on.
	l.env = []string{"HOME=" + account.HomeDir, "USER=" + account.Username, "PATH=/usr/bin:/bin"}
	l.as, err = credential(account)
	return err
}

func credential(account *user.User) (*syscall.Credential, error) {
	groups, _ := account.GroupIds() // with no /etc/group there is only the primary one
	var ids []uint32
	for _, text := range append([]string{account.Uid, account.Gid}, groups...) {
		n, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errWrongUser, err)
		}
		ids = append(ids, uint32(n))
	}
	return &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]}, nil
}

// isMounted reports whether this state folder has a mount, dead or alive, on dir.
func (l *launch) isMounted(dir string) bool {
	at, err := mount.Find(dir)
	return err == nil && filepath.Clean(at.Source) == string(l.state)
}
