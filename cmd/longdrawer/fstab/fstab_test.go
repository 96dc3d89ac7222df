package fstab

import (
	"errors"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"longdrawer/fs/mount"
)

func TestWhatMountPasses(t *testing.T) {
	for line, want := range map[string]Request{
		"/s /m": {},
		"/s /m -s -f -n -v -t fuse.longdrawer -o rw,nofail,_netdev,dev,suid,x-systemd.automount,nonsense": {Fake: true, Verbose: true},
		`-oro,blobs="/a,b",name=nas /s /m -o setuid=ann,allow_other`: {
			ReadOnly: true, Blobs: "/a,b", Name: "nas", User: "ann", AllowOther: true,
		},
		"/s /m -o ro,user=ann,noexec,noatime,exec,rw,blobs=none": {Flags: []string{"noatime", "exec"}, Blobs: NoBlobs},
	} {
		want.Source, want.Dir = "/s", "/m"
		if got, err := Parse(strings.Fields(line)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", line, got, err)
		}
	}
}

func TestMistakes(t *testing.T) {
	for line, want := range map[string]string{
		"/s":                     "usage:",
		"/s /m -o":               "cannot use -o",
		"~/.longdrawer /m":       "full path",
		"/s /m -o alow_other":    `unknown option "alow_other"`,
		"/s /m -s -o setuid=":    "needs a value",
		"/s /m -o blobs=b":       "full path",
		`/s /m -o name="x`:       "not closed",
		"/s /m -o remount,ro":    "umount, then mount",
		"/s /m -o allow_other=0": "unknown option",
	} {
		if _, err := Parse(strings.Fields(line)); !errors.Is(err, ErrUsage) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("/s /m -o rw,noexec,blobs=\"/a,b\"")
	f.Add("-sv - -o ,,=,\"\" /s /m")
	f.Fuzz(func(t *testing.T, line string) {
		r, err := Parse(strings.Split(line, " "))
		if err == nil && (!filepath.IsAbs(r.Source) || r.Dir == "") {
			t.Errorf("accepted %+v", r)
		}
		for _, flag := range r.Flags {
			if !mount.IsFlag(flag) {
				t.Errorf("passed on %q", flag)
			}
		}
	})
}
