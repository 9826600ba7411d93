import { beforeEach, expect, test } from 'vitest';
import { connectPipe, listenPipe } from '../../lib/index.js';
import { INTERRUPTED } from '../../lib/addon/pipes.js';
import { until } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectCode, isPending, listening, message, pipePair, replaceNative, startPeer } from './support.js';

beforeEach(needsWindowsAddon);

test.for(['message', 'byte'])(
  'on a %s-type pipe it waits for the last byte to be read, at either end',
  async (type) => {
    const { client, server } = await pipePair({ type, outputBufferSize: 512 });
    for (const [writer, reader] of [
      [client, server],
      [server, client],
    ]) {
      // Not awaited, and from the server more than the pipe holds.
      for (const length of [3, 2000]) void writer.write(message(length));
      const drained = writer.drain();
      for (let left = 2002; left > 0;) left -= (await reader.read(Buffer.alloc(left))).bytesRead;
      expect(await isPending(drained)).toBe(true);
      await reader.read(Buffer.alloc(1));
      await drained;
    }
  },
);

test('it resolves when nothing was written, and when the peer already waits for more', async () => {
  const { client, server } = await pipePair();
  await client.drain({ timeout: 0 });
  const reads = [server.readMessage(), server.readMessage()];
  await client.write(message(1));
  await reads[0];
  await expect(client.drain()).resolves.toBeUndefined();
  await client.close();
  await reads[1];
});

test('a timeout or an abort ends only the wait', async () => {
  const { client, server } = await pipePair();
  await client.write(message(1));
  await expectCode(client.drain({ timeout: 20 }), 'ERR_SOCKPEEK_TIMEOUT');
  await expectCode(client.drain({ signal: AbortSignal.timeout(20) }), 'ABORT_ERR');
  await expectCode(client.drain({ signal: AbortSignal.abort() }), 'ABORT_ERR');
  await expectCode(client.drain({ timeout: -1 }), 'ERR_OUT_OF_RANGE');
  expect(await server.readMessage()).toEqual(message(1));
  await client.drain();
});

test('the answer to a drain that gave up does not pass for a later write', async () => {
  const { client, server } = await pipePair();
  await client.write(message(1));
  await expectCode(client.drain({ timeout: 50 }), 'ERR_SOCKPEEK_TIMEOUT');
  await server.readMessage();
  await client.write(message(2));
  expect(await isPending(client.drain().catch(() => {}))).toBe(true);
});

test('reads and writes go on while it waits', async () => {
  const { client, server } = await pipePair();
  await client.write(message(1));
  const drained = client.drain();
  await Promise.all([client.write(message(2)), server.write(message(3))]);
  expect(await client.readMessage()).toEqual(message(3));
  expect([await server.readMessage(), await server.readMessage()]).toEqual([message(1), message(2)]);
  await drained;
});

test('pipes whose peers do not read keep no other waiting, and fail when those peers close', async () => {
  const listener = await listening();
  const interrupted = new Set();
  replaceNative('drain', (drain, id) => {
    const status = drain(id);
    if (status === INTERRUPTED) interrupted.add(id);
    return status;
  });
  const pairs = [];
  for (let i = 0; i < 20; i++) {
    const client = closing(await connectPipe(listener.name));
    await client.write(message(1));
    const outcome = client.drain().catch((error) => error.code);
    pairs.push({ outcome, server: closing(await listener.accept()) });
  }
  await until(() => interrupted.size === pairs.length);
  for (const { server, outcome } of pairs.splice(10)) {
    await server.readMessage();
    expect(await outcome).toBeUndefined();
  }
  expect(await isPending(Promise.race(pairs.map(({ outcome }) => outcome)))).toBe(true);
  for (const { server } of pairs) await server.close();
  expect(await Promise.all(pairs.map(({ outcome }) => outcome))).toEqual(Array(10).fill('EPIPE'));
});

test('a peer that closes without reading fails every drain, then and later', async () => {
  const { client, server } = await pipePair();
  await client.write(message(1));
  const drains = Promise.all([client.drain(), client.drain()].map((drain) => expectCode(drain, 'EPIPE')));
  // Another pipe's drain is served only once this one has found the bytes unread.
  const other = await pipePair();
  await Promise.all([other.client.write(message(1)), other.server.readMessage(), other.client.drain()]);
  await Promise.all([server.close(), drains]);
  await expectCode(client.drain(), 'EPIPE');
});

test('it rejects when a write before it fails', async () => {
  const { client, server } = await pipePair();
  const calls = [client.write(message(1_000_000)), client.drain()].map((call) => expectCode(call, 'EPIPE'));
  await Promise.all([server.close(), ...calls]);
});

test('close() rejects it, and leaves no handle open', async () => {
  const { listener, client, server } = await pipePair();
  await server.write(message(1));
  const drained = expectCode(server.drain(), 'ERR_SOCKPEEK_CLOSED');
  expect(await isPending(drained)).toBe(true);
  await Promise.all([server.close(), listener.close(), drained]);
  await expectCode(server.drain(), 'ERR_SOCKPEEK_CLOSED');
  expect([await client.readMessage(), await client.readMessage()]).toEqual([message(1), null]);
  await client.close();
  closing(await listenPipe(listener.name));
});

test('it resolves for a client that closes as soon as it has its reply', async (context) => {
  const listener = await listening();
  const { lines } = await startPeer(context, 'call', listener.name, '1');
  const pipe = closing(await listener.accept());
  await pipe.readMessage();
  await pipe.write(message(2));
  expect(await lines).toEqual(['2 in 1']);
  await pipe.drain();
});

test('it works on an outbound pipe', async () => {
  const listener = await listening({ access: 'write' });
  const client = closing(await connectPipe(listener.name, { access: 'read' }));
  const server = closing(await listener.accept());
  await server.write(message(1));
  const drained = server.drain();
  expect(await isPending(drained)).toBe(true);
  await Promise.all([client.readMessage(), client.drain(), drained]);
});
