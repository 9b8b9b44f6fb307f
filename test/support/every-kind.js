const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { scratchDirectory } = require('./scratch');
const { can } = require('./spawn');

/** A table with every kind of descriptor, from number `first` on, and the kind at each number. */
function everyKind(first = 3) {
  const cwd = scratchDirectory();
  execFileSync('mkfifo', [`${cwd}/fifo`]);
  fs.symlinkSync('fifo', `${cwd}/link`);
  const block = fs.readdirSync('/dev').find((name) => fs.lstatSync(`/dev/${name}`).isBlockDevice());
  const recipes = [
    ['open:rdwr+create:file', 'file'],
    ['open:wronly+append+create:log', 'file'],
    ['open::.', 'directory'],
    ['open:path+nofollow:link', 'symlink'],
    ['open:rdwr+nonblock:fifo', 'fifo'],
    ['open:wronly:/dev/null', 'char-device'],
    ['pipe', 'pipe', 'pipe'],
    ['pty', 'tty', 'tty'],
    ['socketpair', 'socket', 'socket'],
    ['tcppair', 'socket', 'socket'],
    ...['tcp', 'udp', 'unbound', 'unix:sock', 'netlink'].map((recipe) => [recipe, 'socket']),
    ...['memfd', 'eventfd', 'epoll', 'timerfd', 'signalfd', 'inotify'].map((k) => [k, k]),
    ...[
      ['tcp6', 'socket'],
      ['pidfd', 'pidfd'],
      ['io_uring', 'io_uring'],
      // O_PATH names the device without opening it.
      [`open:path:/dev/${block}`, 'block-device'],
    ].filter(([recipe]) => can({ fds: [`3=${recipe}`] })),
  ];
  const kinds = {};
  const numberOf = {};
  let next = first;
  const fds = recipes.map(([recipe, ...ends]) => {
    numberOf[recipe] = next;
    return `${ends.map((kind) => ((kinds[next] = kind), next++))}=${recipe}`;
  });
  return { cwd, fds, kinds, numberOf };
}

module.exports = { everyKind };
