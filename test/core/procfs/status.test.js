const assert = require('node:assert/strict');
const { loadInternal } = require('../../../scripts/compile-options');
const { startHolder } = require('../../support/spawn');

describe('/proc/PID/status', () => {
  let readProcStatus;
  before(() => ({ readProcStatus } = loadInternal('core/procfs/status')));

  it('is read by field, even if the name of the process looks like one', async () => {
    const { pid } = await startHolder({ perl: '$0 = "\\rTgid:\\t1"' });
    const status = readProcStatus(pid);
    assert.deepEqual([status.tgid, status.ppid, status.tracerPid], [pid, process.pid, 0]);
    assert.deepEqual(status.ids('Uid').slice(0, 2), [process.getuid(), process.geteuid()]);
  });

  it('has a bit for each ignored signal', async () => {
    const { pid } = await startHolder({ perl: '$SIG{USR2} = "IGNORE"' });
    const status = readProcStatus(pid);
    const { SIGUSR2 } = require('node:os').constants.signals;
    assert.equal((status.mask('SigIgn') >> BigInt(SIGUSR2 - 1)) & 1n, 1n);
  });

  it('has no fields for a process that does not exist', () => {
    const status = readProcStatus(2 ** 30);
    assert.deepEqual(
      [status.tgid, status.ids('Uid'), status.mask('CapEff')],
      [undefined, [], undefined],
    );
  });
});
