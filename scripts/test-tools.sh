#!/bin/sh
# Usage: sh scripts/test-tools.sh [--lint] [--daemons]
#
# Installs the Debian packages that the tests need, if any of them is missing. The options add
# those of `npm run lint` and of `npm run test:daemons`.
set -eu

# Each is COMMAND:PACKAGE. A library, or a command with a version in its name, is given by a path.
needs='g++:g++ make:make python3:python3 git:git json_pp:perl strace:strace script:bsdutils
  lsfd:util-linux-extra systemd-socket-activate:systemd fuser:psmisc lsof:lsof pgrep:procps
  setfacl:acl setfattr:attr ip:iproute2 mkfs.btrfs:btrfs-progs mkfs.ext4:e2fsprogs
  curl:curl /usr/lib/*/libdw.so.1:libdw1'
daemons='nginx:nginx-light redis-server:redis-server sshd:openssh-server ssh:openssh-client
  haproxy:haproxy gunicorn:gunicorn supervisord:supervisor rsyslogd:rsyslog
  javac:default-jdk-headless /usr/lib/postgresql/*/bin/postgres:postgresql /usr/sbin/php-fpm*:php-fpm
  uwsgi_python3:uwsgi-plugin-python3 puma:puma logrotate:logrotate ctest:cmake tmux:tmux
  varnishd:varnish fcgiwrap:fcgiwrap cgi-fcgi:libfcgi-bin rsync:rsync /usr/bin/flask:python3-flask
  erl:erlang-base chpst:runit setlock:daemontools s6-supervise:s6 dbus-run-session:dbus-daemon
  bats:bats zsh:zsh php:php-cli autoconf:autoconf /usr/lib/dovecot/imap:dovecot-imapd squid:squid'
for option; do
  case $option in
  --daemons) needs="$needs $daemons" ;;
  # One version, since each formats a little differently.
  --lint) needs="$needs clang-format-19:clang-format-19" ;;
  *) echo "$0: unknown option $option" >&2 && exit 2 ;;
  esac
done
PATH=$PATH:/usr/sbin

missing=
for need in $needs; do
  # shellcheck disable=SC2086
  command -v ${need%:*} >/dev/null || missing="$missing ${need#*:}"
done
[ -n "$missing" ] || exit 0

[ "$(id -u)" = 0 ] && sudo= || sudo=sudo
# Debian starts a daemon as it installs it, unless this file refuses.
refusal=/usr/sbin/policy-rc.d
if [ ! -e $refusal ]; then
  trap '$sudo rm -f $refusal' EXIT
  printf '#!/bin/sh\nexit 101\n' | $sudo tee $refusal >/dev/null
  $sudo chmod +x $refusal
fi
$sudo apt-get update -qq
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends $missing
