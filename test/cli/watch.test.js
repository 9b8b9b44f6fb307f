const assert = require('node:assert/strict');
const { once } = require('node:events');
const { text } = require('node:stream/consumers');
const { CLI, NODE, shell, start, startFunction, startHolder } = require('../support/spawn');

/** Leaks when it is sent a line, and answers when it has. */
const startLeaker = () =>
  startFunction(({ fs }) => {
    const net = require('node:net');
    const early = fs.openSync('early', 'w');
    let accepted = 0;
    const server = net.createServer(() => ++accepted === 3 && console.log('leaked'));
    server.listen(0, '127.0.0.1', () => console.log(`${process.pid}`));
    process.stdin.on('data', () => {
      for (let count = 0; count < 5; count++) fs.openSync('leak.txt', 'w');
      for (let count = 0; count < 3; count++) net.connect(server.address().port, '127.0.0.1');
      fs.closeSync(early);
    });
  });

/** Watches a leak happen, interrupts the watch, and returns all that it printed. */
async function watchLeak(args, seen) {
  const { pid, child } = await startLeaker();
  const watcher = start([NODE, CLI, 'watch', '--pid', `${pid}`, '--interval', '20ms', ...args]);
  let output = '';
  watcher.stdout.on('data', (chunk) => (output += chunk));
  await once(watcher.stdout, 'data');
  child.stdin.write('\n');
  while (!seen.test(output)) await once(watcher.stdout, 'data');
  watcher.kill('SIGINT');
  assert.deepEqual(await once(watcher, 'close'), [0, null]);
  return output;
}

describe('fdmode watch', () => {
  it('puts the leaking path on top', async () => {
    const output = await watchLeak([], /(\+ +\d+ .* tcp [^]*){6}/);
    assert.match(output, /- +\d+ {2}wronly +\/.*early/);
    for (const sample of output.split(/^\S.*\n/m)) {
      const rows = sample.match(/^ {2}[-+] .*/gm) ?? [];
      assert.ok(new Set(rows.map((row) => row.search(/\/|tcp/))).size <= 1, sample);
    }
    assert.match(
      output,
      /GROWTH +OPEN +TARGET\n +\+5 +5 {2}\/.*leak\.txt\n( +\+3 +3 {2}tcp .*\n){2}$/,
    );
  });

  it('prints JSON Lines, grouping connections without their ephemeral ports', async () => {
    const output = await watchLeak(['--json'], /\(accepted\)","count":3/);
    const { growth } = JSON.parse(output.trimEnd().split('\n').at(-1));
    assert.deepEqual(
      growth.map(({ target, added }) => `${added} ${target.replace(/\/.*\/|:\d+/, '')}`).sort(),
      ['3 tcp -> 127.0.0.1', '3 tcp 127.0.0.1 (accepted)', '5 leak.txt'],
    );
  });

  it('makes one pattern of names with a random part, even of those that spell a word', async () => {
    const leak = `$| = 1; print "$$\\n"; <STDIN>; srand 1; @letters = ("a".."z", 0..9);
      open $f{$_}, ">upload-$_" for "relation", map { join "", map $letters[rand 36], 1..8 } 1..39`;
    const { pid, child } = await startHolder({ perl: leak });
    const watcher = start([NODE, CLI, 'watch', '--pid', `${pid}`, '--interval', '20ms']);
    let output = '';
    watcher.stdout.on('data', (chunk) => (output += chunk));
    await once(watcher.stdout, 'data');
    child.stdin.write('\n');
    while (!output.includes(': 43 open')) await once(watcher.stdout, 'data');
    watcher.kill('SIGINT');
    await once(watcher, 'close');
    assert.match(output, /TARGET\n +\+40 +40 {2}\/.*\/upload-\*\n$/);
  });

  it('stops after --count samples, or when its reader leaves', async () => {
    const { pid } = await startHolder();
    assert.equal(
      shell(`fdmode watch --pid ${pid} --interval 0.01 --count 3 --json | wc -l`).stdout,
      '3\n',
    );
    const { stdout, stderr } = shell(`fdmode watch --pid ${pid} --interval 0.01 | head -1`);
    assert.deepEqual([stdout.endsWith(`process ${pid}: 3 open\n`), stderr], [true, '']);
  });

  it('fails clearly when the process exits', async () => {
    const { pid, child } = await startHolder();
    const watcher = start([NODE, CLI, 'watch', '--pid', `${pid}`, '--interval', '0.02']);
    await once(watcher.stdout, 'data');
    child.kill();
    const [stderr, [status]] = await Promise.all([text(watcher.stderr), once(watcher, 'exit')]);
    assert.deepEqual([status, /has exited/.test(stderr)], [2, true]);
  });
});
