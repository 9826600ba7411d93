// Relays in processes and threads that end, or run short. Each script runs with the addon and without it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import { describe, expect, onTestFinished, test } from 'vitest';
import { addonExpected } from '../support/addon.js';
import { forkChild, program, runProgram, runScript } from '../support/programs.js';
import { listen, socketPair, until } from '../support/sockets.js';
import { flood, start, twoPairs } from './support.js';

const prelude = `
  const { once } = await import('node:events');
  const net = await import('node:net');
  const { relay } = await import('sockpeek');
  async function pair() {
    const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const peer = net.connect({ host: '127.0.0.1', port: server.address().port, allowHalfOpen: true });
    const [[socket]] = await Promise.all([once(server, 'connection'), once(peer, 'connect')]);
    server.close();
    return [socket, peer.on('error', () => {})];
  }
  const [[a, client], [b, server]] = [await pair(), await pair()];`;

/** Leaves one direction busy and the other stalled. */
const inFlight = `${prelude}
  relay(a, b);
  const chunk = Buffer.alloc(1 << 20);
  const send = (peer) => peer.write(chunk, (error) => error || send(peer));
  [client, server].forEach(send);
  server.resume();
  while (server.bytesRead < 2 << 20) await once(server, 'data');`;

const clean = (stdout) => ({ code: 0, signal: null, stdout, stderr: '' });

describe.each(addonExpected ? ['', '1'] : ['1'])('with SOCKPEEK_NO_ADDON=%j', (off) => {
  const options = { env: { ...process.env, SOCKPEEK_NO_ADDON: off } };

  test('process.exit() in mid-stream', async () => {
    expect(await runScript(`${inFlight} process.exit(0);`, options)).toEqual(clean(''));
  });

  test('worker.terminate() in mid-stream leaves no descriptor', async () => {
    const inWorker = `${inFlight} (await import('node:worker_threads')).parentPort.postMessage('busy');`;
    const script = `
      import { once } from 'node:events';
      import { readdirSync } from 'node:fs';
      import { Worker } from 'node:worker_threads';
      const open = () => (process.platform === 'linux' ? readdirSync('/proc/self/fd').length : 0);
      const counts = [];
      for (let i = 0; i < 3; i++) {
        const worker = new Worker(${JSON.stringify(inWorker)}, { eval: true });
        await once(worker, 'message');
        await worker.terminate();
        counts.push(open());
      }
      console.log(counts[2] - counts[0]);`;
    expect(await runScript(script, options)).toEqual(clean('0\n'));
  });

  test.for([
    ['before', 'a.unref(); b.unref(); relay(a, b, limits);'],
    ['during', 'relay(a, b, limits); a.unref(); b.unref();'],
  ])('sockets that are unreferenced %s a relay let the process end', async ([, steps]) => {
    const script = `${prelude}
      const limits = { timeout: 600_000, idleTimeout: 600_000 };
      client.unref(); server.unref(); ${steps}`;
    expect(await runScript(script, options)).toEqual(clean(''));
  });

  test('one referenced socket keeps the process alive until the relay ends', async () => {
    const script = `${prelude}
      for (const socket of [a, b, client, server]) socket.unref();
      const done = relay(a, b, { idleTimeout: 50 });
      b.ref();
      console.log(await done.catch((error) => error.code));`;
    expect(await runScript(script, options)).toEqual(clean('ERR_SOCKPEEK_TIMEOUT\n'));
  });

  test.for([
    ['from the start', 'exhaust(); const done = relay(a, b);'],
    ['once it runs', 'const done = relay(a, b); exhaust();'],
  ])('works with no descriptor to spare %s', async ([, steps], context) => {
    const script = `${prelude}
      const { openSync } = await import('node:fs');
      const sent = (await import('node:crypto')).randomBytes(12 << 20);
      (await import('sockpeek')).addonStatus();
      process.stdout;
      function exhaust() {
        try {
          for (let i = 0; i < 100; i++) openSync('/dev/null');
        } catch (error) {
          console.log(error.code);
        }
      }
      ${steps}
      client.end(sent);
      server.pipe(server);
      console.log(Buffer.concat(await client.toArray()).equals(sent), (await done).bToA === sent.length);`;
    const args = ['--nofile=64', process.execPath, '--input-type=module', '-e', script];
    expect(await runProgram(program(context, 'prlimit'), args, options)).toEqual(clean('EMFILE\ntrue true\n'));
  });

  test('writing to a peer that has closed is an error and not a fatal SIGPIPE', async (context) => {
    context.skip(process.platform === 'win32', 'Windows has no SIGPIPE');
    const script = `${prelude}
      await once(client.destroy(), 'close');
      server.write(Buffer.alloc(16 << 20));
      console.log(await relay(a, b).catch((error) => error.code));`;
    expect(await runScript(script, options)).toEqual(clean('EPIPE\n'));
  });
});

test('a peer that is killed in mid-stream resets the other side', async (context) => {
  context.skip(Boolean(process.env.SOCKPEEK_WINE), "Wine does not always close a killed process's sockets");
  const listener = net.createServer({ pauseOnConnect: true });
  const script = `require('node:net').connect(${JSON.stringify(await listen(listener))}).once('data', () => console.log()).resume()`;
  const child = spawn(process.execPath, ['-e', script], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill());
  const [[b], { socket: a, peer: client }] = await Promise.all([once(listener, 'connection'), socketPair()]);
  const done = start(a, b);
  const send = () => client.write(flood);
  client.on('drain', send);
  send();
  client.resume();
  await once(child.stdout, 'data');
  child.kill('SIGKILL');
  const failure = { code: expect.stringMatching(/^(EPIPE|ECONNRESET|ECONNABORTED)$/) };
  await expect(done).rejects.toMatchObject(failure);
  await until(() => client.destroyed);
  expect(client.errored).toMatchObject(failure);
});

test('rejects a socket that was sent to another process', async () => {
  const { a, b } = await twoPairs();
  const child = forkChild(new URL('../support/hash-child.js', import.meta.url));
  await new Promise((resolve) => child.send('take', a, resolve));
  await expect(start(a, b)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  expect(b.destroyed).toBe(true);
});

test.for([
  ['a socket', async () => (await socketPair()).socket],
  ['a stream in memory', () => new PassThrough()],
])('fails when a socket that is relayed to %s is sent to another process', async ([, other]) => {
  const [{ socket: a }, b] = await Promise.all([socketPair(), other()]);
  const done = start(a, b);
  forkChild(new URL('../support/hash-child.js', import.meta.url)).send('take', a);
  await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  expect(b.destroyed).toBe(true);
});
