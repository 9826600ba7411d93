import { beforeEach, expect, test } from 'vitest';
import { pipeBinding, PipeFlag } from '../../lib/addon/pipes.js';
import { runProgram, runScript } from '../support/programs.js';
import { uniquePath } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { pipePair } from './support.js';

beforeEach(needsWindowsAddon);

/** A script's start that leaves `listener`, `client` and `server` open. */
function opening(name = uniquePath()) {
  return `
    const { connectPipe, listenPipe } = await import('sockpeek');
    const listener = await listenPipe(${JSON.stringify(name)});
    const client = await connectPipe(listener.name);
    const server = await listener.accept();`;
}

/** Leaves an accept, a read, a write and two drains in flight, and a second pair of pipes busy. */
const IN_FLIGHT = `
  const busy = [await connectPipe(listener.name), await listener.accept()];
  for (const pipe of busy) (async () => { for await (const bytes of pipe) await pipe.write(bytes); })();
  await busy[0].write(Buffer.alloc(100_000));
  const unread = [await connectPipe(listener.name), await listener.accept()];
  for (const pipe of unread) pipe.write(Buffer.alloc(1)), pipe.drain();
  listener.accept();
  client.read(Buffer.alloc(100_000));
  client.write(Buffer.alloc(1_000_000));`;

test('process.exit() with I/O in flight exits cleanly', async () => {
  const result = await runScript(`${opening()} ${IN_FLIGHT} setImmediate(() => process.exit(7));`);
  expect(result).toMatchObject({ code: 7, stderr: '' });
});

test('terminating a Worker with I/O in flight closes its pipes and harms no others', async () => {
  const name = uniquePath();
  const worker = `(async () => { ${opening(name)} ${IN_FLIGHT} require('node:worker_threads').parentPort.postMessage(0); })()`;
  // Each Worker listens on the same name, which is free only if the one before left no handle open.
  const result = await runProgram(process.execPath, [
    '-e',
    `(async () => {
      const { once } = require('node:events');
      const { Worker } = require('node:worker_threads');
      async function round() {
        const worker = new Worker(${JSON.stringify(worker)}, { eval: true });
        await once(worker, 'message');
        await worker.terminate();
      }
      // At first only Workers have the addon, so it is unloaded with each.
      for (let i = 0; i < 3; i++) await round();
      ${opening()}
      const read = server.readMessage();
      for (let i = 0; i < 3; i++) await round();
      await client.write(Buffer.from('unharmed'));
      console.log(String(await read));
      await listener.close();
    })()`,
  ]);
  expect(result).toMatchObject({ code: 0, stdout: 'unharmed\n', stderr: '' });
});

test('idle pipes and calls that gave up let the process end, and a waiting read does not', async () => {
  const result = await runScript(`${opening()}
    await listener.close();
    await server.readMessage({ timeout: 1 }).catch(() => {});
    await client.write(Buffer.alloc(1));
    await client.drain({ timeout: 1 }).catch(() => {});
    await client.write(Buffer.alloc(1_000_000), { timeout: 1 }).catch(() => {});
    setTimeout(() => server.write(Buffer.from('late')), 50).unref();
    console.log(String(await client.readMessage()));`);
  expect(result).toMatchObject({ code: 0, stdout: 'late\n', stderr: '' });
});

test('a stream that reads lets the process end only while it is unreferenced', async () => {
  const result = await runScript(`${opening()}
    await listener.close();
    const stream = client.toStream().unref().ref().setTimeout(60_000);
    stream.on('data', (bytes) => (console.log(String(bytes)), stream.unref()));
    setTimeout(() => server.write(Buffer.from('late')), 50).unref();`);
  expect(result).toMatchObject({ code: 0, stdout: 'late\n', stderr: '' });
});

test('waiting reads and drains hold no thread-pool thread', async () => {
  const result = await runScript(
    `${opening()}
    for (let i = 0; i < 8; i++) {
      const pipe = await connectPipe(listener.name);
      pipe.readMessage(), pipe.write(Buffer.alloc(1)), pipe.drain();
    }
    console.log((await (await import('node:fs/promises')).stat('.')).isDirectory());
    process.exit();`,
    { env: { ...process.env, UV_THREADPOOL_SIZE: '1' } },
  );
  expect(result).toMatchObject({ code: 0, stdout: 'true\n' });
});

test('closing pipes over and over with I/O in flight settles every call', async () => {
  for (let i = 0; i < 50; i++) {
    const { listener, client } = await pipePair();
    const calls = Promise.allSettled([client.read(Buffer.alloc(9000)), client.write(Buffer.alloc(100_000))]);
    await Promise.allSettled([client.close({ signal: AbortSignal.abort() }), listener.close()]);
    expect((await calls).map((call) => call.reason.code)).toEqual(['ERR_SOCKPEEK_CLOSED', 'ERR_SOCKPEEK_CLOSED']);
  }
});

test('the addon refuses wrong types and unknown pipes', () => {
  const native = pipeBinding().openPipes(() => {});
  const bytes = Buffer.alloc(8);
  for (const call of Object.getOwnPropertyNames(native)) expect(() => native[call]({}, {}, {})).toThrow(TypeError);
  expect(() => native.peek(1, bytes, new Uint32Array(1))).toThrow(TypeError);
  const results = [native.accept(9), native.tryRead(9, bytes), native.read(9, 1, bytes), native.write(9, bytes)];
  expect(new Set([...results, native.finishWrite(9), native.peek(9, bytes, bytes)])).toEqual(new Set([-4083]));
});

test('an instance has a client that came before ConnectNamedPipe, even one that has left', () => {
  const native = pipeBinding().openPipes(() => {});
  const flags = PipeFlag.canRead | PipeFlag.canWrite | PipeFlag.messages;
  for (const leaves of [false, true]) {
    const name = uniquePath();
    const server = native.create(flags, 64, 64, name, '');
    const client = native.connect(flags, 0, name);
    native.write(client, Buffer.from('abc'));
    if (leaves) native.close(client);
    expect([native.accept(server), native.tryRead(server, Buffer.alloc(9))]).toEqual([0, 3 * 2]);
    for (const end of [client, server]) native.close(end);
  }
});
