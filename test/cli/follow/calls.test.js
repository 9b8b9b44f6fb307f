// What a receiver does with a descriptor: it closes it, uses it, or only keeps it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const {
  followLine,
  howsOf,
  needsPtrace,
  searchPath,
  severitiesOf,
} = require('../../support/follow');
const { scratchFile } = require('../../support/scratch');
const { run } = require('../../support/spawn');

const leakTo = (actions) => followLine(`follow calls ${actions} 7<secret`);
const usesOf = ({ crossings }) => crossings.map(({ used }) => used);

describe('fdmode follow, of a leaked descriptor,', () => {
  before(needsPtrace);

  const USES = [
    ...['read', 'read-in-thread', 'fork read', 'lseek', 'isatty', 'mmap', 'lock', 'send'],
    ...['poll', 'select', 'epoll', 'open-dev', 'open-self', 'open-pid', 'to-stdin'],
    ...['dup dup2 dup3 dupfd close-first read', 'failed-replace mark-range read', 'read close'],
  ];
  for (const actions of USES) {
    it(`sees a use in "${actions}", and offers --allow first`, () => {
      const report = leakTo(actions);
      assert.deepEqual([usesOf(report), severitiesOf(report)], [[true], ['7 error']]);
      assert.match(report.findings[0].fix, /^If it is meant to be passed, give --allow 7/);
    });
  }

  const KEEPS = [
    'fstat flags mmap-anonymous poll-no-events select-other open-other',
    ...['mark-range', 'failed-replace', 'dup close-first', 'fork close', 'fork-and-close'],
  ];
  for (const actions of KEEPS) {
    it(`sees it only kept in "${actions}"`, () => {
      const report = leakTo(actions);
      assert.deepEqual([usesOf(report), severitiesOf(report)], [[false], ['7 error']]);
      assert.match(report.findings[0].fix, /^In the caller/);
    });
  }

  const CLOSES = [
    'close',
    'close-range',
    'replace read',
    'dup3 close close-first',
    'fork-and-close close',
  ];
  for (const actions of CLOSES) {
    it(`sees every copy closed in "${actions}"`, () => {
      const report = leakTo(actions);
      assert.deepEqual(
        [usesOf(report), severitiesOf(report), report.exit],
        [[false], ['7 info'], 0],
      );
    });
  }

  it('gives one note for all that one program left to receivers that closed it', () => {
    const report = followLine(
      `follow sh -c 'exec 7<secret 8</; calls close-range; perl -e "syscall 436, 3, 9, 0"'`,
    );
    assert.deepEqual(severitiesOf(report), ['7 info']);
    assert.match(report.findings[0].message, /^sh left 7 and 8 open in calls and perl, /);
  });

  it('calls a crossing used if any of its count was', () => {
    const report = followLine(`follow sh -c 'exec 7<secret; calls; calls read; calls'`);
    assert.deepEqual([report.crossings[0].count, usesOf(report)], [3, [true]]);
  });

  it('knows nothing once the budget is spent, and is complete all the same', () => {
    for (const actions of ['spend close', 'spend read']) {
      const report = leakTo(actions);
      assert.deepEqual(
        [usesOf(report), severitiesOf(report), report.complete],
        [[null], ['7 error'], true],
      );
    }
  });

  it('knows nothing where the kernel cannot show calls', () => {
    // The first three calls seize the command, and read and resume its exec.
    const UNDER = 'strace -o /dev/null -e trace=ptrace -e inject=ptrace:error=EIO:when=4';
    const report = followLine('follow calls close 7<secret', {}, { env: { UNDER } });
    assert.deepEqual(
      [usesOf(report), severitiesOf(report), report.complete],
      [[null], ['7 error'], true],
    );
  });

  it('stops a process only while a verdict depends on its calls', () => {
    const isWatched = (line) => Number(followLine(line).stdout) > 5000;
    const lines = [
      'follow calls spend count-stops 7<secret',
      'follow calls spend count-stops',
      'follow --allow 7 calls spend count-stops 7<secret',
      'follow calls read spend count-stops 7<secret',
      'follow calls close spend count-stops 7<secret',
    ];
    assert.deepEqual(lines.map(isWatched), [true, false, false, false, false]);
  });

  it('gives up on a route whose calls excuse nothing, but not on one whose calls do', () => {
    const loop = (command) => followLine(`follow bash -c 'for n in {1..60}; do ${command}; done'`);
    assert.deepEqual(usesOf(loop('{ calls; } 7<secret')), [null]);
    const passed = loop('timeout 60 calls read 7<secret');
    assert.deepEqual([usesOf(passed), passed.findings], [[false, true], []]);
  });

  it('takes for descriptors the arguments that strace does, in every system call', () => {
    // From follow-calls.c.
    const [FIRST_PROBE, ARGUMENTS] = [10, 5];
    // The copy is another program, and so gets each of those as a leak.
    const copy = scratchFile(undefined, 'copy');
    const command = `calls open-probes ${copy} every-call`;
    const log = scratchFile();
    const traced = `cp $(command -v calls) ${copy} && strace -n -y -o ${log} ${command}`;
    run(['sh', '-c', traced], { env: { PATH: searchPath() } });
    const lines = fs.readFileSync(log, 'utf8').split('SECCOMP_MODE_FILTER')[1];
    const { crossings } = followLine(`follow ${command}`);
    const used = new Set(crossings.filter(({ used }) => used).map(({ fd }) => fd));

    const differing = new Set();
    let agreed = 0;
    for (const [line, number, name] of lines.matchAll(/^\[ *(\d+)\] (?!syscall_)(\w+)\(.*/gm)) {
      for (let at = 0; at < ARGUMENTS; at++) {
        const fd = FIRST_PROBE + number * ARGUMENTS + at;
        if (line.includes(`${fd}</etc/passwd>`) !== used.has(fd)) differing.add(name);
        else if (used.has(fd)) agreed++;
      }
    }
    // These are no use. The number that is mmap's flags here may ask for anonymous memory.
    for (const name of ['close', 'close_range', 'dup', 'dup2', 'dup3', 'fstat', 'mmap'])
      differing.delete(name);
    assert.deepEqual([[...differing], agreed > 100], [[], true]);
  });

  it('tells an eventfd that a child put in the place of another from one that it left', () => {
    const hows = (way) => howsOf(followLine(`follow calls ${way}-eventfd true`));
    assert.deepEqual([hows('replace'), hows('leave')], [['3 handed'], ['3 leaked']]);
  });
});
