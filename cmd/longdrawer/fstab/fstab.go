// Package fstab reads the command line that mount(8) gives a mount helper.
package fstab

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"longdrawer/fs/mount"
)

const (
	usage      = "usage: mount.longdrawer STATE_DIR MOUNTPOINT [-sfnv] [-o OPTIONS]"
	maxOptions = 16 << 10

	// NoBlobs is the value of blobs= that leaves the blobs unmounted.
	NoBlobs = "none"
)

// ErrUsage reports a command line or an option that cannot be understood.
var ErrUsage = errors.New("bad mount request")

// forOthers are options that mount(8) or systemd act on, or that are overruled: a mount is always nosuid and nodev.
var forOthers = []string{
	"", "defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group", "comment",
	"dev", "suid", "silent", "loud", "default_permissions", "fsname", "subtype",
}

// Request is one line of fstab.
type Request struct {
	Source, Dir string
	Fake        bool // check the request, and mount nothing
	Verbose     bool

	Blobs      string
	User       string
	Name       string
	AllowOther bool
	AllowRoot  bool
	ReadOnly   bool
	Flags      []string
}

// Parse reads SOURCE DIR [-sfnv] [-t TYPE] [-o OPTIONS], in any order.
func Parse(args []string) (r Request, err error) {
	var places, options []string
	sloppy := false
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case !strings.HasPrefix(arg, "-"):
			places = append(places, arg)
		case arg == "-o" && len(args) > 0:
			options, args = append(options, args[0]), args[1:]
		case arg == "-t" && len(args) > 0:
			args = args[1:]
		case strings.HasPrefix(arg, "-o") && arg != "-o":
			options = append(options, arg[2:])
		case arg != "-" && strings.Trim(arg[1:], "sfnv") == "":
			sloppy = sloppy || strings.Contains(arg, "s")
			r.Fake = r.Fake || strings.Contains(arg, "f")
			r.Verbose = r.Verbose || strings.Contains(arg, "v")
		default:
			return r, fmt.Errorf("%w: cannot use %s; %s", ErrUsage, arg, usage)
		}
	}
	if len(places) != 2 || slices.Contains(places, "") {
		return r, fmt.Errorf("%w: %s", ErrUsage, usage)
	}
	r.Source, r.Dir = places[0], places[1]
	if !filepath.IsAbs(r.Source) {
		return r, fmt.Errorf("%w: the source %q must be the full path of a state folder, such as /home/ann/.longdrawer", ErrUsage, r.Source)
	}
	if err := r.setAll(strings.Join(options, ","), sloppy); err != nil {
		return r, fmt.Errorf("%w: %w", ErrUsage, err)
	}
	return r, nil
}

func (r *Request) setAll(list string, sloppy bool) error {
	switch {
	case len(list) > maxOptions:
		return errors.New("the options are longer than 16 KiB")
	case strings.Count(list, `"`)%2 != 0:
		return errors.New("the options have a quote that is not closed")
	}
	for _, option := range split(list) {
		if err := r.set(option); err != nil && (!sloppy || !errors.Is(err, errUnknown)) {
			return err
		}
	}
	return nil
}

// split cuts at the commas that are not in double quotes, and drops the quotes.
func split(list string) []string {
	options := []string{""}
	for i, part := range strings.Split(list, `"`) {
		pieces := []string{part}
		if i%2 == 0 {
			pieces = strings.Split(part, ",")
		}
		options[len(options)-1] += pieces[0]
		options = append(options, pieces[1:]...)
	}
	return options
}

var errUnknown = errors.New("unknown option")

func (r *Request) set(option string) error {
	key, value, _ := strings.Cut(option, "=")
	valued := map[string]*string{"blobs": &r.Blobs, "setuid": &r.User, "name": &r.Name}
	switch {
	case valued[key] != nil && value == "":
		return fmt.Errorf("%s= needs a value", key)
	case key == "blobs" && value != NoBlobs && !filepath.IsAbs(value):
		return fmt.Errorf("blobs= takes a full path or %q, not %q", NoBlobs, value)
	case valued[key] != nil:
		*valued[key] = value
	case option == "ro", option == "rw":
		r.ReadOnly = option == "ro"
	case option == "allow_other":
		r.AllowOther = true
	case option == "allow_root":
		r.AllowRoot = true
	case option == "remount":
		return errors.New("options cannot change while mounted: umount, then mount again")
	case mount.IsFlag(option):
		opposite := "no" + option
		if positive, negated := strings.CutPrefix(option, "no"); negated {
			opposite = positive
		}
		r.Flags = append(slices.DeleteFunc(r.Flags, func(f string) bool { return f == opposite }), option)
	case !slices.Contains(forOthers, key) && !strings.HasPrefix(strings.ToLower(key), "x-"):
		return fmt.Errorf("%w %q; beside the usual ones there are blobs=DIR, setuid=USER, name=NAME, allow_other, allow_root and ro", errUnknown, option)
	}
	return nil
}
