// An atomic save with an async fn waits for the disk on another thread.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { assertNoLeaks } = require('fdmode/audit');
const { withOutput } = require('fdmode/handle');
const { injecting } = require('../../support/faults');
const { scratchFile } = require('../../support/scratch');
const { inChild } = require('../../support/spawn');

const atomic = { atomic: true };
const contentAndSiblings = (file) => [
  fs.readFileSync(file, 'utf8'),
  ...fs.readdirSync(path.dirname(file)),
];
const saveAsync = (file, text) => withOutput(file, async (out) => out.print(text), atomic);

/** Calls `action` once the fn of an async save has finished, before the event loop's next turn. */
async function whileItWaits(file, action) {
  const saving = saveAsync(file, 'first');
  for (let turns = 0; turns < 10; turns++) await null;
  assert.equal(fs.readFileSync(file, 'utf8'), 'old');
  await Promise.all([saving, action()]);
}

describe('an atomic save with an async fn', () => {
  const saveInChild = (file, under) =>
    inChild(
      async ({ handle }, file) => {
        const saving = handle.withOutput(file, async (out) => out.print('new'), { atomic: true });
        return [process.pid, await saving.catch(({ message }) => message)];
      },
      { data: file, under },
    );

  it('syncs the file before the rename and the directory after it, off its thread', () => {
    const log = scratchFile();
    const traced = '--trace=fsync,?rename,?renameat,?renameat2';
    const [pid] = saveInChild(scratchFile('old'), ['strace', '-f', '-qq', '-o', log, traced]);
    const calls = [...fs.readFileSync(log, 'utf8').matchAll(/^(\d+) +(fsync|rename)\w*\(/gm)];
    assert.deepEqual(
      calls.map(([, thread, call]) => `${call} ${Number(thread) === pid ? 'here' : 'elsewhere'}`),
      ['fsync elsewhere', 'rename here', 'fsync elsewhere'],
    );
  });

  it('leaves the old file if the sync fails', () => {
    const file = scratchFile('old');
    assert.match(saveInChild(file, injecting(['fsync:error=EIO']))[1], /^EIO/);
    assert.deepEqual(contentAndSiblings(file), ['old', 'file']);
  });

  it('says that the file has been replaced if only the sync of its directory fails', () => {
    const file = scratchFile('old');
    const [, message] = saveInChild(file, injecting(['fsync:error=EIO'], path.dirname(file)));
    assert.match(message, /^EIO.*it has been replaced/);
    assert.deepEqual(contentAndSiblings(file), ['new', 'file']);
  });

  for (const [name, later] of Object.entries({
    'an atomic save': (file) => withOutput(file, (out) => out.print('last'), atomic),
    'a plain save': (file) => withOutput(file, (out) => out.print('last')),
    'an async save': (file) => saveAsync(file, 'last'),
    'a save by another name': (file) => saveAsync(`${path.dirname(file)}/./file`, 'last'),
  })) {
    it(`does not overwrite ${name} that finished later`, async () => {
      const file = scratchFile('old');
      await assertNoLeaks(() => whileItWaits(file, () => later(file)));
      assert.deepEqual(contentAndSiblings(file), ['last', 'file']);
    });
  }

  it('takes effect though a later save fails', async () => {
    const file = scratchFile('old');
    await whileItWaits(file, () => assert.throws(() => withOutput(file, assert.fail, atomic)));
    assert.deepEqual(contentAndSiblings(file), ['first', 'file']);
  });

  it('keeps the order of many saves, though the large ones wait longer', async () => {
    const file = scratchFile('old');
    const texts = Array.from({ length: 12 }, (_, at) => `${at}`.padEnd(at % 3 ? 2 : 1 << 21));
    const numberSaved = () => parseInt(fs.readFileSync(file, 'utf8'), 10);
    const seen = [];
    await Promise.all(
      texts.map(async (text, at) => {
        await saveAsync(file, text);
        assert.ok(seen[seen.push(numberSaved()) - 1] >= at);
      }),
    );
    assert.deepEqual(
      seen,
      seen.toSorted((a, b) => a - b),
    );
    assert.deepEqual(contentAndSiblings(file), ['11', 'file']);
  });

  it('keeps a mode that was changed during the wait', async () => {
    const file = scratchFile('old');
    await whileItWaits(file, () => fs.chmodSync(file, 0o600));
    assert.equal(fs.statSync(file).mode & 0o777, 0o600);
  });
});
