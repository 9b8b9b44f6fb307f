// The recipe in docs/platforms.md, with namespaces in place of Docker.
const assert = require('node:assert/strict');
const { needsNamespaces, shellAlone } = require('../support/namespace');
const { scratchDirectory } = require('../support/scratch');
const { CLI, NODE } = require('../support/spawn');

// It has its own pids, network and /mnt, and no Node. Its start script leaks a directory on 7.
const CONTAINER = `
  daemon='use Socket; open LOG, ">>/mnt/app.log"; socket S, AF_INET, SOCK_STREAM, 0;
    bind S, pack_sockaddr_in(8080, INADDR_ANY); listen S, 1; open R, ">ready"; close R; sleep 600'
  unshare --pid --fork --kill-child --mount-proc --net sh -c '
    mount -t tmpfs none /mnt && mount --bind /dev/null "$1" && exec perl -e "$0" 7</etc
  ' "$daemon" '${NODE}' </dev/null >/dev/null 2>&1 &
  await test -e ready
  read -r pid <"/proc/$!/task/$!/children"
  sidecar() { nsenter --target "$pid" --pid unshare --mount-proc '${NODE}' '${CLI}' "$@"; }`;

describe('a daemon in a container that has no Node', () => {
  before(needsNamespaces);

  for (const [place, fdmode, pid] of [
    ['the host', 'fdmode', '$pid'],
    ['a container that shares its pids', 'sidecar', '1'],
  ]) {
    it(`is audited from ${place}, by the names that it knows`, () => {
      const cwd = scratchDirectory();
      const allow = [{ path: '/mnt/app.log' }, { protocol: 'tcp', port: 8080, listening: true }];
      const { stdout, stderr, status } = shellAlone(
        `${CONTAINER}
        echo '${JSON.stringify({ allow })}' >policy.json
        ${fdmode} audit --pid ${pid} --policy policy.json --strict --json`,
        { cwd },
      );
      assert.deepEqual([status, stderr], [1, '']);
      const { descriptors, findings } = JSON.parse(stdout);
      assert.deepEqual(
        descriptors.slice(3).map(({ target }) => target),
        ['/mnt/app.log', 'tcp 0.0.0.0:8080 (listening)', '/etc'],
      );
      const faults = findings.filter(({ severity }) => severity !== 'info');
      assert.deepEqual(new Set(faults.map(({ fd }) => fd)), new Set([7]));
    });
  }

  it('passes in the second container a policy that was learnt on the host', () => {
    const { stdout, status } = shellAlone(`${CONTAINER}
      fdmode policy --pid $pid >policy.json && sidecar audit --pid 1 --policy policy.json`);
    assert.equal(status, 0, stdout);
  });
});
