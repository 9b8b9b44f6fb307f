// For each warning and error: cause it, do what its advice says, and see it go away.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { audit } = require('fdmode/audit');
const { loadInternal } = require('../../../scripts/compile-options');
const { skipUnlessAllowed, unshare } = require('../../support/namespace');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { CLI, NODE, inChild, run, shell, startHolder } = require('../../support/spawn');

const find = (rule, findings) =>
  findings.find((finding) => finding.rule === rule && finding.severity !== 'info');

/** The part of the advice that a pattern picks, which must be there. */
function typed({ fix }, pattern) {
  assert.match(fix, pattern);
  return pattern.exec(fix).at(-1);
}

/** `retype` makes a new command line of the old one and the finding. */
function inShell(rule, { args = '', ...options }, ...retypings) {
  const report = scratchFile();
  const findingAfter = (retype) => {
    // The report leaves by another way, since the advice may be to redirect stdout.
    const line = retype(`sh -c '"$@" >${report}' - '${NODE}' '${CLI}' audit --json ${args}`);
    shell(line, options);
    return find(rule, JSON.parse(fs.readFileSync(report, 'utf8')).findings);
  };
  const finding = findingAfter((line) => line);
  assert.ok(finding, `no ${rule}`);
  for (const retype of retypings) {
    assert.equal(
      findingAfter((line) => retype(line, finding)),
      undefined,
    );
  }
}

const closing = (line, finding) => `${line} ${typed(finding, /\d>&-/)}`;
const throughRun = (line, finding) =>
  typed(finding, /"(fdmode run.*?)"/).replace('COMMAND', () => line);
const stray = (rule, fds, args) => () => inShell(rule, { fds, args }, closing, throughRun);

/** `cure` runs in the audited Node process, after `cause`, with the finding's advice. */
function inNode(rule, cause, cure, options) {
  const [before, after] = inChild(
    async (scope, { rule, cause, cure }) => {
      const look = () => scope.audit.audit().findings.find((finding) => finding.rule === rule);
      const state = await eval(`(${cause})`)(scope);
      const finding = look();
      await eval(`(${cure})`)({ ...scope, fix: finding.fix, state });
      return [finding.severity, look() ?? null];
    },
    { ...options, data: { rule, cause: `${cause}`, cure: `${cure}` } },
  );
  assert.deepEqual([before, after], ['warning', null]);
}

/** Makes the call that the advice names. */
function call({ fix }) {
  const names = { ...require('fdmode'), ...require('fdmode/audit') };
  const [, name, args] = /[Cc]all (\w+)\((.*?)\)/.exec(fix);
  const each = args.includes('fd') ? [3, 4].map((fd) => args.replace('fd', fd)) : [args];
  for (const list of each) names[name](...JSON.parse(`[${list}]`));
}

const nothing = () => {};
const policyArgs = (policy) => `--policy ${scratchFile(JSON.stringify(policy))}`;

const CURES = {
  unexpected() {
    const pasting = (line, finding) =>
      line.replace(/--policy \S+/, policyArgs({ allow: [JSON.parse(typed(finding, /{.*}/))] }));
    const options = { fds: ['7=open:create:a'], args: policyArgs({}), cwd: scratchDirectory() };
    inShell('unexpected', options, closing, throughRun, pasting);
  },
  missing() {
    const passing = (line, finding) => typed(finding, /Pass it/) && `${line} 7</dev/null`;
    inShell('missing', { args: policyArgs({ require: [7] }) }, passing);
  },
  mismatch() {
    const args = policyArgs({ require: [{ fd: 7, mode: 'append' }] });
    const reopening = (line, finding) => typed(finding, /how the parent opens/) && `${line} 7>>a`;
    inShell('mismatch', { fds: ['7=open:create:a'], args }, reopening);
  },
  'inherited-directory': stray('inherited-directory', ['7=open::.']),
  'inherited-lock': stray('inherited-lock', ['7=open:create+flock:lock']),
  'inherited-pty': stray('inherited-pty', ['7,8=pty']),
  'inherited-listener': stray('inherited-listener', ['7=tcp']),
  'inherited-pipe': stray('inherited-pipe', ['6,7=pipe']),
  async 'leaks-to-children'() {
    stray('leaks-to-children', ['7=open:create:a'])();
    inNode('leaks-to-children', nothing, call, { fds: ['99=open:create:a'] });

    const child = `exec qw(%s sh -c), 'echo $PPID; read line'`;
    const findingOf = async (flag, prefix) => {
      const perl = `$^F = ${flag}; open F, ">own"; fork or ${child.replace('%s', prefix)}; <STDIN>`;
      return find('leaks-to-children', audit({ pid: (await startHolder({ perl })).pid }).findings);
    };
    const finding = await findingOf(9, '');
    assert.match(finding.message, /own\) lacks close-on-exec, and has reached process \d+ \(sh /);
    assert.match(finding.fix, /set close-on-exec on it, or .*"fdmode run -- COMMAND"/);
    assert.equal(await findingOf(2, ''), undefined);
    assert.equal(await findingOf(9, `${NODE} ${CLI} run --`), undefined);
  },
  'unusable-stdio'() {
    const redirecting = (line, finding) => `${line} ${typed(finding, /\d[<>]\S+/)}`;
    inShell('unusable-stdio', { fds: ['0=open:wronly+create:a'] }, redirecting);
    inShell('unusable-stdio', { fds: ['-1,2=pipe'] }, redirecting);
  },
  'hung-up-terminal'() {
    const redirecting = (line, finding) => `${line} ${typed(finding, /(\d[<>]\S+),/)}`;
    for (const fd of [0, 2]) inShell('hung-up-terminal', { fds: [`-1,${fd}=pty`] }, redirecting);
  },
  'nonblocking-stdio'() {
    const fds = ['0,7=pipe:nonblock'];
    const piping = (line, finding) => typed(finding, /a pipe of its own/) && `true | ${line}`;
    inShell('nonblocking-stdio', { fds }, piping);
    inNode('nonblocking-stdio', nothing, call, { fds });
  },
  jobserver() {
    const env = { MAKEFLAGS: '--jobserver-auth=3,4' };
    const unsetting = (line, finding) =>
      typed(finding, /remove --jobserver/) && `MAKEFLAGS= ${line}`;
    inShell('jobserver', { env }, unsetting);
    inNode('jobserver', nothing, call, { env, fds: ['3,4=pipe'] });
  },
  'outside-root'() {
    const under = [...unshare, '-m'];
    skipUnlessAllowed(this, under);
    inShell('outside-root', { fds: ['7=open::/etc'], under }, closing, throughRun);
  },
  'deleted-file'() {
    const rotate = ({ fs }) => [fs.openSync('app.log', 'a'), fs.unlinkSync('app.log')][0];
    const reopen = ({ fs, state }) => [fs.closeSync(state), fs.openSync('app.log', 'a')];
    inNode('deleted-file', rotate, reopen);
  },
  async 'close-wait'() {
    const perl = `use IO::Socket; $s = IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 9);
      for (1..20) { $c = IO::Socket::INET->new("127.0.0.1:" . $s->sockport); push @held, scalar $s->accept; close $c }
      $| = 1; print "$$\\n"; <STDIN>; @held = ()`;
    const { pid, child } = await startHolder({ perl });
    const look = () => find('close-wait', audit({ pid }).findings);
    while (!look()) await setTimeout(5);
    assert.match(look().fix, /close each socket/);
    child.stdin.write('\n');
    await once(child.stdout, 'data');
    assert.equal(look(), undefined);
  },
  async 'near-limit'() {
    const findingAfter = async (line) => {
      const under = ['sh', '-c', `${line}; exec "$@"`, 'sh'];
      const { pid } = await startHolder({ under, perl: 'open $f[$_], "/dev/null" for 1..40' });
      return find('near-limit', audit({ pid }).findings);
    };
    const finding = await findingAfter('ulimit -n 50');
    assert.equal(await findingAfter(typed(finding, /"(ulimit.*)"/)), undefined);
    const watch = typed(finding, /"fdmode (watch.*?)"/).split(' ');
    assert.equal(run([NODE, CLI, ...watch, '--count', '1']).status, 0);
  },
};

describe('the advice', () => {
  for (const [rule, cure] of Object.entries(CURES)) it(`of ${rule} cures it`, cure);

  it('is tried for every rule of an audit that is more than a note', () => {
    const serious = Object.entries(loadInternal('audit/rules').RULES)
      .filter(([name, { severity }]) => severity !== 'info' && name !== 'leaked-across-exec')
      .map(([name]) => name);
    assert.deepEqual(Object.keys(CURES).sort(), serious.sort());
  });
});
