#!/usr/bin/env bash
# Usage: demo.sh BINARY
# Two paired machines on this computer, over loopback, in a temporary folder.
set -euo pipefail
longdrawer=$(realpath "$1")
demo=$(mktemp -d /var/tmp/longdrawer-demo.XXXXXX)

on() { "$longdrawer" --state "$demo/state/$1" "${@:2}"; }

clean_up() {
	for machine in laptop desktop; do
		on $machine unmount >/dev/null 2>&1 || true
	done
	if grep -qF " $demo/" /proc/mounts; then
		echo "A folder is still in use. Leave it, then run:" >&2
		echo "  for m in $demo/state/*; do $longdrawer --state \$m unmount; done && rm -r $demo" >&2
	else
		rm -rf "$demo"
	fi
}
trap clean_up EXIT

for machine in laptop desktop; do
	mkdir -p "$demo/state"
	mkdir -m 700 "$demo/state/$machine"
	echo 'listen: 127.0.0.1' >"$demo/state/$machine/config.yaml"
	on $machine mount "$demo/$machine" --name $machine 2>"$demo/errors" >/dev/null || { cat "$demo/errors" >&2; exit 1; }
done
on desktop join "$(on laptop invite 2>/dev/null)"

echo 'Hello from the laptop.' >"$demo/laptop/hello.txt"
on laptop wait --timeout 60s >/dev/null
echo "\$ cat $demo/desktop/hello.txt"
cat "$demo/desktop/hello.txt"

cat <<END

These two folders are now two machines' drawers. Change either, and watch the other:

  $demo/laptop
  $demo/desktop

To run a command as one of the machines, in another terminal:

  $longdrawer --state $demo/state/laptop status

Press Enter to stop the demo and delete both folders.
END
read -r _ || true
