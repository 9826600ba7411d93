/* eslint-disable @typescript-eslint/no-require-imports, @typescript-eslint/no-unused-vars, @typescript-eslint/ban-ts-comment */
// @ts-nocheck The files that it names are made by bundle.js, which also adds the exports.
// The start of dist/index.cjs, which both `require` and `import` load.
//
// Parsing is most of what an import costs, so only the exported classes are loaded here. The exported functions are
// loaded together, when the first of them is called.
'use strict';

const classes = require('./classes.cjs');

let functions;

// By the first call the process may be out of descriptors or privileges, or the package may have been replaced.
let source = readFunctions();

function readFunctions() {
  try {
    return require('node:fs').readFileSync(`${__dirname}/functions.cjs`);
  } catch {
    // A bundler has put that file in its bundle.
    return undefined;
  }
}

function requireFunctions() {
  try {
    // Preferred, since test runners and bundlers bring their own `require`.
    return require('./functions.cjs');
  } catch (error) {
    if (source === undefined) throw error;
    const filename = `${__dirname}/functions.cjs`;
    const loaded = {};
    require('node:vm').compileFunction(String(source), ['module', '__filename'], { filename })(loaded, filename);
    return loaded.exports;
  }
}

function loadFunctions() {
  // It is given the classes, since it would get new ones from `require` if a test had emptied the module cache.
  functions = requireFunctions()(classes);
  source = undefined;
  return functions;
}

// File tracers such as @vercel/nft deploy the paths that they can work out from the code.
void [`${__dirname}/../prebuilds`, `${__dirname}/../build/Release/sockpeek.node`];
