#!/bin/sh
# Usage: deb.sh BINARY OUTPUT_DIR VERSION
# Builds the Debian package, for this machine's architecture. Needs no root.
set -eu
umask 022
binary=$1 output=$2 version=$3 here=$(dirname "$0") arch=$(dpkg --print-architecture)

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
chmod 755 "$stage"

"$here/install.sh" "$binary" "$stage" /usr /usr/sbin
mv "$stage/usr/share/zsh/site-functions" "$stage/usr/share/zsh/vendor-completions"
gzip -9n "$stage"/usr/share/man/man?/*
mkdir -p "$stage/usr/share/doc/longdrawer" "$stage/DEBIAN" "$output"
cp -R "$here/../docs/." "$stage/usr/share/doc/longdrawer"

cat >"$stage/DEBIAN/control" <<END
Package: longdrawer
Version: $version
Architecture: $arch
Maintainer: The Longdrawer developers <longdrawer@localhost>
Installed-Size: $(du -sk "$stage/usr" | cut -f1)
Depends: fuse3
Section: net
Priority: optional
Description: folder that syncs itself between your machines, with no server
 Longdrawer mounts a read-write folder that every paired machine holds whole,
 and a read-only folder of large files that are fetched from peers as they
 are read.
END
dpkg-deb --root-owner-group -Zgzip --build "$stage" "$output/longdrawer_${version}_$arch.deb"
