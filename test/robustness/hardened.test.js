const assert = require('node:assert/strict');
const { answersUnder, WITHOUT } = require('../support/losses');
const { ALONE, needsNamespaces } = require('../support/namespace');
const { filtering } = require('../support/seccomp');
const { run } = require('../support/spawn');

// V8 asks for memory protection keys, which older versions of @system-service lack.
const SERVICE = '@system-service @pkey';
const HARDENED = '@privileged @resources';
// What came after RHEL 8's Linux 4.18, less the calls that Node and the C library make themselves.
const RECENT = 'openat2 close_range pidfd_open pidfd_getfd pidfd_send_signal fchmodat2';

describe('a hardened service', () => {
  let free;
  before(needsNamespaces);
  before(() => (free = answersUnder(ALONE)));

  /** The answers are those without a filter, except for the losses. */
  function assertLoses(prefix, ...losses) {
    const expected = Object.assign({ ...free }, ...losses.map((loss) => loss(free)));
    assert.deepEqual(answersUnder([...ALONE, ...prefix]), expected);
  }

  it('is tested with every function, none of which fails without a filter', () => {
    const failed = Object.entries(free).filter(([, answer]) => answer?.error);
    assert.deepEqual([free.unused, failed], [[], []]);
  });

  it('is killed by a call that the filter lacks', () => {
    const under = filtering('kill', SERVICE, HARDENED);
    assert.equal(run(['chown', `${process.getuid()}`, '.'], { under }).signal, 'SIGSYS');
  });

  it('loses nothing under @system-service, without @privileged and @resources', () => {
    assertLoses(filtering('kill', SERVICE, HARDENED));
  });

  it('makes no recent call on an old kernel, where systemd does not know them', () => {
    assertLoses(['setarch', '--uname-2.6', ...filtering('kill', SERVICE, `${HARDENED} ${RECENT}`)]);
  });

  it("says what it cannot see under a filter that refuses, as Docker's does", () => {
    const filter = filtering('refuse', SERVICE, `${HARDENED} kcmp unshare @aio`);
    assertLoses(filter, WITHOUT.kcmp, WITHOUT.sockDiag);
  });

  it('names EMFILE as the cause when it cannot borrow a descriptor either', () => {
    const filter = filtering('refuse', SERVICE, `${HARDENED} ${RECENT} kcmp unshare statx`);
    assertLoses(filter, WITHOUT.kcmp, WITHOUT.sockDiag, WITHOUT.spareDescriptors);
  });
});
