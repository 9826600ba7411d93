import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// Imports point down. Each folder of lib/ may use lib/core/ and the folders listed for it, all of which come before it.
const layers = {
  core: [],
  addon: [],
  pool: [],
  internals: ['addon'],
  io: ['internals', 'pool'],
  'pooled-buffer': ['io', 'pool'],
  reader: ['io', 'pool'],
  pipe: ['addon', 'internals', 'pool'],
  peek: ['addon', 'internals', 'pool'],
  http: ['internals', 'peek', 'pool'],
  sniff: ['peek'],
  'proxy-protocol': ['internals', 'peek'],
  relay: ['addon', 'internals'],
  deliver: ['internals'],
  'hand-off': ['addon', 'deliver', 'internals'],
  mux: ['addon', 'deliver', 'hand-off', 'internals', 'peek', 'proxy-protocol', 'relay', 'sniff'],
  agent: ['addon', 'internals', 'peek'],
};

function onlyImports(files, allowed) {
  const barred = Object.keys(layers).filter((layer) => !allowed.includes(layer));
  const patterns = [
    { regex: `^(\\.\\./)+((${barred.join('|')})/|index\\.js)`, message: 'See the layers in eslint.config.js.' },
  ];
  return { files, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

// What test tools replace when they fake timers.
const FAKED = [
  'setTimeout',
  'clearTimeout',
  'setInterval',
  'clearInterval',
  'setImmediate',
  'clearImmediate',
  'queueMicrotask',
  'performance',
  'Date',
];
const USE_TIMERS = 'Tests can fake this. Use lib/core/timers.ts.';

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
  Object.entries(layers).map(([layer, allowed]) => onlyImports([`lib/${layer}/**`], [layer, 'core', ...allowed])),
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/internals/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'MemberExpression > Identifier.property[name=/^_[a-z]/]',
          message: "Node's private fields belong in lib/internals/.",
        },
      ],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/core/timers.ts'],
    rules: {
      'no-restricted-globals': ['error', ...FAKED.map((name) => ({ name, message: USE_TIMERS }))],
      'no-restricted-properties': ['error', { object: 'process', property: 'nextTick', message: USE_TIMERS }],
    },
  },
);
