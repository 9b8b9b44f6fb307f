// The ESLint rule that holds lib/ to the layout that docs/architecture.md draws.
const fs = require('node:fs');
const path = require('node:path');

/** A folder uses only those after it. The empty name is for the files at the top of lib/. */
const FOLDERS = [
  'cli/',
  '',
  'follow/',
  'leaks/',
  'audit/',
  'holders/',
  'policy/',
  'process/',
  'trace/',
  'handle/',
  'core/',
];

/** These would make `require('fdmode')` and `fdmode/trace` load more than they need. */
const USE_ONLY_CORE = ['index', 'fdmode-error', 'trace/'];

/** Within a folder, what each subfolder may use of the rest of it. Others may use all of it. */
const WITHIN = {
  'follow/judge/': [],
  'follow/ptrace/': ['follow/judge/events'],
  'follow/stacks/': ['follow/ptrace/', 'follow/judge/events'],
  'audit/rules/': [],
  'audit/gather/': [],
  'process/grouping/': ['process/listed'],
  'process/origins/': ['process/listed'],
  'process/program/': ['process/facts'],
  'process/table/': ['process/listed', 'process/origins/', 'process/program/'],
  'handle/text/': [],
  'handle/devices/': [],
  'handle/streams/': ['handle/devices/'],
  // It discards unfinished saves at exit.
  'handle/buffers/': [
    'handle/text/',
    'handle/devices/',
    'handle/streams/',
    'handle/files/replacement',
  ],
  'handle/files/': ['handle/devices/', 'handle/buffers/'],
  // A Report is given a Handle, and checks that it is one.
  'handle/format/': ['handle/text/', 'handle/handle'],
};

/** These reason about what was read. They import values only from each other and from `HARMLESS`. */
const PURE = [
  'follow/judge/',
  'leaks/compare',
  'audit/rules/',
  'policy/',
  'process/facts',
  'process/listed',
  'process/grouping/',
  'process/origins/',
  'process/program/identity',
  'core/libuv/loop-parts',
  'core/libuv/startup',
];
const NOT_PURE = ['policy/file'];

/** Of lib/core, the files whose constants and plain functions a pure file needs. */
const HARMLESS = [
  'core/errors',
  'core/escape',
  'core/group-by',
  'core/mode',
  'core/once',
  'core/suggest',
  'core/kernel/devices',
  'core/kernel/socket',
  'core/kernel/stat',
  'core/objects/state',
];

const LIB = path.join(__dirname, '..', 'lib');

/** A file's name from lib/, without `.ts`. */
const nameOf = (file) => path.relative(LIB, file).replaceAll(path.sep, '/').replace(/\.ts$/, '');

const isIn = (name, part) => (part.endsWith('/') ? name.startsWith(part) : name === part);
const isInAny = (name, parts) => parts.some((part) => isIn(name, part));
const folderOf = (name) => name.slice(0, name.indexOf('/') + 1);
const isPure = (name) => isInAny(name, PURE) && !isInAny(name, NOT_PURE);

function goesTheRightWay(name, target, isType) {
  const [from, to] = [folderOf(name), folderOf(target)];
  if (from === to) {
    const subfolder = Object.keys(WITHIN).find((part) => isIn(name, part));
    return !subfolder || isInAny(target, [subfolder, ...WITHIN[subfolder]]);
  }
  if (isInAny(name, USE_ONLY_CORE) && !isType) return to === 'core/';
  return FOLDERS.includes(from) && FOLDERS.indexOf(from) < FOLDERS.indexOf(to);
}

function targetOf(filename, specifier) {
  if (!specifier.startsWith('.')) return specifier;
  const file = path.resolve(path.dirname(filename), specifier);
  return nameOf(fs.existsSync(`${file}.ts`) ? file : `${file}/index`);
}

const importDirection = {
  create(context) {
    const name = nameOf(context.filename);
    const refuse = (node, problem) => context.report({ node, message: `lib/${name} ${problem}.` });

    function check(node, specifier, isType) {
      const target = targetOf(context.filename, specifier);
      if (specifier.startsWith('.') && !goesTheRightWay(name, target, isType)) {
        refuse(node, `may not import ${target}`);
      } else if (isPure(name) && !isType && !isPure(target) && !HARMLESS.includes(target)) {
        refuse(node, `is pure, and ${target} may read the system`);
      }
    }
    function checkDeclaration(node) {
      const isType = (node.importKind ?? node.exportKind) === 'type';
      if (node.source) check(node, node.source.value, isType);
    }

    return {
      Program(node) {
        if (fs.existsSync(path.join(LIB, name))) refuse(node, 'has the name of a folder beside it');
      },
      ImportDeclaration: checkDeclaration,
      ExportNamedDeclaration: checkDeclaration,
      ExportAllDeclaration: checkDeclaration,
      TSExternalModuleReference: (node) => check(node, node.expression.value, false),
    };
  },
};

module.exports = { FOLDERS, importDirection };
