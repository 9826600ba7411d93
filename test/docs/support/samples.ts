// Takes the code samples out of the manual, and runs them as a reader would: from a file, against the built package.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { root, runProgram } from '../../support/programs.js';
import { credentials } from '../../support/tls.js';

/** The fenced blocks of a page, each with the heading that it stands under. */
export function blocksOf(page) {
  const text = readFileSync(join(root, page), 'utf8').replaceAll('\r\n', '\n');
  const blocks = [];
  let heading;
  for (const [, title, language, code] of text.matchAll(/^#+ ([^\n]*)|^```(\w+)\n(.*?)^```/gms)) {
    if (title === undefined) blocks.push({ heading, language, code });
    else heading = title;
  }
  return blocks;
}

export const isProgram = ({ language }) => language === 'js' || language === 'ts';

/** The programs under a heading, as JavaScript. */
export function programsUnder(page, heading) {
  const blocks = blocksOf(page).filter((block) => block.heading === heading && isProgram(block));
  if (blocks.length === 0) throw new Error(`${page} has no program under "${heading}"`);
  return Promise.all(blocks.map(({ language, code }) => (language === 'js' ? code : compile(code))));
}

async function compile(code) {
  const { default: ts } = await import('typescript');
  const options = { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ES2022, experimentalDecorators: true };
  return ts.transpile(code, options);
}

/** The folder is inside the project, where `'sockpeek'` and the frameworks resolve. */
function save(code) {
  const folder = mkdtempSync(join(root, 'out/sample-'));
  onTestFinished(() => rmSync(folder, { recursive: true, maxRetries: 10 }));
  const files = { 'example.mjs': code, 'key.pem': credentials.key, 'cert.pem': credentials.cert };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

/** Runs a program that ends by itself. */
export function runSample(code, { env = {}, ...options } = {}) {
  const file = join(save(code), 'example.mjs');
  return runProgram(process.execPath, [file], { env: { ...process.env, ...env }, ...options });
}

/** Replaces text that must be there, so that a change to the page cannot leave a test on a fixed port. */
export function replaceOnce(code, text, replacement) {
  if (code.split(text).length !== 2) throw new Error(`The sample must have "${text}" once`);
  return code.replace(text, replacement);
}

/** Starts a program that listens on port 8080, but on a free port of loopback. It and its children end with the test. */
export async function startSample(code, env = {}) {
  const listen = `.listen(0, '127.0.0.1', function () { console.log('Port', String(this.address().port), 'is open'); })`;
  const cwd = save(replaceOnce(code, '.listen(8080)', listen));
  const child = spawn(process.execPath, ['example.mjs'], { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name in output) child[name].on('data', (chunk) => (output[name] += chunk));
  // Its own children share these pipes, so 'close' also waits for them.
  const ended = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });

  async function printed(pattern) {
    const endedEarly = ended.then(() => Promise.reject(new Error(`The sample has ended: ${output.stderr}`)));
    endedEarly.catch(() => {});
    while (!pattern.test(output.stdout)) await Promise.race([once(child.stdout, 'data'), endedEarly]);
    return pattern.exec(output.stdout);
  }
  const [, port] = await printed(/Port (\d+) is open/);
  return { port: Number(port), child, output, ended, printed };
}
