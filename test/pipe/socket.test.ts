import { once } from 'node:events';
import net from 'node:net';
import { beforeEach, expect, test } from 'vitest';
import { connectPipe, listenPipe, peek, probe } from '../../lib/index.js';
import { owned, readToEnd, write } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectBytes, expectCode, listening, message, pipePair } from './support.js';

beforeEach(needsWindowsAddon);

test.for(['message', 'byte'])('both ends of a %s-type pipe become sockets that echo megabytes', async (type) => {
  const { client, server } = await pipePair({ type });
  const [near, far] = [client, server].map((pipe) => owned(pipe.toSocket()));
  expect(near).toBeInstanceOf(net.Socket);
  const echoed = readToEnd(near);
  let left = 3_000_000;
  far.on('data', (chunk) => far.write(chunk, () => (left -= chunk.length) === 0 && far.destroy()));
  near.write(message(left));
  expectBytes(await echoed, message(3_000_000));
});

test('each write is one message, and reads run messages together', async () => {
  const { client, server } = await pipePair();
  const socket = owned(server.toSocket());
  for (const length of [3, 5000]) await write(socket, message(length));
  expect([await client.readMessage(), await client.readMessage()]).toEqual([message(3), message(5000)]);
  const bytes = readToEnd(socket);
  await Promise.all([...[1, 0, 200_000, 2].map((length) => client.write(message(length))), client.close()]);
  expectBytes(await bytes, Buffer.concat([1, 200_000, 2].map(message)));
});

test.for([
  ['a read that timed out and then got bytes', (pipe) => pipe.readMessage({ timeout: 1 }).catch(() => {})],
  ['a read that is still waiting', (pipe) => void pipe.readMessage().catch(() => {})],
])('no byte is lost to %s', async ([, read]) => {
  for (const when of ['before', 'after']) {
    const { client, server } = await pipePair();
    await read(server);
    // Not awaited, so that the server's end hears nothing of it.
    if (when === 'before') void client.write(message(10_000));
    const socket = owned(server.toSocket());
    if (when === 'after') void client.write(message(10_000));
    await client.close();
    expectBytes(await readToEnd(socket), message(10_000));
  }
});

test('the socket starts with the rest of a message that was read in part, or refused as too long', async () => {
  const { client, server } = await pipePair();
  await Promise.all([client.write(message(10_000)), client.write(message(7)), client.close()]);
  await expectCode(server.readMessage({ limit: 5000 }), 'ERR_SOCKPEEK_LIMIT');
  await server.read(Buffer.alloc(10));
  expectBytes(await readToEnd(owned(server.toSocket())), Buffer.concat([message(10_000).subarray(10), message(7)]));
});

test("writes that are still waiting stay whole, and ahead of the socket's", async () => {
  const { client, server } = await pipePair();
  const lengths = [1_000_000, 0, 5, 200_000];
  const writes = lengths.map((length) => client.write(message(length)));
  const socket = owned(client.toSocket());
  socket.write(message(6));
  for (const length of [...lengths, 6]) expectBytes(await server.readMessage(), message(length));
  await Promise.all(writes);
  socket.destroy();
  expect(await server.readMessage()).toBeNull();
});

test('destroying the socket fails the writes that were still waiting', async () => {
  const { client, server } = await pipePair();
  const writes = Promise.allSettled([client.write(message(1_000_000)), client.write(message(1_000_000))]);
  await once(client.toSocket().destroy(), 'close');
  expect((await writes).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  await expectCode(server.write(message(1)), 'EPIPE');
});

test('the pipe is closed to its old owner, and only the socket can close it', async () => {
  const { listener, client, server } = await pipePair();
  await server.write(message(1));
  const waiting = [server.readMessage(), server.drain()].map((call) => expectCode(call, 'ERR_SOCKPEEK_CLOSED'));
  const socket = server.toSocket();
  await Promise.all([...waiting, expectCode(server.write(message(1)), 'ERR_SOCKPEEK_CLOSED'), server.close()]);
  expect(() => server.toSocket()).toThrow(expect.objectContaining({ code: 'ERR_SOCKPEEK_CLOSED' }));

  await write(socket, message(2));
  await once(socket.destroy(), 'close');
  const messages = [await client.readMessage(), await client.readMessage(), await client.readMessage()];
  expect(messages).toEqual([message(1), message(2), null]);
  await Promise.all([client.close(), listener.close()]);
  closing(await listenPipe(listener.name));
});

test('the peek family can ask the kernel about the socket', async () => {
  const { client, server } = await pipePair();
  const socket = owned(server.toSocket());
  const peeked = peek(socket, 3, { kernelOnly: true });
  await client.write(message(3));
  expect([await peeked, socket.readableLength, probe(socket)]).toEqual([message(3), 0, 'data']);
  await client.close();
  expect([probe(socket), await readToEnd(socket)]).toEqual(['closed', message(3)]);
});

test('one-way pipes give one-way sockets', async () => {
  const listener = await listening({ access: 'write' });
  const reader = owned(closing(await connectPipe(listener.name, { access: 'read' })).toSocket());
  const writer = owned(closing(await listener.accept()).toSocket());
  expect([reader.writable, writer.readable]).toEqual([false, false]);
  writer.write('all', () => writer.destroy());
  expect(`${await readToEnd(reader)}`).toBe('all');
});

// libuv's shutdown asks about the pipe, which an outbound server's handle has no right to do.
test.for([
  ['server', 'write', 'read'],
  ['client', 'read', 'write'],
])("end() on a %s's write-only socket delivers its bytes and closes the pipe", async ([role, access, opposite]) => {
  const listener = await listening({ access, type: 'byte' });
  const client = closing(await connectPipe(listener.name, { access: opposite }));
  const server = closing(await listener.accept());
  const [writer, reader] = (role === 'server' ? [server, client] : [client, server]).map((end) =>
    owned(end.toSocket()),
  );
  const [bytes] = await Promise.all([readToEnd(reader), once(writer.end(message(200_000)), 'close')]);
  expectBytes(bytes, message(200_000));
});

test('an inbound message pipe cannot be a socket, and is left as it was', async () => {
  const listener = await listening({ access: 'read' });
  const client = closing(await connectPipe(listener.name, { access: 'write' }));
  const server = closing(await listener.accept());
  const read = server.readMessage();
  expect(() => server.toSocket()).toThrow(expect.objectContaining({ code: 'ERR_SOCKPEEK_UNSUPPORTED' }));
  await client.write(message(5000));
  expect(await read).toEqual(message(5000));
});
