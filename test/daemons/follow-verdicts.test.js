// Debian's programs that really leak, and others that only seem to.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { around, itCures } = require('../support/cures');
const { followLine, severitiesOf } = require('../support/follow');
const { scratchDirectory } = require('../support/scratch');
const { skip } = require('../support/skip');
const { run } = require('../support/spawn');
const { ownFrames } = require('../support/stacks');
const { LEAKERS } = require('./support/leakers');
const { Sandbox, needsSandbox } = require('./support/sandbox');

const worstOf = ({ findings }) => findings[0]?.severity;

/** Follows one of `LEAKERS`, and skips the test if its hook received nothing. */
async function followLeaker(context, name, files, options = []) {
  const directory = scratchDirectory();
  fs.chmodSync(directory, 0o755);
  for (const [file, text] of Object.entries(files(directory))) {
    fs.writeFileSync(`${directory}/${file}`, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
  }
  const sandbox = await new Sandbox(directory).open();
  const { status } = sandbox.cli(['follow', ...options, '--json', '--output', 'report', './run']);
  await sandbox.close();
  // tmux leaks to a helper of its own, and not to the hook.
  const seen = fs.readFileSync(`${directory}/seen`, 'utf8');
  if (name !== 'tmux' && seen === '') skip(context, 'this version has mended it');
  return { ...JSON.parse(fs.readFileSync(`${directory}/report`, 'utf8')), status };
}

describe('fdmode follow', () => {
  before(needsSandbox);

  describe('with --stacks names the functions behind the leaks of', () => {
    const OPENERS = {
      uwsgi: ['bind_to_tcp', 'create_signal_pipe', 'event_queue_init', 'wsgi_req_accept'],
      // That is in libfcgi.
      fcgiwrap: ['OS_Accept'],
    };
    for (const [name, functions] of Object.entries(OPENERS)) {
      it(name, async function () {
        const { findings } = await followLeaker(this, name, LEAKERS[name].files, ['--stacks']);
        const named = findings.map((one) => ownFrames(one).find((frame) => frame.function));
        assert.deepEqual(named.map((frame) => frame.function).sort(), functions);
      });
    }
  });

  describe('fails the real leak of', () => {
    // Its variable names the listener to the reloaded server, and is still set in a hook.
    const { leaks, files } = LEAKERS.werkzeug;
    const withSystem = (directory) => {
      const own = files(directory);
      return {
        ...own,
        'app.py': own['app.py'].replace(/os\.spawnve\(.*\{\}\)/, "os.system('./hook')"),
      };
    };
    const all = { ...LEAKERS, 'werkzeug with os.system': { leaks, files: withSystem } };

    for (const [name, { leaks, files }] of Object.entries(all)) {
      it(name, async function () {
        const { findings, status } = await followLeaker(this, name, files);
        const errors = findings.filter(({ severity }) => severity === 'error');
        assert.match(errors.map(({ message }) => message).join('\n'), new RegExp(leaks, 'm'));
        assert.equal(status, 1);
      });
    }
  });

  describe('gives at most', () => {
    const FAILS_TO_START = `class Main { public static void main(String[] words) {
      try { new ProcessBuilder("absent").start(); } catch (java.io.IOException error) {} } }`;
    const cases = {
      'a note for Erlang': ['info', "follow erl -noshell -eval 'halt().'"],
      'a note for chpst': ['info', 'follow chpst -L lock true'],
      'a note for setlock': ['info', 'follow setlock lock true'],
      'a warning for a JVM that fails to start a program': [
        'warning',
        'follow java Main.java',
        { 'Main.java': FAILS_TO_START },
      ],
      'a warning for dbus-run-session': ['warning', 'follow dbus-run-session -- true'],
      'a note for the run script of an s6 service': [
        'info',
        'follow s6-supervise . & until s6-svwait -U . 2>/dev/null; do sleep 0.1; done; s6-svc -dx .; wait $!',
        {
          'notification-fd': '3\n',
          run: '#!/bin/sh\nmkdir made\nexec ./daemon\n',
          daemon: '#!/usr/bin/perl\nuse POSIX; POSIX::write(3, "\\n", 1); POSIX::close(3); sleep\n',
        },
      ],
    };
    for (const [title, [severity, line, files]] of Object.entries(cases)) {
      it(title, () => {
        const report = followLine(line, files);
        assert.deepEqual(
          [worstOf(report), report.exit],
          [severity, 0],
          JSON.stringify(report.findings),
        );
      });
    }
  });

  it('fails a bats test with a background job, whose cure ends the hang', () => {
    const testing = (job) =>
      followLine('follow bats a.bats', { 'a.bats': `@test a {\n  ${job} &\n}\n` });
    const [{ severity, fix }] = testing('linger end').findings;
    assert.deepEqual(
      [severity, fix],
      ['error', 'In bats-exec-test, add 3>&- to the command that starts linger'],
    );
    assert.equal(testing('linger 3>&-').status, 0);
  });

  it('finds nothing in a cargo build', function () {
    const env = { RUSTUP_HOME: process.env.RUSTUP_HOME ?? `${process.env.HOME}/.rustup` };
    if (run(['sh', '-c', 'cargo --version'], { env }).status !== 0)
      skip(this, 'cargo is not installed');
    const files = {
      'Cargo.toml':
        '[package]\nname = "a"\nversion = "0.1.0"\n[[bin]]\nname = "a"\npath = "main.rs"\n',
      'main.rs': 'fn main() {}',
      'build.rs': 'fn main() { std::process::Command::new("true").status().unwrap(); }',
    };
    const report = followLine('follow cargo build --offline -j2', files, { env });
    assert.deepEqual([severitiesOf(report), report.exit], [[], 0], report.stderr);
  });

  it('names the scripts of php -d', () => {
    const files = { 'a.php': '<?php pcntl_exec(PHP_BINARY, ["-d", "a=1", "b.php"]);', 'b.php': '' };
    assert.match(
      followLine('follow php -d a=1 a.php', files).findings[0].message,
      /^a\.php leaked .* to b\.php\./,
    );
  });

  describe('has a cure that works as typed for', () => {
    const OK = '/bin/echo ok';
    for (const [redirection, use] of [
      ['<', 'read -u $fd'],
      ['>', 'print -u $fd'],
      ['>>', 'print -u $fd'],
      ['<>', 'read -u $fd'],
    ]) {
      itCures(`zsh's ${redirection}`, /open it with "(.*?)"/, (cure) => {
        const opening = cure
          ? cure.replace('VARIABLE FILE', 'fd secret')
          : `exec {fd}${redirection}secret`;
        return `follow zsh -fc '${opening}; ${use} && ${OK}; :'`;
      });
    }
    itCures(
      'Ruby',
      /set (close_on_exec = true) on/,
      (cure) =>
        `follow ruby -e 'io = open("secret"); io.close_on_exec = false; ${cure && `io.${cure}`}; system("${OK}")'`,
    );
    itCures(
      "PHP's fopen",
      /add "(e)" to the mode/,
      (cure) => `follow php -r '$file = fopen("secret", "r${cure}"); system("${OK}");'`,
    );
    itCures("PHP's own script", /^In a\.php, give the shell "(.*?)"/, (cure) => [
      'follow php a.php',
      { 'a.php': `<?php system("${around(cure, OK)}");` },
    ]);
  });
});
