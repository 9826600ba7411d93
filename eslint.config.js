import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// Imports point one way. Each folder of lib/ may use the files at the top of lib/ and the folders listed for it.
const layers = {
  pool: [],
  peek: ['pool'],
  pipe: ['pool'],
  reader: ['pool'],
  http: ['peek', 'pool'],
  sniff: ['peek', 'pool'],
  route: ['sniff', 'peek', 'pool'],
};

function onlyImports(files, allowed) {
  const barred = Object.keys(layers).filter((layer) => !allowed.includes(layer));
  const patterns = [
    { regex: `^(\\.\\./)+((${barred.join('|')})/|index\\.js)`, message: 'See the layers in eslint.config.js.' },
  ];
  return { files, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', 'out', 'build', 'build-*', 'prebuilds', '.cache'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './lib/tsconfig.json', tsconfigRootDir: import.meta.dirname } },
    rules: {
      // Errors are passed on as they were thrown, whatever they are.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      // `async` without `await` is how a bad argument becomes a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  Object.entries(layers).map(([layer, allowed]) => onlyImports([`lib/${layer}/**`], [layer, ...allowed])),
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/peek/internals/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'MemberExpression > Identifier.property[name=/^_[a-z]/]',
          message: "Node's private fields belong in lib/peek/internals/.",
        },
      ],
    },
  },
  {
    files: ['lib/*.ts'],
    ignores: ['lib/index.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex: '^\\./(\\w+/|index\\.js)' }] }] },
  },
);
