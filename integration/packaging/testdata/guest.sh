# Runs as root in the virtual machine, at both of its boots. Each check prints
# "ok NAME" or "FAILED NAME".
exec 2>&1

check() {
	(set -ex; "$1") >/tmp/check.log 2>&1 &
	local job=$! end=$((SECONDS + ${2:-150}))
	while kill -0 $job 2>/dev/null && [ $SECONDS -lt $end ]; do sleep 1; done
	if ! kill -0 $job 2>/dev/null && wait $job; then
		echo "ok $1"
	else
		echo "FAILED $1"
		kill $job 2>/dev/null
		tail -n 30 /tmp/check.log
		grep longdrawer /proc/mounts
		grep -s 'longdrawer\|automount' /proc/[0-9]*/comm
		journalctl --no-pager -b -n 25
	fi
}

as() { runuser -u "$1" -- env HOME="/home/$1" XDG_RUNTIME_DIR="/run/user/$(id -u "$1")" "${@:2}"; }
mounted() { grep -q " $1 fuse.longdrawer " /proc/mounts; }
running() { grep -qs "^Uid:\s$(id -u "$1")\s" $(grep -ls '^Name:.*longdrawer' /proc/[0-9]*/status) /dev/null; }
not() { ! "$@"; }
eventually() {
	for _ in $(seq 240); do
		"$@" && return
		sleep 0.5
	done
	return 1
}

# Each way of mounting has a user of its own, whose drawer holds the user's name.
install_package() {
	dpkg -i /root/longdrawer.deb
	for user in fstab automount autofs unit; do
		useradd -m $user
		as $user longdrawer mount
		as $user sh -c "echo $user >~/longdrawer/name"
		as $user longdrawer unmount
	done
	cat >>/etc/fstab <<END
/home/fstab/.longdrawer /home/fstab/longdrawer longdrawer nofail 0 0
/home/automount/.longdrawer /home/automount/longdrawer fuse.longdrawer noauto,x-systemd.automount 0 0
END
	as autofs mkdir /home/autofs/blobs
	echo '/drawers /etc/auto.drawers' >/etc/auto.master.d/drawers.autofs
	echo 'autofs -fstype=longdrawer,blobs=/home/autofs/blobs :/home/autofs/.longdrawer' >/etc/auto.drawers
	loginctl enable-linger unit
	eventually as unit systemctl --user enable longdrawer.service
}

fstab_mounts_at_boot() {
	eventually mounted /home/fstab/longdrawer
	[ "$(as fstab cat /home/fstab/longdrawer/name)" = fstab ]
	mount -a
	[ "$(grep -c ' /home/fstab/longdrawer ' /proc/mounts)" = 1 ]
	systemctl stop home-fstab-longdrawer.mount
	eventually not running fstab
	not mounted /home/fstab/longdrawer-blobs
}

systemd_mounts_on_first_use() {
	for _ in first again; do
		not mounted /home/automount/longdrawer
		[ "$(as automount cat /home/automount/longdrawer/name)" = automount ]
		as automount longdrawer status
		systemctl stop home-automount-longdrawer.mount
		eventually not running automount
	done
}

autofs_mounts_on_first_use_and_expires() {
	for _ in first again; do
		not mounted /drawers/autofs
		[ "$(as autofs cat /drawers/autofs/name)" = autofs ]
		as autofs ls /home/autofs/blobs/by-name
		eventually expire_autofs
	done
}

expire_autofs() {
	systemctl kill --kill-who=main --signal=USR1 autofs
	not running autofs
}

user_unit_starts_restarts_and_stops() {
	eventually as unit systemctl --user is-active longdrawer
	[ "$(as unit cat /home/unit/longdrawer/name)" = unit ]
	as unit systemctl --user kill --signal=KILL longdrawer
	eventually as unit cat /home/unit/longdrawer/name
	# The readiness notice means that the mount answers as soon as this returns.
	as unit systemctl --user restart longdrawer
	[ "$(as unit cat /home/unit/longdrawer/name)" = unit ]
	as unit systemctl --user stop longdrawer
	[ "$(as unit systemctl --user show -P Result longdrawer)" = success ]
	not mounted /home/unit/longdrawer
}

if ! command -v longdrawer >/dev/null; then
	check install_package 900
	if command -v longdrawer >/dev/null; then exec systemctl reboot; fi
else
	check autofs_mounts_on_first_use_and_expires
	check user_unit_starts_restarts_and_stops
	check fstab_mounts_at_boot
	check systemd_mounts_on_first_use
fi
systemctl poweroff
