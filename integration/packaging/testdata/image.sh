#!/bin/sh
# Usage, as root: image.sh DIR
# Makes a small Debian in DIR: disk.img, vmlinuz and initrd.img. At each boot it
# unpacks the tar archive on its second disk and runs the guest.sh in it.
set -eu
out=$1 root=$(mktemp -d /var/tmp/longdrawer-image.XXXXXX)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

. /etc/os-release
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' "Codename: $VERSION_CODENAME" | head -n 1)
unshare --mount debootstrap --variant=minbase \
	--include=linux-image-cloud-amd64,systemd-sysv,udev,dbus,libpam-systemd,autofs,fuse3 \
	"$VERSION_CODENAME" "$root" "$mirror"

cat >"$root/etc/systemd/system/guest.service" <<'END'
[Unit]
After=multi-user.target

[Service]
ExecStart=sh -c 'tar -xf /dev/vdb -C /root && exec bash /root/guest.sh'
StandardOutput=tty
TTYPath=/dev/ttyS1

[Install]
WantedBy=multi-user.target
END
ln -s ../guest.service "$root/etc/systemd/system/multi-user.target.wants/"
echo guest >"$root/etc/hostname"
rm -f "$root"/var/cache/apt/archives/*.deb

cp -L "$root/vmlinuz" "$root/initrd.img" "$out"
mkfs.ext4 -q -F -d "$root" "$out/disk.new" 4G
chown --reference "$out" "$out"/*
mv "$out/disk.new" "$out/disk.img"
