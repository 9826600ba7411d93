// Turns lib/ into the JavaScript files of dist/:
//
// - index.cjs, with the two files that it loads, is the implementation that Node and Jest run.
// - index.mjs gives the same objects to `import`, so that a process has one state.
// - index.js is all of it as one ES module. Bundlers take it for both `import` and `require`, and can tree-shake it.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { compileFunction } from 'node:vm';
import { buildSync } from 'esbuild';
import { fail, filesIn, root } from '../support/run.js';

/** @type {import('esbuild').BuildOptions} */
export const esbuildOptions = {
  absWorkingDir: root,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  logLevel: 'warning',
};

/** The loader of the addon falls back on `__filename`. */
const define = { 'import.meta.url': 'undefined' };

/** @param {import('esbuild').BuildOptions} options */
function bundle(options) {
  const { outputFiles } = buildSync({ ...esbuildOptions, ...options, bundle: true, write: false, outdir: 'dist' });
  return new Map(outputFiles.map(({ path, text }) => [basename(path, '.js'), text]));
}

/** @returns {Record<string, unknown>} */
function libraryExports() {
  const module = { exports: {} };
  const text = bundle({ entryPoints: ['lib/index.ts'], format: 'cjs', define }).get('index') ?? '';
  compileFunction(text, ['module'])(module);
  return module.exports;
}

/**
 * True for a function that another can stand in for: it is no class, and has no properties.
 * @param {unknown} value
 * @returns {value is Function}
 */
function canBeForwarded(value) {
  return typeof value === 'function' && !String(value).startsWith('class') && Object.keys(value).length === 0;
}

/**
 * A chunk as the body of a function, which takes its imports from `importedClasses` and returns its exports. esbuild splits only
 * ES modules, and its own conversion to CommonJS would put a getter in each call from one chunk to the other.
 * @param {string | undefined} chunk
 */
function toFunctionBody(chunk = '') {
  const body = chunk
    .replace(/^import \{([^}]*)\} from "\.\/classes\.js";$/m, 'const {$1} = importedClasses;')
    .replace(/^export \{([^}]*)\};$/m, (_, names) => `return {${names.replace(/(\S+) as ([^\s,]+)/g, '$2: $1')}};`);
  const left = /^(import|export)\b.*/m.exec(body);
  if (left) fail(`lib/ must import only its own files, and its bundle has: ${left[0]}`);
  return body;
}

/**
 * The library in two parts: `eager` with all that it needs, and the rest.
 * @param {string[]} eager names of exports
 */
function split(eager) {
  const sources = filesIn(['lib']).map((file) => ({ file, text: readFileSync(join(root, file), 'utf8') }));
  // The second part would keep the value that the variable had when it loaded.
  const variable = sources.find(({ text }) => /^export let /m.test(text));
  if (variable) fail(`${variable.file} must not export a variable: export a function that gives its value`);

  // Not from lib/index.ts, since esbuild would put all that it imports in the first part.
  const lines = eager.map((name) => {
    const declaration = new RegExp(`^export (abstract class|class|const|function) ${name}\\b`, 'm');
    const [source, ...others] = sources.filter(({ text }) => declaration.test(text));
    if (!source || others.length > 0) return fail(`exactly one file of lib/ must declare and export ${name}`);
    return `export { ${name} } from ${JSON.stringify(join(root, source.file))};`;
  });
  const stdin = { contents: lines.join('\n'), resolveDir: root };
  const chunks = bundle({ stdin, entryPoints: ['lib/index.ts'], splitting: true, chunkNames: 'classes', define });
  // An export's name inside the bundle differs from its own if two files use that name.
  const renamed = new Map([...(chunks.get('stdin') ?? '').matchAll(/(\S+) as (\w+)/g)].map(([, own, as]) => [as, own]));
  return {
    // V8 compiles a function in parentheses at once, and would parse any other twice.
    classes: `'use strict';\nmodule.exports = (function () {\n${toFunctionBody(chunks.get('classes'))}})();\n`,
    functions: `'use strict';\nmodule.exports = (function (importedClasses) {\n${toFunctionBody(chunks.get('index'))}});\n`,
    nameInClasses: (/** @type {string} */ name) => renamed.get(name) ?? name,
  };
}

/** The text of each file, by its name. */
export function bundleLibrary() {
  const exported = Object.entries(libraryExports());
  const names = exported.map(([name]) => name);
  const eager = exported.flatMap(([name, value]) => (canBeForwarded(value) ? [] : [name]));
  const { classes, functions, nameInClasses } = split(eager);

  // With this in its name, a running process never takes the second part from a package that was upgraded under it.
  const hash = createHash('sha256').update(classes).update(functions).digest('hex').slice(0, 8);
  const functionsFile = `functions-${hash}.cjs`;
  const entry = [
    readFileSync(join(import.meta.dirname, 'entry.cjs'), 'utf8')
      .replace(/^\/\* eslint-disable.*\n|^\/\/ @ts-nocheck.*\n/gm, '')
      .replaceAll('functions.cjs', functionsFile),
    `Object.defineProperty(exports, '__esModule', { value: true });`,
    ...exported.map(([name, value]) => {
      if (!canBeForwarded(value)) return `exports.${name} = classes.${nameInClasses(name)};`;
      const forwarder = `function ${name}(...args) { return (functions ?? loadFunctions()).${name}(...args); }`;
      return `exports.${name} = Object.defineProperty(${forwarder}, 'length', { value: ${value.length} });`;
    }),
  ];

  return {
    'classes.cjs': classes,
    [functionsFile]: functions,
    'index.cjs': `${entry.join('\n')}\n`,
    // Node scans a CommonJS file for its exports when that is imported, which takes milliseconds unless it is tiny.
    'bridge.cjs': `exports.library = require('./index.cjs');\n`,
    'index.mjs': `import bridge from './bridge.cjs';\n\nexport const { ${names.join(', ')} } = bridge.library;\n`,
    'index.js': bundle({ entryPoints: ['lib/index.ts'] }).get('index') ?? '',
  };
}
