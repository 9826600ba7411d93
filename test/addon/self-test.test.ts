// The real addon, in a process that is made to pass for one on a processor where the addon has never been run.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { needsAddon } from '../support/addon.js';
import { program, root, runScript } from '../support/programs.js';

// node-gyp-build asks node:os, and so still finds this machine's addon.
const UNTRIED = `
  const { arch } = process;
  process.getBuiltinModule('node:os').arch = () => arch;
  Object.defineProperty(process, 'arch', { value: 'untried' });`;

let folder;
afterAll(() => folder && rmSync(folder, { recursive: true }));

beforeEach((context) => {
  needsAddon(context);
  context.skip(process.platform !== 'linux', 'needs /proc and LD_PRELOAD');
});

function withFault(context, FAULT) {
  // Compilers hang or fail if a sanitizer is preloaded into them.
  const options = { env: { ...process.env, LD_PRELOAD: undefined } };
  if (folder === undefined) {
    const compiler = program(context, 'cc');
    folder = mkdtempSync(join(tmpdir(), 'sockpeek-'));
    const source = join(root, 'test/addon/faulty-kernel.c');
    execFileSync(compiler, ['-shared', '-fPIC', source, '-o', join(folder, 'faulty.so')], options);
  }
  return { ...process.env, FAULT, LD_PRELOAD: `${process.env.LD_PRELOAD ?? ''} ${join(folder, 'faulty.so')}` };
}

/** The addon's status, and what a peek and then a read of a connection gave. */
async function peekAfter(prelude, env = process.env) {
  const source = `
    import { once } from 'node:events';
    import net from 'node:net';
    import { text } from 'node:stream/consumers';
    import { addonStatus, peek } from 'sockpeek';
    ${prelude}
    const server = net.createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const client = net.connect(server.address().port, '127.0.0.1').resume();
    const [socket] = await once(server, 'connection');
    server.close();
    const peeking = peek(socket, 5);
    client.end('hello world');
    const peeked = String(await peeking);
    const inKernel = socket.bytesRead === 0;
    console.log(JSON.stringify({ ...addonStatus(), peeked, inKernel, read: await text(socket) }));`;
  const { stdout, stderr, code } = await runScript(source, { env });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const served = { peeked: 'hello', read: 'hello world' };

test('an addon that passes is used', async () => {
  expect(await peekAfter(UNTRIED)).toEqual({ loaded: true, inKernel: true, ...served });
});

test.for([
  ['a peek consumes', 'a peek did not leave the bytes queued'],
  ['a peek garbles', 'a peek gave the wrong bytes'],
  ['no wake-up comes', 'no wake-up came for the first bytes'],
  ['wake-ups never stop', 'wake-ups went on with no new bytes'],
  ['socket pairs are forbidden', 'no socket pair could be made'],
])('where %s, the reason is given and connections are served without the addon', async ([fault, cause], context) => {
  const reason = expect.stringContaining(`the addon failed its self-test (${cause}); build it with: `);
  const result = await peekAfter(UNTRIED, withFault(context, fault));
  expect(result).toEqual({ loaded: false, reason, inKernel: false, ...served });
});

test('it is made on musl, and not where the addon has been run', async (context) => {
  context.skip(!process.report.getReport().header.glibcVersionRuntime, 'needs glibc');
  const env = withFault(context, 'socket pairs are forbidden');
  expect(await peekAfter('', env)).toMatchObject({ loaded: true });

  // Prebuilds are tagged with their C library, so only an addon that was built here can pass for one for musl.
  const musl = `
    const fs = process.getBuiltinModule('node:fs');
    const { readFileSync } = fs;
    fs.readFileSync = (path, ...rest) => path === '/proc/self/maps' ? '/ld-musl-' : readFileSync(path, ...rest);`;
  const { reason } = await peekAfter(musl, { ...env, PREBUILDS_ONLY: '', SOCKPEEK_PREBUILD: '' });
  expect(reason).toContain('failed its self-test');
});

test('it leaves no descriptor open, and a Worker can end straight after it', async () => {
  const { stdout, stderr, code } = await runScript(`
    import { once } from 'node:events';
    import { readdirSync } from 'node:fs';
    import { setTimeout } from 'node:timers/promises';
    import { Worker } from 'node:worker_threads';
    import { addonStatus } from 'sockpeek';
    const inWorker = ${JSON.stringify(`${UNTRIED} process.exit(require('sockpeek').addonStatus().loaded ? 7 : 1);`)};
    const [exit] = await once(new Worker(inWorker, { eval: true, execArgv: [] }), 'exit');
    ${UNTRIED}
    const before = readdirSync('/proc/self/fd').length;
    const { loaded } = addonStatus();
    await setTimeout(1);
    await setTimeout(1);
    console.log(JSON.stringify({ exit, loaded, opened: readdirSync('/proc/self/fd').length - before }));`);
  expect([code, stdout], stderr).toEqual([0, '{"exit":7,"loaded":true,"opened":0}\n']);
});
