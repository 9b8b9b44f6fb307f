// A FUSE server that is followed too. It holds the leaked 7, so each of its calls waits for fdmode.
const assert = require('node:assert/strict');
const { followLine, needsPtrace } = require('../../support/follow');
const { ALONE, needsNamespaces } = require('../../support/namespace');
const { skip, skipUnlessRoot } = require('../../support/skip');
const { compile } = require('../../support/spawn');

describe('fdmode follow asks no file server', () => {
  before(needsPtrace);
  before(needsNamespaces);

  /** Runs `code` beside the server of `mount`, and returns the report. */
  function besideServer(context, code) {
    const script = `mkdir mount; read server < <('${compile('fuse')}' mount) || exit 77
      await() { until "$@"; do sleep 0.01; done; }
      ${code}
      kill -KILL $server`;
    const report = followLine('follow bash script 7<secret', { script }, { under: ALONE });
    if (report.status === 77) {
      skipUnlessRoot(context, 'this user may not use FUSE');
      skip(context, 'FUSE is not allowed here');
    }
    return report;
  }

  const ways = {
    'by its path': 'sh -e mount/job.sh first &',
    'through links': 'ln -s $PWD/mount far; ln -s far/a job.sh; sh -e ./job.sh first &',
    'in the working directory': '(cd mount; exec bash -O extglob job.sh first) &',
  };
  for (const [title, starting] of Object.entries(ways)) {
    it(`for a script ${title}, and still names it`, function () {
      // The server never answers a read, so the shell keeps its script open.
      const code = `{ ${starting} } 9</etc/passwd
        await sh -c "readlink /proc/$!/fd/* | grep -q mount/"`;
      const { findings } = besideServer(this, code);
      assert.match(findings.find(({ fd }) => fd === 9).message, / (to|and) job\.sh\./);
    });
  }

  it('for a path that is still to be paged in', function () {
    // Until it is in openat(AT_FDCWD, PATH, O_RDONLY), which never returns.
    const code = `calls open-mapped <mount/file &
      await grep -Eq '^[0-9]+ 0xf+9c [^ ]+ 0x0 ' /proc/$!/syscall`;
    assert.equal(besideServer(this, code).status, 0);
  });
});
