#!/bin/sh
# Usage: need.sh PACKAGE...
# Installs those of the Debian packages that are missing.
set -eu

if ! command -v dpkg-query >/dev/null; then
	echo "This is not Debian: make sure that you have the equivalents of $*." >&2
	exit 0
fi

missing=
for package; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

sudo=
if [ "$(id -u)" != 0 ]; then
	sudo=sudo
	if ! command -v sudo >/dev/null; then
		echo "Packages are missing. As root, run: apt-get install$missing" >&2
		exit 1
	fi
fi

apt() { $sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 "$@"; }
echo "Installing$missing" >&2
apt update || echo "Going on with the package lists at hand." >&2
apt install -y --no-install-recommends $missing >/dev/null
