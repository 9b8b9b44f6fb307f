const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { FOLDERS } = require('../scripts/layout-rule');
const ruleTable = require('../scripts/rule-table');
const { ISOLATED, patiently, promisedBy, withoutPids, workplace } = require('./support/docs');
const { everyKind } = require('./support/every-kind');
const { scratchFile } = require('./support/scratch');
const { skipUnlessAllowed } = require('./support/namespace');
const { NODE, root, run } = require('./support/spawn');
const { assertCompiles } = require('./support/typecheck');

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...fs.readdirSync(`${root}/docs`).map((name) => `docs/${name}`),
];

const isPacked = (name) => name === 'README.md' || name.startsWith('docs/');

const NEEDS_ISOLATION = /holders\(|fdmode who|--peers|--pid|\/srv|Stopped /;

/** Each policy passes what it describes, and fails what it does not. A part of its text finds it. */
const POLICIES = [
  [
    '"name": "http"',
    (policy, options) => {
      const activate = `systemd-socket-activate -l $PWD/socket --fdname=http -E PATH "$@" &
        until perl -MIO::Socket -e 'exit !IO::Socket::UNIX->new("socket")'; do sleep 0.05; done; wait $!`;
      const command = ['fdmode', 'audit', '--policy', policy];
      const under = ['sh', '-c', activate, 'sh'];
      const passed = run(command, { ...options, under, fds: ['9=open::/etc/passwd'] });
      assert.deepEqual([passed.status, passed.stdout.split('\n').at(-2)], [0, 'No findings.']);
      assert.match(run(command, options).stdout, /error missing/);
    },
  ],
  [
    '"from": "backup.sh"',
    (policy, options) => {
      const statusOf = (commands) => {
        fs.writeFileSync(`${options.cwd}/backup.sh`, `exec 9>backup.lock; ${commands}; exit`);
        return run(['fdmode', 'follow', '--policy', policy, 'sh', 'backup.sh'], options).status;
      };
      const others = ['cat </dev/null', 'gzip -V 8>backup.lock'];
      assert.deepEqual(['gzip -V', ...others].map(statusOf), [0, 1, 1]);
    },
  ],
];

/** Beside `node_modules`, from where it finds the package. */
function scratchModule(code, { cwd }) {
  fs.writeFileSync(`${cwd}/example.mjs`, code);
  return 'example.mjs';
}

/** A page's blocks of JavaScript, and the modules that its shell blocks write, by their places. */
function modulesOf(page) {
  const text = fs.readFileSync(`${root}/${page}`, 'utf8');
  const found = text.matchAll(/^```js\b[^\n]*\n(.*?)^```|^cat >\S+\.mjs <<'END'\n(.*?)^END/gms);
  return Array.from(found, ({ 1: block, 2: written, index }) => [
    `${page}:${text.slice(0, index).split('\n').length}`,
    block ?? written,
  ]);
}

const CHECKS = {
  js(code, options) {
    const { stdout, stderr } = run([NODE, scratchModule(code, options)], options);
    assert.deepEqual([stderr, stdout.trimEnd().split('\n')], ['', promisedBy(code)]);
  },
  console(transcript, options) {
    const commands = ['stty cols 80', ...transcript.match(/(?<=^\$ ).*/gm)].join('\n');
    const script = options.under === ISOLATED ? patiently(commands) : commands;
    const { stdout } = run(['script', '-qc', script, '/dev/null'], options);
    assert.equal(
      withoutPids(stdout.replaceAll('\r', '')),
      withoutPids(transcript.replace(/^\$ .*\n/gm, '')),
    );
  },
  json(text, options) {
    const [, check] = POLICIES.find(([clue]) => text.includes(clue)) ?? [];
    assert.ok(check, 'POLICIES has no check for it');
    check(scratchFile(text), options);
  },
};

describe('the docs', () => {
  for (const page of pages) {
    const text = fs.readFileSync(`${root}/${page}`, 'utf8');
    // recipes.test.js runs those.
    const examples = page === 'docs/recipes.md' ? '' : text;
    for (const { 1: language, 2: block, index } of examples.matchAll(
      /^```(js|console|json)\n(.*?)^```/gms,
    )) {
      it(`${page}:${text.slice(0, index).split('\n').length} does what it shows`, function () {
        const isolated = NEEDS_ISOLATION.test(block);
        if (isolated) skipUnlessAllowed(this, ISOLATED);
        CHECKS[language](block, { ...workplace(text), under: isolated ? ISOLATED : [] });
      });
    }

    it(`${page} links only to what exists`, () => {
      for (const [link, file, anchor] of text.matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)) {
        const name = file ? path.join(path.dirname(page), file) : page;
        assert.ok(!isPacked(page) || isPacked(name), `${link} is dead in the installed package`);
        const target = fs.readFileSync(`${root}/${name}`, 'utf8');
        const anchors = target.match(/(?<=^#+ ).*/gm)?.map((title) =>
          title
            .toLowerCase()
            .replace(/[^\w -]/g, '')
            .replaceAll(' ', '-'),
        );
        assert.ok(!anchor || anchors.includes(anchor) || target.includes(`id="${anchor}"`), link);
      }
    });
  }

  it('have examples that are ES modules, and compile as strict TypeScript', function () {
    this.timeout(300_000);
    const programs = fs
      .readdirSync(`${root}/examples`)
      .map((name) => [name, fs.readFileSync(`${root}/examples/${name}`, 'utf8')]);
    // install/runners.test.js has the types of the test runners and of pg.
    const modules = [...pages.flatMap(modulesOf), ...programs].filter(
      ([, code]) => !/beforeEach|'pg'/.test(code),
    );
    assert.ok(modules.length > 40);
    for (const [name, code] of modules) assert.match(code, /^import /m, name);
    assertCompiles(Object.fromEntries(modules), workplace('').cwd);
  });

  it('stay within 22,000 words', () => {
    const manual = pages.filter((page) => page.startsWith('docs/'));
    const words = manual.flatMap((page) =>
      fs.readFileSync(`${root}/${page}`, 'utf8').match(/\S+/g),
    );
    assert.ok(words.length <= 22_000, `${words.length}`);
  });

  it("start with a command that shows two modes and succeeds, whatever the reader's shell holds", () => {
    const [, line] = /^npm ci && (.*)/m.exec(fs.readFileSync(`${root}/README.md`, 'utf8'));
    for (const { fds, cwd } of [{}, everyKind(3), everyKind(5), everyKind(40)]) {
      const { env } = workplace('');
      const shown = run(['sh', '-c', `cd '${root}' && ${line}`], { fds, cwd, env });
      assert.deepEqual([shown.status, shown.stderr], [0, '']);
      assert.match(
        shown.stdout,
        /3 +file +rdonly .*README\.md\n +4 .* wronly, append +\/dev\/null\n$/,
      );
    }
  });

  it('draw every folder of lib/, in the order that ESLint holds', () => {
    const drawn = fs
      .readFileSync(`${root}/docs/architecture.md`, 'utf8')
      .match(/(?<=^lib\/)\w+\//gm);
    assert.deepEqual(drawn, FOLDERS.filter(Boolean));
    const present = fs.readdirSync(`${root}/lib`).filter((name) => !name.endsWith('.ts'));
    assert.deepEqual(drawn.toSorted(), present.map((name) => `${name}/`).sort());
  });

  it('list the rules as the code has them; `npm run docs` mends this', async () => {
    assert.equal(fs.readFileSync(ruleTable.file, 'utf8'), await ruleTable.withRuleTable());
  });
});

describe('the examples', () => {
  const example = (name, args, options) =>
    run([NODE, `${root}/examples/${name}.mjs`, ...args], options);

  it('log to a path or a handle', () => {
    const file = scratchFile('earlier\n');
    example('logger', [file]);
    assert.deepEqual(
      [fs.readFileSync(file, 'utf8'), example('logger', []).stderr],
      ['earlier\nINFO  started\n', 'INFO  started\n'],
    );
  });

  it('add carriage control to a file or to stdin', () => {
    const input = 'one\r\n\n\ftwo\fthree';
    for (const { stdout } of [
      example('carriage-control', [scratchFile(input)]),
      example('carriage-control', [], { input }),
    ]) {
      assert.equal(stdout, ' one\n \n1two\fthree\n');
    }
  });

  it('refuse to start the daemon without its socket', () => {
    const { status, stderr } = example('daemon', []);
    assert.deepEqual([status, /missing: The policy requires/.test(stderr)], [1, true]);
  });
});
