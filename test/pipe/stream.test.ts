import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { beforeEach, expect, test } from 'vitest';
import { connectPipe } from '../../lib/index.js';
import { readToEnd, turns, until } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectBytes, expectCode, isPending, listening, message, pipePair, startPeer } from './support.js';

beforeEach(needsWindowsAddon);

test('a stream skips empty messages, and closes its pipe once the peer has', async () => {
  const { client, server } = await pipePair();
  for (const text of ['a', '', 'b']) await client.write(Buffer.from(text));
  await client.close();
  const stream = server.toStream();
  const [bytes] = await Promise.all([readToEnd(stream), once(stream, 'close')]);
  expect(`${bytes}`).toBe('ab');
  await expectCode(server.readMessage(), 'ERR_SOCKPEEK_CLOSED');
});

test('with emptyMessageEnds an empty message is a half-close, both ways', async () => {
  const { client, server } = await pipePair();
  const stream = server.toStream({ emptyMessageEnds: true });
  for (const text of ['request', '']) await client.write(Buffer.from(text));
  expect(`${await readToEnd(stream)}`).toBe('request');
  for (const text of ['one', '', 'two']) stream.write(text);
  stream.end();
  const messages = [];
  for await (const bytes of client) messages.push(`${bytes}`);
  expect(messages).toEqual(['one', 'two', '']);
});

test('the empty message that ends a stream is sent only once the peer has read the rest', async () => {
  const { client, server } = await pipePair();
  const finish = once(client.toStream({ emptyMessageEnds: true }).end('hello'), 'finish');
  expect(await isPending(finish)).toBe(true);
  expect(await server.read(Buffer.alloc(4))).toEqual({ bytesRead: 4, complete: false });
  expect(await isPending(finish)).toBe(true);
  expect(`${await server.readMessage()}`).toBe('o');
  await finish;
  expect(await server.readMessage()).toEqual(Buffer.alloc(0));
});

test('a C peer that reads in byte mode gets the end apart from the bytes', async (context) => {
  const listener = await listening();
  const { lines } = await startPeer(context, 'byte-client', listener.name, 'r99 r99');
  closing(await listener.accept())
    .toStream({ emptyMessageEnds: true })
    .end(message(5));
  expect(await lines).toEqual(['5 in 1', '0 in 1']);
});

test.for(['peer', 'pipe'])('a stream that waits to send its end finishes when the %s is closed', async (which) => {
  const { client, server } = await pipePair();
  const stream = client.toStream({ emptyMessageEnds: true }).end('unread');
  const finish = once(stream, 'finish');
  await until(() => stream.bytesWritten === 6);
  await Promise.all([(which === 'peer' ? server : client).close(), finish]);
  expect(stream.errored).toBeNull();
});

test("setTimeout emits 'timeout' after each silence, until it is turned off", async () => {
  const { client, server } = await pipePair();
  const stream = client.toStream().resume();
  await new Promise((resolve) => stream.setTimeout(10, resolve));
  await Promise.all([once(stream, 'timeout'), server.write(message(3))]);
  await Promise.all([once(stream, 'timeout'), stream.write(message(4))]);
  await until(() => stream.bytesRead === 3 && stream.bytesWritten === 4);
  expect([stream.timeout, stream.destroyed]).toEqual([10, false]);

  stream.setTimeout(0).write('more');
  expect(await isPending(new Promise((resolve) => stream.once('timeout', resolve)))).toBe(true);
  expect(() => stream.setTimeout()).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
  expect(() => stream.setTimeout(-1)).toThrow(expect.objectContaining({ code: 'ERR_OUT_OF_RANGE' }));
});

test('two streams echo megabytes through a small pipe', async () => {
  const { client, server } = await pipePair({ inputBufferSize: 512, outputBufferSize: 512 });
  const [near, far] = [client, server].map((pipe) => pipe.toStream({ emptyMessageEnds: true }));
  far.pipe(far);
  const [bytes] = await Promise.all([readToEnd(near.end(message(3_000_000))), finished(near), finished(far)]);
  expectBytes(bytes, message(3_000_000));
});

test('a stream that is not read holds its writer back', async () => {
  const { client, server } = await pipePair();
  const stream = server.toStream();
  let sent = false;
  const write = client.write(message(1_000_000)).then(() => (sent = true));
  await once(stream, 'readable');
  await turns(20);
  expect([sent, stream.readableLength < 200_000]).toEqual([false, true]);
  const [bytes] = await Promise.all([readToEnd(stream), write.then(() => client.close())]);
  expectBytes(bytes, message(1_000_000));
});

test('a reply can follow end()', async () => {
  const { client, server } = await pipePair({ type: 'byte' });
  const stream = client.toStream();
  await once(stream.end('?'), 'finish');
  await Promise.all([server.write(Buffer.from('!')), server.close()]);
  expect(`${await readToEnd(stream)}`).toBe('!');
});

test('one-way pipes give one-way streams, and end() closes a write-only one', async () => {
  const listener = await listening({ access: 'read', type: 'byte' });
  const writer = closing(await connectPipe(listener.name, { access: 'write' })).toStream();
  const reader = closing(await listener.accept()).toStream();
  expect([writer.readable, reader.writable]).toEqual([false, false]);
  writer.end('all');
  expect(`${await readToEnd(reader)}`).toBe('all');
});

test('destroying a stream closes its pipe, even with a write stuck', async () => {
  const { client, server } = await pipePair();
  const stream = client.toStream().resume();
  const write = new Promise((resolve) => stream.write(message(1_000_000), resolve));
  await once(stream.destroy(), 'close');
  expect(await write).toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  await expectCode(server.write(message(1)), 'EPIPE');
});

test("a failed write is the stream's error", async () => {
  const { client, server } = await pipePair();
  await server.close();
  await expectCode(finished(client.toStream().end('late')), 'EPIPE');
});
