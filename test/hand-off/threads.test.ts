import { once } from 'node:events';
import { expect, test } from 'vitest';
import { applyProxyHeader, createMux, readProxyHeader } from '../../lib/index.js';
import { connect, get } from '../mux/support/mux.js';
import { needsAddon } from '../support/addon.js';
import { runScript } from '../support/programs.js';
import { readToEnd, socketPair, turns, until } from '../support/sockets.js';
import { reportTo } from './support/children.js';
import { canTransfer, CLOSED, manyPairs, needsThreads, openSockets, outcomes, startThread } from './support/targets.js';

const UNSUPPORTED = { code: 'ERR_SOCKPEEK_UNSUPPORTED', message: expect.stringMatching(/SOCKPEEK_NO_ADDON|Windows/) };

test("a thread gets the buffered bytes, the addresses and a cloned detail, unseen by 'message' listeners", async (context) => {
  needsThreads(context);
  const { target, send, order } = startThread({ LATER: '1' });
  const messages = [];
  target.on('message', (message) => messages.push(message));
  const { socket, peer } = await socketPair({ pauseOnConnect: false });
  peer.write('PROXY TCP4 192.0.2.1 192.0.2.2 1111 443\r\nbuffered');
  await until(() => socket.readableLength > 0);
  applyProxyHeader(socket, await readProxyHeader(socket));
  const sent = send(socket, new Map([[1n, Buffer.from('a')]]));
  await order('receive');
  await Promise.all([sent, once(socket, 'close')]);
  const expected = { text: 'buffered later', remoteAddress: '192.0.2.1', shown: 'Map(1) { 1n => <Buffer 61> }' };
  expect(await reportTo(peer.end(' later'))).toMatchObject(expected);
  // target.js answers each message that it sees.
  expect(messages).toEqual([{ result: undefined }]);
});

test('a Unix socket moves to a thread', async (context) => {
  needsAddon(context);
  context.skip(process.platform === 'win32', 'a named pipe cannot move');
  const { socket, peer } = await socketPair({ kind: 'unix' });
  await startThread().send(socket);
  expect(await reportTo(peer.end('hello'))).toMatchObject({ text: 'hello' });
});

test("a mux's route takes a thread", async (context) => {
  needsThreads(context);
  const mux = createMux({ connectTimeout: 50_000, routes: [{ to: startThread().target }] });
  context.onTestFinished(() => void mux.close());
  await once(mux.listen(0, '127.0.0.1'), 'listening');
  const report = await reportTo(connect({ host: '127.0.0.1', port: mux.address().port }).end(get()));
  expect(report).toMatchObject({ text: get(), detail: { protocol: 'http1' } });
});

test('a closed receiver refuses, and so does a thread that has ended', async (context) => {
  needsThreads(context);
  const { send, order, kill } = await startThread().warmUp();
  const { socket, peer } = await socketPair();
  await order('close');
  await expect(send(socket)).rejects.toMatchObject(CLOSED);
  await kill();
  await expect(send(socket)).rejects.toMatchObject(CLOSED);
  peer.end('whole');
  expect(String(await readToEnd(socket))).toBe('whole');
});

test('a thread that is terminated in a burst leaks no descriptor, and costs only what it had taken', async (context) => {
  needsThreads(context);
  context.skip(process.platform !== 'linux', 'needs /proc');
  for (const moment of [0, 1, 20]) {
    const before = openSockets();
    const { send, kill } = startThread();
    const pairs = await manyPairs(40);
    const sends = pairs.map(({ socket }) => send(socket));
    const settled = outcomes(sends);
    await (moment === 0 ? turns() : sends[moment]);
    await kill();
    const sent = await settled;
    for (const { id, socket, peer } of pairs) {
      peer.end();
      if (!sent[id]) expect(String(await readToEnd(socket))).toBe(String(id));
      socket.destroy();
      peer.destroy();
    }
    // The listener stays until the test ends.
    await until(() => openSockets().filter((name) => !before.includes(name)).length === 1);
  }
});

test('a receiver keeps its thread alive until it is closed, and an unreferenced thread keeps no process', async (context) => {
  needsThreads(context);
  const { code, stdout, stderr } = await runScript(`
    import { once } from 'node:events';
    import net from 'node:net';
    import { Worker } from 'node:worker_threads';
    import { sendSocket } from 'sockpeek';
    const source = "const r = require('sockpeek').receiveSockets((s, last) => { s.resume().end('served '); if (last) r.close(); })";
    const [closing, staying] = [0, 1].map(() => new Worker(source, { eval: true, execArgv: [] }));
    closing.on('exit', (code) => process.stdout.write('exit ' + code));
    const server = net.createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    for (const [worker, last] of [[staying, false], [closing, false], [closing, true]]) {
      net.connect(server.address().port, '127.0.0.1').pipe(process.stdout);
      await sendSocket(worker, (await once(server, 'connection'))[0], last, { timeout: 50_000 });
    }
    staying.unref();
    server.close();`);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.replace('exit 0', '')).toBe('served served served ');
  expect(stdout).toContain('exit 0');
});

test('a thread with no addon takes a TCP socket on Node 26, and otherwise both sides say why not', async () => {
  const { send, order } = startThread({ LATER: '1', SOCKPEEK_NO_ADDON: '1' });
  const { socket, peer } = await socketPair();
  peer.end('whole');
  const received = await order('receive');
  if (canTransfer) {
    await expect(send((await socketPair({ kind: 'unix' })).socket)).rejects.toMatchObject(UNSUPPORTED);
    await send(socket);
    expect(await reportTo(peer)).toMatchObject({ text: 'whole' });
  } else {
    expect(received).toMatchObject(UNSUPPORTED);
    await expect(send(socket)).rejects.toMatchObject(UNSUPPORTED);
    expect(String(await readToEnd(socket))).toBe('whole');
  }
});
