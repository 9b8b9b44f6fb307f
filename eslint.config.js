const js = require('@eslint/js');
const globals = require('globals');
const tseslint = require('typescript-eslint');
const { importDirection } = require('./scripts/layout-rule');

const neverProcess = ['process', 'node:process'].map((name) => ({
  name,
  message: 'Importing it touches stdio, which makes shared pipes non-blocking. Use the global.',
}));

const INSTEAD_OF_PROC = 'Use a parser of lib/core/procfs/, or procPath for a path through /proc.';
const readsProc = [
  'ImportSpecifier[imported.name=/^(readProc|tryReadProc|readSystemProc)$/]',
  'Literal[value=/^.proc\\u002f/]',
  'TemplateElement[value.raw=/^.proc\\u002f/]',
].map((selector) => ({ selector, message: INSTEAD_OF_PROC }));

const readsPrivateField = {
  selector: 'MemberExpression > Identifier.property[name=/^(_|oncomplete$)/]',
  message: "Read Node's private fields in lib/core/objects/node-internals.ts.",
};

module.exports = [
  { ignores: ['dist', 'build', 'coverage', '.cache', '**/node_modules'] },
  js.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: { sourceType: 'commonjs', globals: globals.node },
  },
  { files: ['examples/*.mjs'], languageOptions: { globals: globals.nodeBuiltin } },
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
      'no-restricted-syntax': ['error', ...readsProc, readsPrivateField],
      '@typescript-eslint/no-restricted-imports': [
        'error',
        { paths: [...neverProcess, 'node-gyp-build'] },
      ],
    },
  },
  {
    files: ['lib/core/procfs/*.ts'],
    rules: { 'no-restricted-syntax': ['error', readsPrivateField] },
  },
  {
    files: [
      'lib/core/objects/node-internals.ts',
      'lib/trace/hooks/node-bindings.ts',
      // These read the private fields of other packages.
      'lib/core/objects/families/{files,writers}.ts',
    ],
    rules: { 'no-restricted-syntax': ['error', ...readsProc] },
  },
  {
    files: ['lib/core/addon/binding.ts'],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { paths: neverProcess }] },
  },
];
