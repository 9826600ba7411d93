// A peek changes nothing about how a connection ends, nor what its next reader gets.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { peek, peekUntil, sniff } from '../../lib/index.js';
import { sha256 } from '../peek/support.js';
import { needsAddon } from '../support/addon.js';
import { forkChild, root, runScript } from '../support/programs.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';

const REQUEST = 'GET / HTTP/1.0\r\n\r\n';
const onlyPosix = (context) => context.skip(process.platform === 'win32', 'only POSIX shares a socket this way');

describe('a handler that looks at a request, replies and closes', () => {
  /** What the client sees. */
  async function outcome(look, close, size) {
    const server = net.createServer(async (socket) => {
      await look(socket.on('error', () => {}));
      if (size > 0) socket.write(Buffer.alloc(size));
      await close(socket);
    });
    const client = owned(net.connect(await listen(server)));
    const seen = { bytes: 0, ending: 'end' };
    client.on('data', (chunk) => (seen.bytes += chunk.length)).on('error', ({ code }) => (seen.ending = code));
    client.write(REQUEST);
    await new Promise((resolve) => client.on('close', resolve));
    return seen;
  }

  const looks = {
    peek: (socket) => peek(socket, 3),
    peekUntil: (socket) => peekUntil(socket, '\r\n'),
    sniff: (socket) => sniff(socket),
    'two peeks': (socket) => peek(socket, 1).then(() => peek(socket, 5)),
    'a peek that times out': (socket) => peek(socket, 1).then(() => peek(socket, 99, { timeout: 1 }).catch(() => {})),
  };
  const closes = [
    ['destroySoon', 1_000_000, (socket) => socket.destroySoon()],
    ['destroy', 1000, (socket) => socket.destroy()],
    ['destroy with no reply', 0, (socket) => socket.destroy()],
    ['destroy on the next turn', 1000, (socket) => turns(1).then(() => socket.destroy())],
  ];

  test.for(Object.keys(looks).flatMap((name) => closes.map((close) => [name, ...close])))(
    'ends as one that reads: %s, then %s',
    async ([name, , size, close]) => {
      const expected = await outcome((socket) => once(socket, 'readable'), close, size);
      expect(expected).toEqual({ bytes: size, ending: 'end' });
      expect(await outcome(looks[name], close, size)).toEqual(expected);
    },
  );

  test('ends cleanly after a kernelOnly peek, which paused the socket', async (context) => {
    needsAddon(context);
    const look = (socket) => peek(socket, 3, { kernelOnly: true });
    expect(await outcome(look, closes[0][2], 1_000_000)).toEqual({ bytes: 1_000_000, ending: 'end' });
  });

  test('can still reset', async () => {
    expect(await outcome(looks.peek, (socket) => socket.resetAndDestroy(), 0)).toEqual({
      bytes: 0,
      ending: 'ECONNRESET',
    });
  });
});

describe('closing a peeked socket leaves its bytes for a child that shares it', () => {
  async function greeted() {
    const pair = await socketPair({ pauseOnConnect: false });
    const peeked = peek(pair.socket, 3, { kernelOnly: true });
    pair.peer.write(REQUEST);
    await peeked;
    await write(pair.socket, 'welcome');
    return pair;
  }

  test('as its standard input', async (context) => {
    needsAddon(context);
    onlyPosix(context);
    const { socket, peer } = await greeted();
    const script = 'process.stdin.pipe(process.stdout)';
    const child = spawn(process.execPath, ['-e', script], { stdio: [socket, 'pipe', 'inherit'] });
    socket.destroy();
    peer.end();
    expect(String(await readToEnd(child.stdout))).toBe(REQUEST);
  });

  test('through child.send with keepOpen', async (context) => {
    needsAddon(context);
    onlyPosix(context);
    const { socket, peer } = await greeted();
    const child = forkChild(new URL('../support/hash-child.js', import.meta.url));
    child.send(0, socket, { keepOpen: true }, () => socket.destroy());
    peer.resume().end();
    expect((await once(child, 'message'))[0].hash).toBe(sha256(REQUEST));
  });
});

describe("a peek that never finishes does not starve the socket's next reader", () => {
  test.for([
    ['exits', 1000, 'process.exit()'],
    ['exits', 1_000_000, 'process.exit()'],
    ['is killed', 1_000_000, "process.kill(process.pid, 'SIGKILL')"],
  ])('when its process %s while it waits for %i bytes', async ([, size, end], context) => {
    needsAddon(context);
    onlyPosix(context);
    const { socket, peer } = await socketPair();
    await write(peer, 'hello');
    const script = `
      const socket = new (require('net').Socket)({ fd: 3, pauseOnCreate: true });
      require('sockpeek').peek(socket, 5).then(() => {
        require('sockpeek').peek(socket, ${size});
        setImmediate(() => setImmediate(() => ${end}));
      });`;
    const stdio = ['ignore', 'inherit', 'inherit', socket];
    await once(spawn(process.execPath, ['-e', script], { cwd: root, stdio }), 'exit');
    let heard = '';
    socket.on('data', (chunk) => (heard += chunk)).resume();
    peer.write(' world');
    await until(() => heard === 'hello world');
  });

  test.for([1000, 1_000_000])(
    'when the socket is transferred to a Worker while it waits for %i',
    async (size, context) => {
      needsAddon(context);
      const isTransfer = ({ description }) => description === 'messaging_transfer_symbol';
      const canTransfer = Object.getOwnPropertySymbols(net.Socket.prototype).some(isTransfer);
      context.skip(!canTransfer, 'this Node cannot transfer a socket');
      const script = `const { parentPort } = require('node:worker_threads');
      parentPort.on('message', (socket) => socket.on('data', (chunk) => parentPort.postMessage(String(chunk))));`;
      const worker = new Worker(script, { eval: true, execArgv: [] });
      onTestFinished(() => worker.terminate());
      let heard = '';
      worker.on('message', (chunk) => (heard += chunk));
      const { socket, peer } = await socketPair();
      peer.write('hello');
      await peek(socket, 5);
      const waiting = peek(socket, size).catch((error) => error);
      await turns();
      worker.postMessage(socket, [socket]);
      // This socket is given the freed number, and its wait must outlive the end of the other.
      const next = await socketPair();
      const nextPeek = peek(next.socket, 2);
      expect(await waiting).toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
      peer.write(' world');
      next.peer.write('ok');
      await until(() => heard === 'hello world');
      expect(String(await nextPeek)).toBe('ok');
    },
  );
});

test('a peek at TLS over a JavaScript duplex times out, though nothing else keeps the process alive', async () => {
  const { stdout } = await runScript(`
    import { Duplex } from 'node:stream';
    import tls from 'node:tls';
    import { peek } from 'sockpeek';
    const socket = new Duplex({ read() {}, write: (chunk, encoding, done) => done() });
    await peek(tls.connect({ socket }), 1, { timeout: 20 }).catch(({ code }) => console.log(code));`);
  expect(stdout.trim()).toBe('ERR_SOCKPEEK_TIMEOUT');
});
