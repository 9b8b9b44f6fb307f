const js = require('@eslint/js');
const globals = require('globals');
const tseslint = require('typescript-eslint');

const neverProcess = ['process', 'node:process'].map((name) => ({
  name,
  message: 'Importing it touches stdio, which makes shared pipes non-blocking. Use the global.',
}));

/** Imports point one way: cli -> audit -> core, and handle -> core. */
const layer = (files, forbidden, { loadsAddon = false } = {}) => ({
  files,
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        paths: loadsAddon ? neverProcess : [...neverProcess, 'node-gyp-build'],
        patterns: [{ regex: `^\\.\\.?/(${forbidden.join('|')})(/|$)|^\\.\\.(/index)?$` }],
      },
    ],
  },
});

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
  layer(['lib/index.ts'], ['audit', 'cli', 'handle']),
  layer(['lib/core/**'], ['audit', 'cli', 'handle']),
  layer(['lib/core/binding.ts'], ['audit', 'cli', 'handle'], { loadsAddon: true }),
  layer(['lib/audit/**'], ['cli', 'handle']),
  layer(['lib/handle/**'], ['audit', 'cli']),
  layer(['lib/cli/**'], ['handle']),
];
