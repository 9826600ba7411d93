import { beforeEach, describe, expect, test } from 'vitest';
import { turns, until } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { expectBytes, expectCode, message, pipePair, readPieces } from './support.js';

beforeEach(needsWindowsAddon);

describe.for([16, 4096, 10_000])('with a target of %i bytes', (size) => {
  const cases = [
    { length: size - 1, pieces: [size - 1] },
    { length: size, pieces: [size] },
    { length: size + 1, pieces: [size, 1] },
    { length: size * 3, pieces: [size, size, size] },
  ];

  test.for(['at once', 'after ERROR_IO_PENDING'])('only the last piece is complete, when read %s', async (path) => {
    const { client, server } = await pipePair();
    for (const { length, pieces } of cases) {
      const early = path === 'at once' ? undefined : readPieces(server, size);
      await client.write(message(length));
      const { results, bytes } = await (early ?? readPieces(server, size));
      expect(results).toEqual(pieces.map((bytesRead, i) => ({ bytesRead, complete: i === pieces.length - 1 })));
      expectBytes(bytes, message(length));
    }
  });
});

test('a read that finds bytes takes no turn of the event loop', async () => {
  const { client, server } = await pipePair();
  await client.write(message(30));
  let turned = false;
  setImmediate(() => (turned = true));
  expect((await readPieces(server, 10)).results).toHaveLength(3);
  expect(turned).toBe(false);
});

test('reads and writes that never wait still let the event loop turn', async () => {
  const { client, server } = await pipePair();
  for (const step of [() => client.write(message(1)), () => server.readMessage()]) {
    let turned = false;
    setImmediate(() => (turned = true));
    for (let i = 0; i < 600; i++) await step();
    expect(turned).toBe(true);
  }
});

test('a wake-up does not stand in for that turn', async () => {
  const { client, server } = await pipePair();
  for (let i = 0; i < 600; i++) await client.write(message(1));
  let turned = false;
  setImmediate(() => (turned = true));
  // A peek wakes the reads that wait.
  for (let i = 0; i < 600; i++) await Promise.all([server.readMessage(), server.peek()]);
  expect(turned).toBe(true);
});

test('two writes are two messages at either end', async () => {
  const { client, server } = await pipePair();
  for (const [from, to] of [
    [client, server],
    [server, client],
  ]) {
    await from.write(Buffer.from('one'));
    await from.write(Buffer.from('two'));
    expect([`${await to.readMessage()}`, `${await to.readMessage()}`]).toEqual(['one', 'two']);
  }
});

test('an empty message is a message, and the end is null every time', async () => {
  const { client, server } = await pipePair();
  const waiting = server.readMessage();
  for (const length of [0, 3, 0, 0]) await client.write(message(length));
  await client.close();
  expect([await waiting, await server.readMessage(), await server.readMessage()]).toEqual([0, 3, 0].map(message));
  expect(server.ended).toBe(false);
  expect(await server.read(Buffer.alloc(4))).toEqual({ bytesRead: 0, complete: true });
  expect(server.ended).toBe(true);
  expect([await server.readMessage(), await server.read(Buffer.alloc(4))]).toEqual([null, null]);
  expect(server.peek()).toEqual({ bytesRead: 0, available: 0, leftInMessage: 0 });
});

test('an empty target waits for a message and consumes none of it', async () => {
  const { client, server } = await pipePair();
  const waiting = server.read(Buffer.alloc(0));
  await client.write(message(5));
  expect(await waiting).toEqual({ bytesRead: 0, complete: false });
  expect(await server.readMessage()).toEqual(message(5));
});

test('readMessage joins a message of any length into memory of its own', async () => {
  const { client, server } = await pipePair();
  const lengths = [1, 4095, 4096, 4097, 65_535, 65_536, 65_537, 3_000_000, 2];
  const writes = Promise.all(lengths.map((length) => client.write(message(length))));
  for (const length of lengths) {
    const bytes = await server.readMessage();
    expectBytes(bytes, message(length));
    expect(bytes.buffer.byteLength).toBe(length);
  }
  await writes;
});

test.for([11, 5000, 200_000])('a message of %i bytes over the limit can still be read', async (length) => {
  const { client, server } = await pipePair();
  const writes = Promise.all([client.write(message(length)), client.write(message(length))]);
  await expectCode(server.readMessage({ limit: length - 1 }), 'ERR_SOCKPEEK_LIMIT');
  expect(server.peek().leftInMessage).toBe(length);
  expectBytes((await readPieces(server, 3000)).bytes, message(length));
  await expectCode(server.readMessage({ limit: 10 }), 'ERR_SOCKPEEK_LIMIT');
  expectBytes(await server.readMessage({ limit: length }), message(length));
  await writes;
});

test('the limit is 64 MiB by default', async () => {
  const { client, server } = await pipePair();
  client.write(Buffer.alloc(64 * 1024 * 1024 + 1)).catch(() => {});
  await expect(server.readMessage()).rejects.toThrow('67108864');
});

test('a message whose sender gives up half-way is UNEXPECTED_EOF, after the bytes that came', async () => {
  const { client, server } = await pipePair();
  const write = expectCode(client.write(message(1_000_000)), 'ERR_SOCKPEEK_CLOSED');
  await expectCode(server.readMessage({ limit: 10 }), 'ERR_SOCKPEEK_LIMIT');
  await expectCode(client.close({ timeout: 0 }), 'ERR_SOCKPEEK_TIMEOUT');
  await write;
  await expectCode(server.readMessage(), 'ERR_SOCKPEEK_UNEXPECTED_EOF');
  const target = Buffer.alloc(1_000_000);
  const { bytesRead, complete } = await server.read(target);
  expect([bytesRead > 0, complete]).toEqual([true, false]);
  expectBytes(target.subarray(0, bytesRead), message(1_000_000).subarray(0, bytesRead));
  await expectCode(server.read(target), 'ERR_SOCKPEEK_UNEXPECTED_EOF');
});

test('overlapping reads are served in order, around those that give up', async () => {
  const { client, server } = await pipePair();
  const controller = new AbortController();
  const { signal } = controller;
  const reads = [{ signal }, { signal }, {}, { signal }, {}].map((options) =>
    server.readMessage(options).catch((error) => error.cause),
  );
  await client.write(message(1));
  controller.abort('why');
  await client.write(message(2));
  expect(await Promise.all(reads)).toEqual(['why', 'why', message(1), 'why', message(2)]);
});

test('a timeout or abort that races a completion loses nothing', async () => {
  const { client, server } = await pipePair();
  const received = [];
  const lengths = Array.from({ length: 120 }, (_, i) => (i * 977) % 9000);
  let failures = 0;
  for (const [i, length] of lengths.entries()) {
    const controller = new AbortController();
    const read = server
      .readMessage(i % 2 ? { timeout: 1 } : { signal: controller.signal })
      .catch(() => void failures++);
    if (i % 3 === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    await client.write(message(length));
    await turns(i % 5);
    controller.abort();
    received.push((await read) ?? (await server.readMessage()));
  }
  expect(failures).toBeGreaterThan(0);
  received.forEach((bytes, i) => expectBytes(bytes, message(lengths[i])));
});

test('a read that has timed out leaves its target alone', async () => {
  const { client, server } = await pipePair();
  const target = Buffer.alloc(8);
  await expectCode(server.read(target, { timeout: 1 }), 'ERR_SOCKPEEK_TIMEOUT');
  await client.write(message(8));
  expect(await server.readMessage()).toEqual(message(8));
  expect(target).toEqual(Buffer.alloc(8));
});

test('a target that is transferred while its read waits is not written to, and nothing is lost', async () => {
  const { client, server } = await pipePair();
  const target = new Uint8Array(20_000);
  const read = server.read(target);
  const moved = new Uint8Array(structuredClone(target.buffer, { transfer: [target.buffer] }));
  await client.write(message(20_000));
  await expectCode(read, 'ERR_INVALID_ARG_VALUE');
  expectBytes(await server.readMessage(), message(20_000));
  expectBytes(moved, Buffer.alloc(20_000));
});

test('peek shows the next message and the total, and consumes nothing', async () => {
  const { client, server } = await pipePair();
  await client.write(message(10));
  await client.write(message(5));
  const target = Buffer.alloc(20);
  expect(server.peek()).toEqual({ bytesRead: 0, available: 15, leftInMessage: 10 });
  expect(server.peek(target.subarray(0, 4))).toEqual({ bytesRead: 4, available: 15, leftInMessage: 6 });
  expect(server.peek(target)).toEqual({ bytesRead: 10, available: 15, leftInMessage: 0 });
  expect(target.subarray(0, 10)).toEqual(message(10));
  expect([await server.readMessage(), await server.readMessage()]).toEqual([10, 5].map(message));
});

test('peek returns while a read waits, and that read still gets the message', async () => {
  const { client, server } = await pipePair();
  const read = server.readMessage();
  expect(server.peek(Buffer.alloc(4))).toEqual({ bytesRead: 0, available: 0, leftInMessage: 0 });
  const write = client.write(message(7));
  expect(server.peek().available).toBe(7);
  expect(await read).toEqual(message(7));
  await write;
});

test('peek sees what arrived after a read gave up', async () => {
  const { client, server } = await pipePair();
  await expectCode(server.readMessage({ timeout: 0 }), 'ERR_SOCKPEEK_TIMEOUT');
  await client.write(message(9000));
  await until(() => server.peek().available > 0);
  const target = Buffer.alloc(8000);
  expect(server.peek(target)).toEqual({ bytesRead: 8000, available: 9000, leftInMessage: 1000 });
  expectBytes(target, message(9000).subarray(0, 8000));
});

test('iteration gives each message, loses none at a break, and ends when either end closes', async () => {
  const { client, server } = await pipePair();
  const collect = async (pipe, max = Infinity) => {
    const lengths = [];
    for await (const bytes of pipe) if (lengths.push(bytes.length) === max) break;
    return lengths;
  };
  for (const length of [1, 0, 2, 3]) await client.write(message(length));
  const own = collect(client);
  await client.close();
  expect([await own, await collect(server, 2), await collect(server)]).toEqual([[], [1, 0], [2, 3]]);
});

test('a byte-type pipe joins writes, and has no messages', async () => {
  const { client, server } = await pipePair({ type: 'byte' });
  expect([client.type, server.type]).toEqual(['byte', 'byte']);
  const target = Buffer.alloc(4);
  for (const text of ['ab', '', 'cde']) await server.write(Buffer.from(text));
  expect(client.peek(target)).toEqual({ bytesRead: 4, available: 5, leftInMessage: 0 });
  expect([await client.read(target), `${target}`]).toEqual([{ bytesRead: 4, complete: true }, 'abcd']);
  await expectCode(client.readMessage(), 'ERR_SOCKPEEK_UNSUPPORTED');
  await server.close();
  expect([await client.read(target), await client.read(target)]).toEqual([{ bytesRead: 1, complete: true }, null]);
});

test('bad arguments reject, and consume nothing', async () => {
  const { client, server } = await pipePair();
  await client.write(message(3));
  await expectCode(server.read('text'), 'ERR_INVALID_ARG_TYPE');
  await expectCode(server.write('text'), 'ERR_INVALID_ARG_TYPE');
  await expectCode(server.readMessage({ limit: -1 }), 'ERR_OUT_OF_RANGE');
  await expectCode(server.readMessage({ signal: AbortSignal.abort() }), 'ABORT_ERR');
  await expectCode(server.close({ timeout: 'soon' }), 'ERR_INVALID_ARG_TYPE');
  expect(() => server.peek(4)).toThrow(TypeError);
  expect(await server.readMessage()).toEqual(message(3));
});

test('a run of long messages of one length does not affect those of another that follow it', async () => {
  const { client, server } = await pipePair({ inputBufferSize: 4_000_000 });
  const lengths = [0, 5, 69_999, 70_001, 200_000].flatMap((other) => [70_000, 70_000, 70_000, other]);
  for (const length of [...lengths, 70_000, 70_000, 70_000]) await client.write(message(length));
  for (const length of [...lengths, 70_000, 70_000]) {
    const bytes = await server.readMessage();
    expectBytes(bytes, message(length));
    expect(bytes.buffer.byteLength).toBe(length);
  }
  await expectCode(server.readMessage({ limit: 69_999 }), 'ERR_SOCKPEEK_LIMIT');
  expectBytes(await server.readMessage(), message(70_000));
});
