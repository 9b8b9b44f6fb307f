/** Finds and loads the binary. It tries the usual names first, since every program pays for this. */
import fs = require('node:fs');

const PLATFORM = `${process.platform}-${process.arch}`;
/** Whether Node's permission model is on. */
export const underPermissions = (process as { permission?: unknown }).permission !== undefined;

function prebuildNames(): string[] {
  if (process.platform !== 'linux') return ['fdmode.node'];
  // Each C library refuses the other's binary, except that Alpine's gcompat lets glibc's load.
  const mayBeMusl = underPermissions || fs.existsSync('/etc/alpine-release');
  const names = ['fdmode.glibc.node', 'fdmode.musl.node'];
  return mayBeMusl ? names.reverse() : names;
}

/** node-gyp-build knows every way to tag a prebuild, but takes longer to load than all the rest. */
function* searchedPrebuild(root: string): Iterable<string> {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    yield (require('node-gyp-build') as { path(root: string): string }).path(root);
  } catch {
    // It found none either.
  }
}

function* candidates(): Iterable<string> {
  const { FDMODE_BINARY: named, FDMODE_PREBUILD: otherRoot } = process.env;
  // A bare name would be looked for among the system's libraries.
  if (named) {
    yield /[\\/]/.test(named) ? named : `./${named}`;
    return;
  }
  // A bundle that is an ES module has no __dirname.
  const root = otherRoot || (typeof __dirname === 'string' && `${__dirname}/..`);
  if (!root) return;
  yield `${root}/build/Release/fdmode.node`;
  for (const name of prebuildNames()) yield `${root}/prebuilds/${PLATFORM}/${name}`;
  yield* searchedPrebuild(root);
}

function open(file: string): object {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- only Windows needs it
  const path = (): typeof import('node:path') => require('node:path') as never;
  const addon = { exports: {} };
  // Not require(), which bundlers rewrite and a single-file program lacks.
  process.dlopen(addon, process.platform === 'win32' ? path().toNamespacedPath(file) : file);
  if ('getFlags' in addon.exports) return addon.exports;
  throw new Error(`${file} is another package's binary.`);
}

function isMissing(file: string): boolean {
  try {
    return !fs.existsSync(file);
  } catch {
    return false;
  }
}

function explain(cause: NodeJS.ErrnoException | undefined): string {
  if (cause?.code === 'ERR_DLOPEN_DISABLED') {
    return underPermissions
      ? 'fdmode is a native addon, which the permission model forbids. Start Node with ' +
          '--allow-addons, which it has from version 20.12.'
      : 'fdmode is a native addon, which --no-addons forbids. Start Node without that flag.';
  }
  const reason = cause ? cause.message.split('\n')[0] : 'None was found.';
  const advice = process.env.FDMODE_BINARY
    ? `FDMODE_BINARY must be the path of a copy of fdmode's prebuilds/${PLATFORM}/*.node.`
    : 'Build one with "npm rebuild fdmode --ignore-scripts=false", which needs Python and a ' +
      'C++17 compiler. If this program is bundled, mark fdmode as external instead, or ship the ' +
      'binary and set FDMODE_BINARY to its path.';
  return `fdmode has no working binary for ${PLATFORM}. ${reason}\n${advice}`;
}

/** The addon's exports. */
export function loadAddon(): object {
  const failures: { file: string; error: NodeJS.ErrnoException }[] = [];
  for (const file of candidates()) {
    try {
      return open(file);
    } catch (error) {
      failures.push({ file, error: error as Error });
    }
  }
  const telling = failures.find(
    ({ file, error }) =>
      error.code === 'ERR_DLOPEN_DISABLED' || process.env.FDMODE_BINARY || !isMissing(file),
  );
  const cause = telling?.error;
  throw Object.assign(new Error(explain(cause), { cause }), { code: 'ERR_FDMODE_NO_BINARY' });
}
