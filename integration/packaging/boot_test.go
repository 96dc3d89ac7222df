//go:build boot

package packaging_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The guest is emulated, and may share a busy host: it skips self-tests and gets long timeouts.
const kernelOptions = "root=/dev/vda rw console=ttyS0 quiet cryptomgr.notests mitigations=off systemd.default_timeout_start_sec=600"

// debianImage makes the guest's system once, and keeps it until `make clean`.
func debianImage(t *testing.T) string {
	dir := filepath.Join(checkout(t), "bin", "boot")
	if _, err := os.Stat(filepath.Join(dir, "disk.img")); err == nil {
		return dir
	}
	run(t, ".", "mkdir", "-p", dir)
	if os.Geteuid() == 0 {
		run(t, ".", "testdata/image.sh", dir)
	} else {
		run(t, ".", "sudo", "-n", "testdata/image.sh", dir)
	}
	return dir
}

func TestSystemMountsTheDrawer(t *testing.T) {
	image, scratch := debianImage(t), t.TempDir()
	deb := buildPackage(t, checkout(t))
	run(t, "testdata", "tar", "-cf", scratch+"/payload.tar", "guest.sh", "-C", filepath.Dir(deb), filepath.Base(deb))

	report := run(t, image, "timeout", "30m", "qemu-system-x86_64", "-m", "1024",
		"-nic", "none", "-display", "none", "-monitor", "none",
		"-kernel", "vmlinuz", "-initrd", "initrd.img", "-append", kernelOptions,
		"-drive", "if=virtio,format=raw,snapshot=on,file=disk.img",
		"-drive", "if=virtio,format=raw,file="+scratch+"/payload.tar",
		"-serial", "file:console.log", "-serial", "stdio")
	t.Logf("the guest's console is in %s/console.log; its report:\n%s", image, report)

	for _, check := range []string{
		"install_package",
		"fstab_mounts_at_boot",
		"systemd_mounts_on_first_use",
		"autofs_mounts_on_first_use_and_expires",
		"user_unit_starts_restarts_and_stops",
	} {
		if !strings.Contains(report, "ok "+check) {
			t.Errorf("%s did not pass", check)
		}
	}
}
