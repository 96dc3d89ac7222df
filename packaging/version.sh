#!/bin/sh
# Prints the checkout's version, in a form that dpkg orders correctly: from the
# latest v tag, or else from the last commit's time.
if tag=$(git describe --tags --match 'v[0-9]*' 2>/dev/null); then
	echo "${tag#v}" | tr - +
else
	TZ=UTC git log -1 --date=format-local:%Y%m%d.%H%M --format='0.0+%cd.g%h' 2>/dev/null || echo 0.0
fi
