const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { text } = require('node:stream/consumers');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { NODE, inChild, run, shell, start } = require('../../support/spawn');

/** A command that runs `body` with the names of fdmode/handle. */
function program(body) {
  const script = scratchFile(`const fs = require('node:fs');
    const { Handle, readLines, withInput, withOutput } = require(${JSON.stringify(require.resolve('fdmode/handle'))});
    const held = () => (global.gc(), global.gc(), process.memoryUsage().arrayBuffers);
    (async () => { ${body} })();`);
  return `${NODE} --expose-gc ${script}`;
}

/** Makes a reader slow, from the writer's first byte: its start may take longer than any pause. */
const LAG = `perl -e 'select $stdin = "\\1", undef, undef, undef'; sleep 0.5`;

const PASS_ON = `const { write } = process.stdout; process.stdout.write = (chunk) => write.call(process.stdout, chunk);`;

describe('process.stdout on a pipe', () => {
  for (const [name, setup] of [
    ['', ''],
    [', through a replaced write', PASS_ON],
  ]) {
    it(`holds back nothing of a long output, and keeps its order${name}`, () => {
      const writer = program(`${setup} console.log('first');
        await withOutput(process.stdout, (out) => {
          for (let line = 0; line < 30000; line++) out.say('x'.repeat(999));
          console.error(process.stdout.writableLength);
        });
        console.log('last');`);
      const { stdout, stderr } = shell(`${writer} | { ${LAG}; cut -c1-5 | uniq -c; }`);
      assert.deepEqual(
        [stdout.match(/\w+/g), stderr],
        ['1 first 30000 xxxxx 1 last'.split(' '), '0\n'],
      );
    });

    it(`ends an endless loop with EPIPE${name}`, () => {
      const writer =
        program(`${setup} await withOutput(process.stdout, (out) => { for (;;) out.say('y'); })
        .catch((error) => console.error(error.code));`);
      const { stdout, stderr } = shell(`${writer} | head -1`);
      assert.deepEqual([stdout, stderr], ['y\n', 'EPIPE\n']);
    });
  }

  it('leaves room for a console.log between its writes, which would start a queue', () => {
    const writer = program(`await withOutput(process.stdout, (out) => {
      for (let round = 0; round < 20; round++) (out.printflush('x'.repeat(65536)), console.log());
      console.error(process.stdout.writableLength);
    });`);
    assert.equal(shell(`${writer} | { ${LAG}; wc -c; }`).stderr, '0\n');
  });

  it("waits behind the stream's queue, and still meets EPIPE", () => {
    const queue = `process.stdout.on('error', () => {}).write('a'.repeat(200000) + '\\n');`;
    const ordered = program(`${queue} await withOutput(process.stdout, (out) => out.say('b'));`);
    assert.equal(shell(`${ordered} | { ${LAG}; tr -s a; }`).stdout, 'a\nb\n');
    const endless =
      program(`${queue} await withOutput(process.stdout, (out) => { for (;;) out.say('y'); })
      .catch((error) => console.error(error.code));`);
    assert.equal(shell(`${endless} | head -c1`).stderr, 'EPIPE\n');
  });

  it("tells the stream's own listener of EPIPE", () => {
    const writer = program(`process.stdout.on('error', () => process.exit(7));
      await withOutput(process.stdout, (out) => { for (;;) out.say('y'); });`);
    assert.equal(shell(`${writer} | head -1; exit \${PIPESTATUS[0]}`).status, 7);
  });

  it('gives the text to a replaced write that never calls back', () => {
    const writer =
      program(`let seen = ''; process.stdout.write = (...args) => Boolean(seen += args[0]);
      await withOutput(process.stdout, (out) => out.say('é')); console.error(seen);`);
    for (const redirection of ['| cat', '> file; cat file']) {
      const { stdout, stderr } = shell(`${writer} ${redirection}`);
      assert.deepEqual([stdout, stderr], ['', 'é\n\n']);
    }
  });
});

describe('process.stdin', () => {
  const firstLine = `console.log(await withInput(process.stdin, (input) => input.getline().trim()))`;

  it('is read only as far as withInput needs, and leaves the rest', () => {
    assert.equal(shell(`yes | ${program(firstLine)}`).stdout, 'y\n');
    const twice = program(`${firstLine}; ${firstLine};`);
    const counter = program(
      `${firstLine}; let bytes = 0; process.stdin.on('data', (chunk) => (bytes += chunk.length)).on('end', () => console.log(bytes));`,
    );
    const { stdout } = shell(
      `seq 100000 > f; ${twice} < f; cat f | ${twice}; ${counter} < f; cat f | ${counter}`,
    );
    assert.equal(stdout, '1\n2\n1\n2\n1\n588893\n1\n588893\n');
  });

  it('holds a few megabytes of a pipe, which can be rewound that far', () => {
    const reader = program(`await withInput(process.stdin, (input) => {
      console.log(input.getline().trim(), input.seek(0), input.getline().trim());
      while (input.read(1 << 16));
      console.log(input.tell(), held() < 16e6);
      try { input.seek(0); } catch (error) { console.log(error.code); }
    })`);
    const { stdout } = shell(`yes | head -c 50000000 | ${reader}`);
    assert.equal(stdout, 'y 0 y\n50000000 true\nESPIPE\n');
  });

  for (const [name, body] of [
    ['withInput', firstLine],
    [
      'a readLines loop',
      'for await (const line of readLines(process.stdin)) { console.log(line); break; }',
    ],
  ]) {
    it(`lets the process exit after ${name}, though the writer stays`, async () => {
      for (const input of ['a\n', 'a\nb\n']) {
        const child = start(program(body).split(' '));
        child.stdin.write(input);
        assert.deepEqual(await Promise.all([text(child.stdout), once(child, 'exit')]), [
          'a\n',
          [0, null],
        ]);
      }
    });
  }

  it('goes on from where a loop left it', async () => {
    const child = start(
      program(`for await (const line of readLines(process.stdin)) break;
        console.log('left'); process.stdin.on('data', (chunk) => process.stdout.write(chunk));`).split(
        ' ',
      ),
    );
    child.stdin.write('a\nb\n');
    const output = text(child.stdout);
    await once(child.stdout, 'readable');
    child.stdin.end('c\n');
    assert.equal(await output, 'left\nb\nc\n');
  });
});

describe('a name for stdio', () => {
  it('adds to a log instead of truncating it', () => {
    const cwd = scratchDirectory();
    fs.symlinkSync('/dev/stdout', `${cwd}/link`);
    const writer = program(`
      const names = ['/dev/stdout', '/dev/stderr', '/dev/fd/1', '/dev/fd/5', '/dev/./stdout', 'link',
        '/proc/self/fd/1', '/proc/thread-self/fd/2', '/proc/' + process.pid + '/fd/1', new URL('file:///dev/stdout')];
      for (const name of names) withOutput(name, (out) => out.print('.'));
      withOutput('link', (out) => out.print('a'), { atomic: true });
      Handle.open('/dev/stdout', '>').print('h');`);
    const { stdout } = shell(`echo old > log; ${writer} >> log 2>&1 5>&1; cat log`, { cwd });
    assert.equal(stdout, 'old\n..........ah');
  });

  it('works on sockets', () => {
    const copier =
      program(`const first = withInput('/dev/stdin', (input) => (input.setvbuf('none'), input.getline()));
      for await (const line of readLines('/dev/stdin')) withOutput('/dev/stdout', (out) => out.print(first, line));`);
    assert.equal(run(copier.split(' '), { input: 'a\nb\n' }).stdout, 'a\nb');
  });

  it('reads on from where stdin is, but opens another number afresh', () => {
    const reader = program(
      `for (const name of ['/dev/stdin', '/dev/fd/5']) console.log(withInput(name, (input) => input.getlines().length))`,
    );
    assert.equal(shell(`seq 3 > f; { read; ${reader} 5<&0; } < f`).stdout, '2\n3\n');
  });
});

describe('the end of input on a terminal', () => {
  /** Types `keys` and a last line, runs `body`, and returns its result and what is still unread. */
  const afterTyping = (keys, body, options = {}) =>
    inChild(
      async ({ fs, handle }, { keys, body, options }) => {
        fs.writeSync(3, `${keys}next\n${'\x04'.repeat(5)}`);
        const input = handle.Handle.fdopen(0, 'r', options);
        return [
          await new Function('input', 'api', `return ${body}`)(input, handle),
          input.getline(),
        ];
      },
      { fds: ['3,0=pty'], data: { keys, body, options } },
    );
  const slurping =
    '(input.inputRecordSeparator = null, [input.getlines(), input.inputRecordSeparator = "\\n"][0])';

  for (const [name, keys, body, result, options] of [
    ['at once', '\x04', 'input.getline()', null],
    ['with stripBom', '\x04', 'input.getline()', null, { stripBom: true }],
    ["with 'auto'", '\x04', 'input.getc()', null, { encoding: 'auto', newline: 'any' }],
    ['when slurping', 'a\n\x04', slurping, ['a\n']],
    ['after eof()', '\x04', '[input.eof(), input.eof(), input.getline()]', [true, true, null]],
    ['before eof()', '\x04', '[input.getline(), input.eof()]', [null, true]],
    [
      'until clearerr()',
      '\x04',
      '[input.eof(), input.clearerr(), input.eof()]',
      [true, null, false],
    ],
    ['within a line', 'a\x04\x04', 'input.getlines()', ['a']],
    ['in a paragraph', 'a\n\n\x04', slurping.replace('null', '""'), ['a\n\n']],
    ['in a short read', 'a\n\x04', '[input.read(9).length, input.read(9)]', [2, null]],
    ['for readLines', '\x04', '(input.eof(), api.readLines(input).next())', { done: true }],
  ]) {
    it(`takes one Ctrl-D ${name}, as in Perl, and can be read past`, () =>
      assert.deepEqual(afterTyping(keys, body, options), [result, 'next\n']));
  }
});

describe('readLines while it waits', () => {
  for (const [source, fds] of [
    ['0', ['3,0=pty']],
    ["'/dev/stdin'", ['0,3=pipe']],
    ["'fifo'", []],
  ]) {
    it(`on ${source}, lets a signal handler exit`, async () => {
      const cwd = scratchDirectory();
      shell('mkfifo fifo', { cwd });
      const command = program(`process.on('SIGINT', () => process.exit(7));
        setTimeout(() => process.kill(process.pid, 'SIGINT'), 50);
        for await (const line of readLines(${source}));`);
      assert.deepEqual(await once(start(command.split(' '), { cwd, fds }), 'exit'), [7, null]);
    });
  }

  it('on a pipe that the shell names, ends though the writer left before it was opened', () => {
    const reader = program(
      `for await (const line of readLines(process.argv[2])) console.log(line)`,
    );
    assert.equal(shell(`${reader} <(echo early)`).stdout, 'early\n');
  });

  it('on a FIFO, takes the lines of a writer that comes late', () => {
    const reader = program(`for await (const line of readLines('fifo')) console.log(line)`);
    assert.equal(
      shell(`mkfifo fifo; { sleep 0.4; echo late > fifo; } & ${reader}`).stdout,
      'late\n',
    );
  });
});
