const fs = require('node:fs');
const path = require('node:path');
const js = require('@eslint/js');
const globals = require('globals');
const tseslint = require('typescript-eslint');

const neverProcess = ['process', 'node:process'].map((name) => ({
  name,
  message: 'Importing it touches stdio, which makes shared pipes non-blocking. Use the global.',
}));

/**
 * What each part of lib/ may import, beside its own files. An entry that ends in a slash is a
 * folder's own files, without its folders. docs/architecture.md draws it.
 */
const CORE = ['core/'];
const MODEL = [...CORE, 'audit/model/'];
const TEXT = [...CORE, 'handle/text/'];
const AUDIT_PARTS = ['gather', 'holders', 'follow', 'origin', 'policy', 'rules', 'leaks'].map(
  (name) => `audit/${name}/`,
);
const HANDLE_PARTS = ['devices', 'streams', 'files', 'buffers', 'format'].map(
  (name) => `handle/${name}/`,
);
const MAY_IMPORT = {
  '': CORE,
  'core/': CORE,
  'trace/': CORE,
  'audit/model/': CORE,
  'audit/gather/': MODEL,
  'audit/holders/': [...MODEL, 'audit/gather/'],
  'audit/origin/': MODEL,
  'audit/policy/': MODEL,
  'audit/leaks/': [...MODEL, 'trace/'],
  'audit/rules/': [...MODEL, 'audit/policy/', 'audit/leaks/grouping'],
  'audit/follow/': [
    ...MODEL,
    'audit/origin/',
    'audit/policy/',
    'audit/rules/',
    'audit/leaks/grouping',
  ],
  'audit/': [...MODEL, ...AUDIT_PARTS],
  'handle/text/': CORE,
  'handle/devices/': CORE,
  'handle/streams/': [...CORE, 'handle/devices/'],
  'handle/buffers/': [...TEXT, 'handle/devices/', 'handle/streams/', 'handle/files/replacement'],
  'handle/files/': [...CORE, 'handle/devices/', 'handle/buffers/'],
  // A Report is given a Handle, and checks that it is one.
  'handle/format/': [...TEXT, 'handle/handle'],
  'handle/': [...TEXT, ...HANDLE_PARTS],
  'cli/': [...CORE, 'audit/for-command'],
};

/** These reason about what was gathered, and must not read the system themselves. */
const PURE = ['audit/model/', 'audit/origin/', 'audit/rules/', 'audit/follow/'];
const READS_THE_SYSTEM =
  /^(node:|core\/(addon\/|kernel\/(procfs|unix-sockets|io)|descriptor|check-|queries))/;

const LIB = path.join(__dirname, 'lib');
const inLib = (file) => path.relative(LIB, file).replaceAll(path.sep, '/');
// Each of these two is one part, whatever folders it has.
const folderOf = (name) =>
  /^(core|trace)\//.exec(name)?.[0] ?? name.slice(0, name.lastIndexOf('/') + 1);

const importDirection = {
  create(context) {
    const folder = folderOf(inLib(context.filename));
    function check(node) {
      const specifier = node.source?.value;
      // The type of an error has the fields of every entry point's, and loads none of them.
      if (!specifier || (folder === '' && node.importKind === 'type')) return;
      const file = path.resolve(path.dirname(context.filename), specifier);
      const isOwn = specifier.startsWith('.');
      let target = isOwn ? inLib(file) : specifier;
      if (isOwn && !fs.existsSync(`${file}.ts`)) target += '/index';
      const allowed = [folder, ...(MAY_IMPORT[folder] ?? [])];
      const wrongWay = isOwn && !allowed.includes(folderOf(target)) && !allowed.includes(target);
      const impure =
        PURE.includes(folder) && node.importKind !== 'type' && READS_THE_SYSTEM.test(target);
      if (wrongWay || impure)
        context.report({ node, message: `lib/${folder} may not import ${target}.` });
    }
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};

module.exports = [
  { ignores: ['dist', 'build', 'coverage', '.cache', '**/node_modules'] },
  js.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: { sourceType: 'commonjs', globals: globals.node },
  },
  { files: ['test/**/*.js'], languageOptions: { globals: globals.mocha } },
  ...tseslint.configs.recommendedTypeChecked.map((config) => ({
    ...config,
    files: ['lib/**/*.ts'],
  })),
  {
    files: ['lib/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-require-imports': ['error', { allowAsImport: true }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    plugins: { layout: { rules: { 'import-direction': importDirection } } },
    rules: {
      'layout/import-direction': 'error',
      '@typescript-eslint/no-restricted-imports': [
        'error',
        { paths: [...neverProcess, 'node-gyp-build'] },
      ],
    },
  },
  {
    files: ['lib/core/addon/binding.ts'],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { paths: neverProcess }] },
  },
];
