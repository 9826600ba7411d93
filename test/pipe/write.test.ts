import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { turns } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { expectBytes, expectCode, message, pipePair } from './support.js';

beforeEach(needsWindowsAddon);

const OVERFULL = 200_000;

test('a write waits while the pipe is full, and sends the bytes as they were at the call', async () => {
  const { client, server } = await pipePair({ inputBufferSize: 4096 });
  const bytes = Buffer.alloc(3000);
  let sent = 0;
  const writes = Array.from({ length: 20 }, (_, i) => client.write(bytes.fill(i)).then(() => sent++));
  await turns(10);
  expect(sent).toBe(1);
  for (let i = 0; i < 20; i++) expectBytes(await server.readMessage(), Buffer.alloc(3000, i));
  await Promise.all(writes);
});

test('a write that times out is still sent, whole and in its turn', async () => {
  const { client, server } = await pipePair();
  await expectCode(client.write(message(OVERFULL), { timeout: 1 }), 'ERR_SOCKPEEK_TIMEOUT');
  await expectCode(client.write(message(1), { timeout: 1 }), 'ERR_SOCKPEEK_TIMEOUT');
  await expectCode(client.write(message(2), { signal: AbortSignal.abort() }), 'ABORT_ERR');
  const last = client.write(message(3));
  for (const length of [OVERFULL, 1, 3]) expectBytes(await server.readMessage(), message(length));
  await last;
});

test('writes past writeLimit are refused, and are taken again once the queue has drained', async () => {
  const { client, server } = await pipePair({ writeLimit: 10 });
  const writes = [OVERFULL, 11].map((length) => server.write(message(length)));
  await expectCode(server.write(message(1)), 'ERR_SOCKPEEK_LIMIT');
  for (const length of [OVERFULL, 11]) expectBytes(await client.readMessage(), message(length));
  await Promise.all(writes);
  await server.write(message(2));
  expect(await client.readMessage()).toEqual(message(2));
});

test('a write to a pipe whose peer has closed is EPIPE, whether it was waiting or not', async () => {
  const { client, server } = await pipePair();
  const writes = [OVERFULL, 1].map((length) => client.write(message(length)).catch((error) => error));
  await server.close();
  for (const error of await Promise.all(writes)) expect(error).toMatchObject({ code: 'EPIPE', syscall: 'write' });

  const second = await pipePair();
  await second.client.close();
  await expectCode(second.server.write(message(1)), 'EPIPE');
});

test.for(['client', 'server'])('what the %s wrote before close() arrives', async (end) => {
  const pair = await pipePair();
  const [from, to] = end === 'client' ? [pair.client, pair.server] : [pair.server, pair.client];
  const lengths = [5, OVERFULL, 0, OVERFULL + 1, 7];
  const done = Promise.all([...lengths.map((length) => from.write(message(length))), from.close(), from.close()]);
  for (const length of lengths.slice(0, -1)) expectBytes(await to.readMessage(), message(length));
  await done;
  expect([await to.readMessage(), await to.readMessage()]).toEqual([message(7), null]);
});

test('close() rejects waiting reads and every later call', async () => {
  const { client, server } = await pipePair();
  const reads = [server.read(Buffer.alloc(9)), server.readMessage()];
  const rejected = Promise.all(reads.map((read) => expectCode(read, 'ERR_SOCKPEEK_CLOSED')));
  await server[Symbol.asyncDispose]();
  await rejected;
  await expectCode(server.write(message(1)), 'ERR_SOCKPEEK_CLOSED');
  await expectCode(server.readMessage(), 'ERR_SOCKPEEK_CLOSED');
  expect(() => server.peek()).toThrow('closed');
  expect(await client.readMessage()).toBeNull();
});

test('close() does not wait for a write that has timed out', async () => {
  const { client, server } = await pipePair();
  const write = expectCode(client.write(message(OVERFULL), { timeout: 5 }), 'ERR_SOCKPEEK_TIMEOUT');
  await client.close({ timeout: Infinity });
  await write;
  await expectCode(server.write(message(1)), 'EPIPE');
});

test('an aborted close() still closes', async () => {
  const { client, server } = await pipePair();
  const write = expectCode(client.write(message(OVERFULL)), 'ERR_SOCKPEEK_CLOSED');
  await expectCode(client.close({ signal: AbortSignal.abort() }), 'ABORT_ERR');
  await write;
  await expectCode(server.write(message(1)), 'EPIPE');
});

test('close() gives up after 10 seconds in which the peer takes no write', async () => {
  const { client, server } = await pipePair();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const writes = [0, 1].map(() => client.write(message(OVERFULL)).catch((error) => error.code));
  let isClosed = false;
  const closed = client.close().then(() => (isClosed = true));
  vi.advanceTimersByTime(9000);
  await server.readMessage();
  await writes[0];
  await vi.advanceTimersByTimeAsync(9000);
  expect(isClosed).toBe(false);
  vi.advanceTimersByTime(1000);
  await closed;
  expect(await Promise.all(writes)).toEqual([undefined, 'ERR_SOCKPEEK_CLOSED']);
});
