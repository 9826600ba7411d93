import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  applyProxyHeader,
  peek,
  readProxyHeader,
  receiveSockets,
  sendSocket as send,
  unread,
} from '../../lib/index.js';
import { sha256 } from '../peek/support.js';
import { needsAddon } from '../support/addon.js';
import { program, runScript } from '../support/programs.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';
import { forkReceiver, forkWorker, order, receiverUrl, reportTo } from './support/children.js';
import { bodyOf, connect, get, http2Body } from '../mux/support/mux.js';

/** With time for a child to start on a slow machine. */
const sendSocket = (child, socket, detail, options) => send(child, socket, detail, { timeout: 50_000, ...options });

const CLOSED = { code: 'ERR_SOCKPEEK_CLOSED' };

/** Each leaves the socket in some state, and gives the count of bytes that it consumed. */
const states = {
  untouched: () => 0,
  peeked: (socket) => peek(socket, 10).then(() => 0),
  'peeked while Node was reading': (socket) => (socket.read(0), peek(socket, 10).then(() => 0)),
  'peeked past what the kernel holds': (socket, size) => peek(socket, size).then(() => 0),
  'with a full buffer': (socket) => (socket.read(0), until(() => socket.readableLength > 0).then(() => 0)),
  'about to flow': (socket) => (socket.resume(), 0),
  async 'partly read'(socket) {
    await once(socket, 'readable');
    return socket.read(1).length;
  },
  async 'read and put back'(socket) {
    await once(socket, 'readable');
    unread(socket, socket.read());
    return 0;
  },
};

describe.each([
  ['a child', () => forkReceiver()],
  ['a child with advanced serialization', () => forkReceiver([], { serialization: 'advanced' })],
  ['a cluster worker', () => forkWorker()],
])('to %s', (_, start) => {
  test('a burst of sockets in every state loses no byte', async () => {
    const child = start();
    const cases = Object.entries(states).flatMap((state) =>
      [20, 5000, 70_000, 1 << 20].map((size) => [...state, size]),
    );
    const sends = cases.map(async ([name, prepare, size]) => {
      const { socket, peer } = await socketPair();
      const payload = randomBytes(size);
      peer.end(payload);
      const consumed = await prepare(socket, size);
      await sendSocket(child, socket, { name, size });
      expect(socket.destroyed).toBe(true);
      expect(await reportTo(peer)).toMatchObject({ detail: { name, size }, hash: sha256(payload.subarray(consumed)) });
    });
    await Promise.all(sends);
  });
});

test('sockets sent straight from an ordinary connection handler arrive whole, and the server can close', async () => {
  const child = forkReceiver();
  const sends = [];
  const server = net.createServer((socket) => sends.push(sendSocket(child, socket)));
  const address = await listen(server);
  const payloads = Array.from({ length: 100 }, () => randomBytes(3000));
  const reports = await Promise.all(payloads.map((payload) => reportTo(connect(address).end(payload))));
  expect(reports.map(({ hash }) => hash)).toEqual(payloads.map(sha256));
  await Promise.all(sends);
  child.kill();
  await once(child, 'exit');
  await once(server.close(), 'close');
});

test('peeked bytes cross in the kernel', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair();
  peer.end('hello');
  await peek(socket, 5);
  await sendSocket(forkReceiver(), socket);
  expect(await reportTo(peer)).toMatchObject({ hash: sha256('hello'), readableLength: 0, allowHalfOpen: true });
});

test('a Unix socket can be sent', async (context) => {
  context.skip(process.platform === 'win32', 'libuv cannot send a named pipe');
  const { socket, peer } = await socketPair({ kind: 'unix' });
  peer.end('hello');
  await sendSocket(forkReceiver(), socket);
  expect(await reportTo(peer)).toMatchObject({ hash: sha256('hello') });
});

test('a socket whose end Node has already seen keeps its bytes and its end', async () => {
  const { socket, peer } = await socketPair({ pauseOnConnect: false, allowHalfOpen: false });
  peer.end('last words');
  await until(() => socket._readableState.ended);
  await sendSocket(forkReceiver(), socket);
  expect(await reportTo(peer)).toMatchObject({ hash: sha256('last words'), allowHalfOpen: false });
});

test('a socket that is still connecting is sent once it has connected', async () => {
  const server = net.createServer({ allowHalfOpen: true });
  const socket = connect(await listen(server));
  const sent = sendSocket(forkReceiver(), socket);
  const [peer] = await once(server, 'connection');
  expect(await reportTo(peer.end('banner'))).toMatchObject({ hash: sha256('banner') });
  await sent;
});

test('pending and corked writes reach the peer before anything from the child', async () => {
  const { socket, peer } = await socketPair();
  const large = randomBytes(8 << 20);
  socket.write(large);
  socket.cork();
  socket.write('corked');
  const sent = sendSocket(forkReceiver(['echo']), socket);
  const received = await readToEnd(peer.end('echo'));
  await sent;
  expect(sha256(received)).toBe(sha256(Buffer.concat([large, Buffer.from('corkedecho')])));
});

test('a socket that was ended for writing can still be read in the child', async () => {
  const child = forkReceiver();
  const { socket, peer } = await socketPair();
  await sendSocket(child, socket.end('bye'));
  expect(String(await readToEnd(peer))).toBe('bye');
  peer.end('more');
  expect((await once(child, 'message'))[0]).toMatchObject({ hash: sha256('more') });
});

test('the addresses of an applied PROXY header cross too', async () => {
  const { socket, peer } = await socketPair();
  peer.end('PROXY TCP6 2001:db8::1 2001:db8::2 1111 443\r\nrest');
  applyProxyHeader(socket, await readProxyHeader(socket));
  expect(socket.address()).toEqual({ address: '2001:db8::2', family: 'IPv6', port: 443 });
  await sendSocket(forkReceiver(), socket);
  const addresses = { remoteAddress: '2001:db8::1', remotePort: 1111, localAddress: '2001:db8::2' };
  expect(await reportTo(peer)).toMatchObject({ hash: sha256('rest'), ...addresses });
});

test('servers in the child read the carried bytes first', async () => {
  const [one, two] = [await socketPair({ pauseOnConnect: false }), await socketPair({ pauseOnConnect: false })];
  const bodies = [readToEnd(one.peer).then(bodyOf), http2Body(two.peer, randomBytes(200_000))];
  one.peer.write(get());
  await until(() => one.socket.readableLength > 0 && two.socket.readableLength > 0);
  await Promise.all([sendSocket(forkReceiver(['http']), one.socket), sendSocket(forkReceiver(['http2']), two.socket)]);
  expect(await Promise.all(bodies)).toEqual(['1.1 127.0.0.1', '2.0 127.0.0.1']);
});

test("it waits for the child to start receiving, and neither side's 'message' listeners see it", async () => {
  const child = forkReceiver(['later']);
  const messages = [];
  child.on('message', (message) => messages.push(message));
  const { socket, peer } = await socketPair();
  const sent = sendSocket(child, socket);
  await order(child, 'release');
  expect(socket.destroyed).toBe(false);
  await order(child, 'receive');
  await sent;
  expect(await reportTo(peer.end('late'))).toMatchObject({ hash: sha256('late') });
  expect(messages).toEqual(['done', 'done']);
});

describe('a failed send leaves every byte for another child', () => {
  async function failThenResend(code, fail) {
    const { socket, peer } = await socketPair({ pauseOnConnect: false });
    await write(peer, 'buffered ');
    await until(() => socket.readableLength > 0);
    const listeners = () => socket.eventNames().map((name) => [name, socket.listenerCount(name)]);
    const before = listeners();
    await expect(fail(socket)).rejects.toMatchObject({ code });
    expect(listeners()).toEqual(before);
    peer.end('queued');
    const child = forkReceiver();
    await sendSocket(child, socket);
    expect(await reportTo(peer)).toMatchObject({ hash: sha256('buffered queued'), pid: child.pid });
  }

  /** A child that has taken one socket, so that the next is offered at once. */
  async function readyChild(child = forkReceiver()) {
    const { socket, peer } = await socketPair();
    await sendSocket(child, socket);
    await reportTo(peer.end());
    return child;
  }

  test('when the child never receives', () =>
    failThenResend('ERR_SOCKPEEK_TIMEOUT', (socket) =>
      sendSocket(forkReceiver(['later']), socket, 0, { timeout: 20 }),
    ));

  test('when the child is dead', async () => {
    const child = forkReceiver();
    child.kill();
    await once(child, 'exit');
    await failThenResend(CLOSED.code, (socket) => sendSocket(child, socket));
  });

  test('when the child is killed with the socket on its way', async () => {
    const child = await readyChild();
    await order(child, 'block');
    await failThenResend(CLOSED.code, (socket) => {
      const sent = sendSocket(child, socket);
      child.kill('SIGKILL');
      return sent;
    });
  });

  test('when it is aborted with the socket on its way, and the child then wakes', async () => {
    const child = await readyChild();
    await order(child, 'block');
    await failThenResend('ABORT_ERR', async (socket) => {
      const controller = new AbortController();
      const sent = sendSocket(child, socket, 0, { signal: controller.signal });
      controller.abort();
      await sent.finally(async () => {
        child.stdin.write('x');
        await readyChild(child);
      });
    });
  });

  test('when the receiver is closed', async () => {
    const child = await readyChild();
    await order(child, 'close');
    await failThenResend(CLOSED.code, (socket) => sendSocket(child, socket));
    await order(child, 'receive');
    await readyChild(child);
  });

  test('when the child is disconnected and killed with the socket on its way', async () => {
    const child = await readyChild();
    await order(child, 'block');
    const errors = [];
    child.on('error', (error) => errors.push(error));
    await failThenResend(CLOSED.code, (socket) => {
      const sent = sendSocket(child, socket);
      child.disconnect();
      child.kill('SIGKILL');
      return sent;
    });
    expect(errors).toEqual([]);
  });

  test.each(['before', 'after'])('when a worker is told to disconnect just %s the socket is sent', async (when) => {
    const worker = await readyChild(forkWorker());
    const exited = once(worker, 'exit');
    await failThenResend(CLOSED.code, (socket) => {
      if (when === 'before') worker.disconnect();
      const sent = sendSocket(worker, socket);
      if (when === 'after') worker.disconnect();
      return sent;
    });
    expect(await exited).toEqual([0, null]);
  });

  test('when the detail cannot be serialized', async () => {
    const child = await readyChild();
    const detail = {
      toJSON() {
        throw Object.assign(new Error('no'), { code: 'MINE' });
      },
    };
    await failThenResend('MINE', (socket) => sendSocket(child, socket, detail));
    await readyChild(child);
  });

  test('when the child is out of descriptors', async (context) => {
    const args = ['-c', 'ulimit -n 100 && exec "$0" "$1"', process.execPath, fileURLToPath(receiverUrl)];
    const child = spawn(program(context, 'sh'), args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    onTestFinished(() => void child.kill());
    // Twice, because a Node that has just started can be about to close a descriptor of its own.
    await order(child, 'hoard');
    expect(await order(child, 'hoard')).toBe('EMFILE');
    await failThenResend(CLOSED.code, (socket) => sendSocket(child, socket));
    await order(child, 'release');
    await readyChild(child);
  });

  test('and a socket destroyed while its offer waits behind a full channel harms nothing', async () => {
    const child = await readyChild();
    await order(child, 'block');
    child.send({ filler: 'x'.repeat(4 << 20) });
    const { socket, peer } = await socketPair();
    const sent = sendSocket(child, socket);
    socket.destroy();
    await turns();
    child.stdin.write('x');
    await expect(sent).rejects.toMatchObject(CLOSED);
    expect(await readToEnd(peer)).toHaveLength(0);
    await readyChild(child);
  });
});

test('a socket that closes while it waits rejects, and those behind it go on', async () => {
  const child = forkReceiver();
  const [first, second, third] = [await socketPair(), await socketPair(), await socketPair()];
  const results = Promise.allSettled([first, second, third].map(({ socket }) => sendSocket(child, socket)));
  first.socket.destroy();
  second.socket.destroy(new Error('mine'));
  expect(await results).toMatchObject([{ reason: CLOSED }, { reason: { message: 'mine' } }, { status: 'fulfilled' }]);
  await expect(sendSocket(child, third.socket)).rejects.toMatchObject(CLOSED);
});

test("sockets cross between the application's own", async () => {
  const child = forkReceiver();
  const pairs = [];
  for (let i = 0; i < 20; i++) pairs.push(await socketPair());
  await order(child, 'twice');
  const served = pairs.map(async ({ socket, peer }, i) => {
    if (i % 2 === 0) {
      child.send('own', socket);
      expect(String(await readToEnd(peer))).toBe('own');
    } else {
      await sendSocket(child, socket, i);
      expect(await reportTo(peer.end())).toMatchObject({ detail: i });
    }
  });
  await Promise.all(served);
});

test('a socket sent to two children at once goes to exactly one', async () => {
  const { socket, peer } = await socketPair();
  const results = await Promise.allSettled([sendSocket(forkReceiver(), socket), sendSocket(forkReceiver(), socket)]);
  expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  expect(await reportTo(peer.end('once'))).toMatchObject({ hash: sha256('once') });
});

test("a handler that rejects in the child closes that connection, and the child's receiver says so", async () => {
  const child = forkReceiver(['picky']);
  const [bad, good] = [await socketPair(), await socketPair()];
  const reported = once(child, 'message');
  await Promise.all([sendSocket(child, bad.socket, 'throw'), sendSocket(child, good.socket)]);
  expect((await reported)[0]).toEqual({ reason: 'handler', message: 'picky' });
  expect(await readToEnd(bad.peer)).toHaveLength(0);
  expect(await reportTo(good.peer.end('fine'))).toMatchObject({ hash: sha256('fine') });
});

test('a receiver alone keeps the child alive, until the parent disconnects', async () => {
  const child = forkReceiver([], { env: { ...process.env, DEAF: '1' } });
  for (const text of ['one', 'two']) {
    const { socket, peer } = await socketPair();
    await sendSocket(child, socket);
    expect(await reportTo(peer.end(text))).toMatchObject({ hash: sha256(text) });
  }
  child.disconnect();
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test('bad arguments are refused', async () => {
  const child = forkReceiver();
  const { socket } = await socketPair();
  const [type, value] = [{ code: 'ERR_INVALID_ARG_TYPE' }, { code: 'ERR_INVALID_ARG_VALUE' }];
  await expect(sendSocket({ send() {} }, socket)).rejects.toMatchObject(type);
  await expect(sendSocket(child, {})).rejects.toMatchObject(type);
  await expect(sendSocket(child, socket, 0, { timeout: '1' })).rejects.toMatchObject(type);
  await expect(sendSocket(child, (await tlsPair()).socket)).rejects.toMatchObject(value);
  await expect(sendSocket(child, owned(new net.Socket()))).rejects.toMatchObject(CLOSED);
  await expect(sendSocket(child, socket.setEncoding('utf8'))).rejects.toMatchObject(value);
  expect(() => receiveSockets({})).toThrow(expect.objectContaining(type));
  expect(() => applyProxyHeader(socket, undefined)).toThrow(expect.objectContaining(type));
  expect(await order(child, 'twice')).toBe('ERR_SOCKPEEK_UNSUPPORTED');
  const { stderr } = await runScript(`(await import('sockpeek')).receiveSockets(() => {})`);
  expect(stderr).toContain('ERR_SOCKPEEK_UNSUPPORTED');
});
