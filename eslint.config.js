const js = require('@eslint/js');
const globals = require('globals');
const tseslint = require('typescript-eslint');
const { importDirection } = require('./scripts/layout-rule');

const neverProcess = ['process', 'node:process'].map((name) => ({
  name,
  message: 'Importing it touches stdio, which makes shared pipes non-blocking. Use the global.',
}));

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
