#!/bin/sh
# Installs the Debian packages that the tests need, if any of their commands is missing.
set -eu

missing=
for need in g++:g++ make:make python3:python3 git:git json_pp:perl strace:strace \
  script:bsdutils lsfd:util-linux-extra systemd-socket-activate:systemd; do
  command -v "${need%:*}" >/dev/null || missing="$missing ${need#*:}"
done
[ -n "$missing" ] || exit 0

[ "$(id -u)" = 0 ] && sudo= || sudo=sudo
$sudo apt-get update -qq
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends $missing
