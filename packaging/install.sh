#!/bin/sh
# Usage: install.sh BINARY DESTDIR PREFIX HELPERDIR
# Lays out an installation. `make install` and the Debian package both use it.
set -eu
umask 022
binary=$1 prefix=$3 root=$2$3 helpers=$2$4 here=$(dirname "$0")

# put FILE writes standard input there.
put() {
	mkdir -p "$(dirname "$1")"
	cat >"$1"
}

install -D -m 755 "$binary" "$root/bin/longdrawer"
sed "s|@PREFIX@|$prefix|" "$here/longdrawer.service" | put "$root/lib/systemd/user/longdrawer.service"

mkdir -p "$helpers" "$root/share/man/man1"
"$binary" man "$root/share/man/man1"
for helper in mount.longdrawer mount.fuse.longdrawer; do
	ln -sf "$prefix/bin/longdrawer" "$helpers/$helper"
	put "$root/share/man/man8/$helper.8" <"$here/mount.longdrawer.8"
done

"$binary" completion bash | put "$root/share/bash-completion/completions/longdrawer"
"$binary" completion zsh | put "$root/share/zsh/site-functions/_longdrawer"
"$binary" completion fish | put "$root/share/fish/vendor_completions.d/longdrawer.fish"
