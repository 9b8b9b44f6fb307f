// test/install has the bundlers.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { scratchDirectory, scratchFile } = require('../../support/scratch');
const { inChild, NODE, root, run } = require('../../support/spawn');

const BINARY = require('node-gyp-build').path(root);
const PREBUILDS = `prebuilds/${process.platform}-${process.arch}`;
const knows = (flag) => process.allowedNodeEnvironmentFlags.has(flag);

/** A project with the package in it, and the files given as `[name, source]`. */
function project(...files) {
  const cwd = scratchDirectory();
  const home = `${cwd}/node_modules/fdmode`;
  for (const [name, source] of [
    ...files,
    ['dist', `${root}/dist`],
    ['package.json', `${root}/package.json`],
  ]) {
    fs.cpSync(source, path.join(home, name), { recursive: true });
  }
  fs.writeFileSync(
    `${cwd}/job.js`,
    `try {
      const { checkRead, inspect, isWritable } = require('fdmode');
      const fds = require('fdmode/audit').inherited().map(({ fd }) => fd);
      require('fdmode/handle').withOutput(1, (out) =>
        out.say([isWritable(3), checkRead(3).reason, inspect(3).kind, fds].join(' ')));
    } catch (error) {
      console.log(error.code, error.message);
    }`,
  );
  return cwd;
}

const WORKS = 'true end-of-input file 3\n';
const prebuilt = () => project([`${PREBUILDS}/fdmode.glibc.node`, BINARY]);
const job = (cwd, flags = [], env = {}) =>
  run([NODE, ...flags, 'job.js'], {
    cwd,
    env: { FDMODE_PREBUILD: '', ...env },
    fds: ['3=open:rdwr+create:log'],
  }).stdout;

describe('loading', () => {
  it('reads one file of code', () => {
    const source = `require('fdmode'); console.log(Object.keys(require.cache).join())`;
    assert.equal(run([NODE, '-e', source], { cwd: root }).stdout, `${root}/dist/index.js\n`);
  });

  it("passes over the other C library's prebuild", () => {
    const cwd = project(
      [`${PREBUILDS}/fdmode.glibc.node`, scratchFile('not a binary')],
      [`${PREBUILDS}/fdmode.musl.node`, BINARY],
    );
    assert.equal(job(cwd), WORKS);
  });

  it('says what is wrong with a binary, or that there is none', () => {
    const broken = project([`${PREBUILDS}/fdmode.glibc.node`, scratchFile('not a binary')]);
    assert.match(job(broken), /^ERR_FDMODE_NO_BINARY .*glibc\.node: file too short\n.*npm rebuild/);
    assert.match(job(project()), /^ERR_FDMODE_NO_BINARY .*None was found\.\n.*FDMODE_BINARY/);
  });

  it('takes the binary that FDMODE_BINARY names, and no other', () => {
    const cwd = project();
    fs.copyFileSync(BINARY, `${cwd}/copy.node`);
    for (const name of ['copy.node', `${cwd}/copy.node`]) {
      assert.equal(job(cwd, [], { FDMODE_BINARY: name }), WORKS);
    }
    assert.match(
      job(prebuilt(), [], { FDMODE_BINARY: 'absent.node' }),
      /^ERR_FDMODE_NO_BINARY .*absent\.node.*\nFDMODE_BINARY must be/,
    );
  });

  it('names --no-addons', () => {
    assert.match(job(prebuilt(), ['--no-addons']), /^ERR_FDMODE_NO_BINARY .*--no-addons forbids/);
  });

  describe('under the permission model', () => {
    const model = knows('--permission') ? '--permission' : '--experimental-permission';
    const flags = (cwd) => [model, `--allow-fs-read=${cwd}/*`];

    it('names --allow-addons', () => {
      const cwd = prebuilt();
      assert.match(job(cwd, flags(cwd)), /^ERR_FDMODE_NO_BINARY .*Start Node with --allow-addons/);
    });

    it('works with it, and leave to read only the project', function () {
      if (!knows('--allow-addons')) this.skip(); // It came in Node 20.12.
      const cwd = prebuilt();
      assert.equal(job(cwd, [...flags(cwd), '--allow-addons']), WORKS);
    });

    it('saves over a file if that needs no fchmod, and else saves or names the model', function () {
      if (!knows('--allow-addons')) this.skip();
      const allowed = [model, '--allow-addons', '--allow-fs-read=*', '--allow-fs-write=*'];
      const [plain, shared] = inChild(
        ({ fs, handle }) => {
          process.umask(0o22);
          return ['plain', 'shared'].map((file) => {
            const save = (text) =>
              handle.withOutput(file, (out) => out.print(text), { atomic: true });
            save('old');
            if (file === 'shared') fs.chmodSync(file, 0o664);
            let message;
            try {
              save('new');
            } catch (error) {
              message = `${error.code} ${error.message}`;
            }
            return [fs.readFileSync(file, 'utf8'), fs.statSync(file).mode & 0o777, message];
          });
        },
        { flags: allowed },
      );
      assert.deepEqual(plain, ['new', 0o644, null]);
      // Older versions of Node allow fchmod there.
      assert.deepEqual(shared.slice(0, 2), [shared[2] ? 'old' : 'new', 0o664]);
      if (shared[2])
        assert.match(shared[2], /^ERR_ACCESS_DENIED .*permission model forbids fchmod/);
    });
  });
});
