// The other end here is never this library.
import { once } from 'node:events';
import net from 'node:net';
import { beforeEach, expect, test } from 'vitest';
import { connectPipe } from '../../lib/index.js';
import { listen, owned, readToEnd, uniquePath, write } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectBytes, expectCode, listening, message, readPieces, startPeer } from './support.js';

beforeEach(needsWindowsAddon);

async function withServer(context, role, steps, options = {}) {
  const name = uniquePath();
  const peer = await startPeer(context, role, name, steps);
  return { ...peer, pipe: closing(await connectPipe(name, options)) };
}

async function withClient(context, role, steps) {
  const listener = await listening();
  const peer = await startPeer(context, role, listener.name, steps);
  return { ...peer, pipe: closing(await listener.accept()) };
}

test.for(['client', 'server'])('messages keep their bounds both ways with a C %s', async (side, context) => {
  const steps = 'w99 w100 w101 w300 w0 w1000000 r100 r100 r100 r65536 r100';
  const { pipe, child, lines } = await (side === 'client'
    ? withClient(context, 'client', steps)
    : withServer(context, 'message', steps));
  expect([pipe.type, pipe.peerPid]).toEqual(['message', child.pid]);

  const completes = [];
  for (const length of [99, 100, 101, 300, 0]) {
    const { results, bytes } = await readPieces(pipe, 100);
    completes.push(results.map((result) => result.complete));
    expect(bytes).toEqual(message(length));
  }
  expect(completes).toEqual([[true], [true], [false, true], [false, false, true], [true]]);
  expectBytes(await pipe.readMessage(), message(1_000_000));

  await Promise.all([...[100, 0, 250, 1_000_000].map((length) => pipe.write(message(length))), pipe.close()]);
  expect(await lines).toEqual(['100 in 1', '0 in 1', '250 in 3', '1000000 in 16', 'end']);
});

test('a C client that uses CallNamedPipe gets one reply to one request', async (context) => {
  const { pipe, lines } = await withClient(context, 'call', '5000');
  expect(await pipe.readMessage()).toEqual(message(5000));
  await pipe.write(message(6000));
  expect(await pipe.readMessage()).toBeNull();
  expect(await lines).toEqual(['6000 in 1']);
});

test('a C client finds the security descriptor that the server was given', async (context) => {
  const listener = await listening({ securityDescriptor: 'D:(D;;FA;;;NU)(A;;FA;;;WD)' });
  const { lines } = await startPeer(context, 'client', listener.name, 'security');
  expect(await lines).toEqual([expect.stringMatching(/\(D;;FA;;;NU\)\(A;;FA;;;WD\)$/)]);
});

test('a read-only client of an outbound pipe connects in message mode', async (context) => {
  const { pipe, lines } = await withServer(context, 'outbound', 'w3 w4', { access: 'read' });
  expect(await lines).toEqual([]);
  const messages = [await pipe.readMessage(), await pipe.readMessage(), await pipe.readMessage()];
  expect(messages).toEqual([message(3), message(4), null]);
});

test('a write-only client of an inbound pipe sends messages', async (context) => {
  const { pipe, lines } = await withServer(context, 'inbound', 'r99 r99', { access: 'write' });
  await Promise.all([pipe.write(message(3)), pipe.write(message(4))]);
  expect([pipe.type, await lines]).toEqual(['message', ['3 in 1', '4 in 1']]);
});

test('a client waits out a busy server, and DisconnectNamedPipe is the end', async (context) => {
  const { pipe, lines } = await withServer(context, 'message', 'r9 w1 flush disconnect again w2 r9');
  const next = connectPipe(pipe.name);
  await pipe.write(message(5));
  expect([await pipe.readMessage(), await pipe.readMessage(), pipe.ended]).toEqual([message(1), null, true]);
  await expectCode(pipe.write(message(1)), 'EPIPE');
  const second = closing(await next);
  expect(await second.readMessage()).toEqual(message(2));
  await second.close();
  expect(await lines).toEqual(['5 in 1', 'end']);
});

test('with wait, every client gets through to a server that closes its one instance and makes the next', async (context) => {
  const name = uniquePath();
  const { lines } = await startPeer(context, 'message', name, Array(12).fill('r9 w2').join(' new '));
  const replies = Array.from({ length: 12 }, async () => {
    const pipe = closing(await connectPipe(name, { wait: true }));
    await pipe.write(message(1));
    const reply = await pipe.readMessage();
    await pipe.close();
    return reply;
  });
  expect(await Promise.all(replies)).toEqual(Array(12).fill(message(2)));
  expect(await lines).toEqual(Array(12).fill('1 in 1'));
});

test('a peer that is killed in the middle of a message is UNEXPECTED_EOF', async (context) => {
  const { pipe, child, lines } = await withServer(context, 'message', 'w1000000');
  expect(await pipe.read(Buffer.alloc(10))).toEqual({ bytesRead: 10, complete: false });
  child.kill();
  await lines;
  await expectCode(pipe.readMessage(), 'ERR_SOCKPEEK_UNEXPECTED_EOF');
});

test('a byte-type C server can be read as a stream', async (context) => {
  const { pipe } = await withServer(context, 'byte', 'w10 w0 w300000');
  expectBytes(await readToEnd(pipe.toStream()), Buffer.concat([message(10), message(300_000)]));
});

test.for(['message', 'byte'])("Node's net client talks to a %s-type server", async (type) => {
  const listener = await listening({ type });
  const socket = owned(net.connect(listener.name));
  const pipe = closing(await listener.accept());
  await write(socket, message(50));
  expect((await readPieces(pipe, 100)).bytes).toEqual(message(50));
  const reply = readToEnd(socket);
  await Promise.all([pipe.write(message(7)), pipe.write(message(200_000)), pipe.close()]);
  expectBytes(await reply, Buffer.concat([message(7), message(200_000)]));
});

test("a client talks to Node's net server", async () => {
  const server = net.createServer((socket) => socket.pipe(socket));
  const pipe = closing(await connectPipe((await listen(server, 'unix')).path));
  const stream = pipe.toStream();
  stream.write('echo');
  expect([pipe.type, `${await once(stream, 'data')}`]).toEqual(['byte', 'echo']);
});
