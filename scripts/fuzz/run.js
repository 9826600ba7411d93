// Fuzzes the parsers, guided by coverage: `npm run fuzz -- [--seconds 600] [target…]`. Each target's corpus, the
// branches it did not reach and any input that shows a fault are kept in .cache/fuzz/. The next run tries that input first.
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';
import { fail, root } from '../support/run.js';
import { fuzz } from './engine.js';
import { instrument } from './instrument.js';

const { values, positionals } = parseArgs({
  options: { seconds: { type: 'string', default: '600' } },
  allowPositionals: true,
});
const seconds = Number(values.seconds);
if (!(seconds > 0)) fail('--seconds must be a number above 0');

const folder = join(root, '.cache/fuzz');
mkdirSync(folder, { recursive: true });

/** @type {string[]} */
const branches = [];
// One file for each process, so that targets can run side by side.
const outfile = join(folder, `targets-${process.pid}.mjs`);
process.on('exit', () => rmSync(outfile, { force: true }));
await build({
  entryPoints: [join(root, 'test/sniff/support/fuzz-targets.ts')],
  outfile,
  bundle: true,
  platform: 'node',
  format: 'esm',
  plugins: [instrument(branches)],
});
const hits = new Uint32Array(branches.length);
Object.assign(globalThis, { fuzzHits: hits });

/** @type {Record<string, { seeds: [name: string, bytes: Buffer][], check: (bytes: Buffer) => void }>} */
const targets = (await import(pathToFileURL(outfile).href)).targets;
const all = Object.keys(targets);
const unknown = positionals.filter((name) => !all.includes(name));
if (unknown.length > 0) fail(`No such target: ${unknown.join(', ')}. There are: ${all.join(', ')}.`);

for (const [name, { seeds, check }] of Object.entries(targets)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  const corpusFile = join(folder, `${name}.corpus`);
  const kept = existsSync(corpusFile) ? readFileSync(corpusFile, 'utf8').split('\n') : [];
  const start = [...kept.map((hex) => Buffer.from(hex, 'hex')), ...seeds.map(([, bytes]) => bytes)];
  const { runs, corpus, reached, finding } = fuzz({ check, hits, seeds: start, seconds });

  const inputs = finding ? [finding.input, ...corpus] : corpus;
  writeFileSync(corpusFile, inputs.map((bytes) => bytes.toString('hex')).join('\n'));
  const missed = branches.filter((_, branch) => reached[branch] === 0).map((place) => relative(root, place));
  writeFileSync(join(folder, `${name}.missed`), missed.join('\n'));

  const summary = `${name}: ${runs} inputs, ${corpus.length} kept, ${branches.length - missed.length} branches reached`;
  if (finding === undefined) {
    console.log(`${summary}, no finding in ${seconds} s`);
  } else {
    console.error(`${summary}, FAILED on ${finding.input.toString('hex')}\n`, finding.error);
    process.exitCode = 1;
  }
}
