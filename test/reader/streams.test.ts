import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BufferPool, peek, Reader } from '../../lib/index.js';
import { listen, readToEnd, socketPair, turns, until } from '../support/sockets.js';
import { coded, pattern } from '../support/sources.js';

const failure = new Error('broken');
const listeners = (stream) => stream.eventNames().map((event) => [event, stream.listenerCount(event)]);

test('a stream that has already ended settles at once', async () => {
  const stream = new PassThrough().end('gone');
  await readToEnd(stream);
  await turns();
  const reader = new Reader(stream);
  expect([await reader.readLine(), (await reader.readAll()).length]).toEqual([null, 0]);
  await reader.close();
});

test.for([
  ['with an error', failure, failure],
  ['without one', undefined, coded('CLOSED')],
])('a stream destroyed %s gives its bytes first, and no clean end', async ([, error, expected]) => {
  for (const early of [true, false]) {
    const stream = new PassThrough();
    stream.write('abc');
    if (early) await new Promise((resolve) => stream.on('error', resolve).on('close', resolve).destroy(error));
    const reader = new Reader(stream);
    stream.destroy(error);
    await turns();
    await expect(reader.readAll()).rejects.toMatchObject(expected);
    expect(`${await reader.readFull(3)}`).toBe('abc');
  }
});

test('a flowing stream loses nothing before the first read', async () => {
  const stream = new PassThrough().resume();
  const reader = new Reader(stream);
  stream.end('abc');
  await turns();
  expect(`${await reader.readAll()}`).toBe('abc');
});

test.for(['utf8', 'latin1', 'hex'])('a stream set to %s gives its bytes, and takes them back', async (encoding) => {
  const stream = new PassThrough({ encoding }).end('é\nà');
  const reader = new Reader(stream);
  expect([await reader.readLine(), reader.detach().length]).toEqual(['é', 0]);
  expect((await stream.toArray()).join('')).toBe(Buffer.from('à').toString(encoding));
});

test('a slow reader holds back a fast stream, and one that waits holds no memory', async () => {
  const chunk = Buffer.alloc(50_000);
  let pushed = 0;
  const stream = new Readable({ read: () => pushed++ < 100 && stream.push(chunk) });
  const pool = new BufferPool();
  const reader = new Reader(stream, { pool });
  for (let read = 1; read <= 100; read++) {
    await reader.readFull(chunk.length);
    await turns(1);
    // The stream and the reader each hold up to 64 KiB and a chunk.
    expect(pushed - read).toBeLessThan(5);
  }
  await expect(reader.peek(1, { timeout: 1 })).rejects.toMatchObject(coded('TIMEOUT'));
  expect(pool.stats.leased).toBe(0);
});

describe('detach', () => {
  const streams = Object.entries({
    'that ended long ago': async () => {
      const stream = new PassThrough().end('head\nbody');
      await turns();
      return stream;
    },
    'that ends in the same tick': () => {
      const stream = new Readable({ read() {} });
      queueMicrotask(() => stream.push('head\nbody') && stream.push(null));
      return stream;
    },
    'from a socket': async () => {
      const { socket, peer } = await socketPair();
      peer.end('head\nbody');
      return socket;
    },
  });

  test.for(streams)('gives the rest back to a stream %s, even after a look past its end', async ([, make]) => {
    const stream = await make();
    const before = listeners(stream);
    const reader = new Reader(stream, { size: 3 });
    expect([await reader.readLine(), `${await reader.peek(100)}`]).toEqual(['head', 'body']);
    await turns();
    reader.unread(Buffer.from('>'));
    expect(reader.detach()).toHaveLength(0);
    await reader.close();
    expect([listeners(stream), Object.hasOwn(stream, 'read')]).toEqual([before, false]);
    expect(`${await readToEnd(stream)}`).toBe('>body');
  });

  test('gives the rest back in object mode, or returns it once the stream has emitted its end', async () => {
    for (const ahead of [1, 100]) {
      const stream = Readable.from(['head\nbo', 'dy']);
      const reader = new Reader(stream);
      await reader.readLine();
      await reader.peek(ahead);
      await turns();
      expect(`${reader.detach()}|${(await stream.toArray()).join('')}`).toBe(ahead === 1 ? '|body' : 'body|');
    }
  });

  test.for(streams)("starts a 'readable' listener that is added at once to a stream %s", async ([, make]) => {
    const stream = await make();
    const reader = new Reader(stream);
    await reader.peek(100);
    await reader.readLine();
    await turns();
    reader.detach();
    await once(stream, 'readable');
    expect(`${stream.read()}`).toBe('body');
  });

  test('leaves the high-water mark as it was', async () => {
    const stream = new PassThrough({ highWaterMark: 4 }).end(pattern(100_000));
    const reader = new Reader(stream);
    await reader.peek(90_000);
    reader.detach();
    expect([stream.readableHighWaterMark, (await readToEnd(stream)).length]).toEqual([4, 100_000]);
  });

  test.for([
    ['before', 'during'],
    ['before', 'after'],
    ['during', 'during'],
    ['during', 'after'],
  ])('loses nothing if the reader comes %s a peek at the stream, and goes %s it', async ([comes, goes]) => {
    const { socket, peer } = await socketPair();
    let reader = comes === 'before' ? new Reader(socket) : undefined;
    const peeking = peek(socket, 4);
    reader ??= new Reader(socket);
    const reading = reader.readFull(2).catch(() => '');
    peer.write('ab');
    await turns();
    if (goes === 'during') reader.detach();
    peer.end('cdef');
    expect(`${await peeking}`).toBe('abcd');
    const first = await reading;
    if (goes === 'after') {
      await reader.peek(100);
      await turns();
      reader.detach();
    }
    expect(`${first}${await readToEnd(socket)}`).toBe('abcdef');
  });

  test.for(['detach', 'reset'])('%s rejects a read that waits, and its bytes go back', async (method) => {
    const { socket, peer } = await socketPair();
    const reader = new Reader(socket);
    const reading = reader.readFull(100);
    peer.write('abc');
    await until(() => reader.buffered === 3);
    reader[method]('');
    await expect(reading).rejects.toMatchObject(coded('CLOSED'));
    peer.end('def');
    expect(`${await readToEnd(socket)}`).toBe('abcdef');
  });
});

test('reads a large upload whole, and leaves the socket open for a reply', async () => {
  const { socket, peer } = await socketPair();
  const bytes = pattern(3_000_000);
  peer.end(bytes);
  expect((await new Reader(socket).readAll()).equals(bytes)).toBe(true);
  await until(() => socket.readableEnded);
  socket.end('thanks');
  expect(`${await readToEnd(peer)}`).toBe('thanks');
});

test.for(['before', 'after'])('a socket whose FIN comes %s the last read closes with no further call', async (when) => {
  const { socket, peer } = await socketPair({ allowHalfOpen: false });
  const reader = new Reader(socket);
  peer.write('ab');
  await reader.readFull(1);
  if (when === 'before') {
    await once(peer.end(), 'finish');
    await turns(5);
    expect(socket.readableEnded).toBe(false);
  }
  await reader.readFull(1);
  peer.end();
  await once(socket, 'close');
  expect(await reader.readFull(1)).toBe(null);
});

test('bytes that were read and put back reach a stream that has no more', async () => {
  const stream = new PassThrough().end('abc');
  const reader = new Reader(stream);
  reader.unread(await reader.readFull(3));
  reader.detach();
  await turns();
  expect(`${await readToEnd(stream)}`).toBe('abc');
});

test('a reset is an error, not an end', async (context) => {
  context.skip(process.env.SOCKPEEK_WINE === '8', 'Wine 8 gives a read that starts after a reset a clean end');
  const { socket, peer } = await socketPair();
  const reader = new Reader(socket);
  peer.write('abc');
  await reader.peek(3);
  peer.resetAndDestroy();
  await expect(reader.readAll()).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test.for([true, false])('a file is closed before onClose runs, with emitClose %s', async (emitClose) => {
  const stream = createReadStream(import.meta.filename, { emitClose });
  const onClose = vi.fn(() => stream.closed);
  const reader = new Reader(stream, { onClose });
  await reader.peek(1);
  await reader.close();
  expect(onClose).toHaveReturnedWith(true);
});

test('closing a request that was read to its last byte keeps the connection', async () => {
  const server = http.createServer(async (request, response) => {
    const reader = new Reader(request);
    await until(() => request.complete);
    const body = await reader.readFull(4);
    await reader.close();
    response.end(body);
  });
  const request = http.request({ ...(await listen(server)), method: 'POST', agent: false }).end('ping');
  const [response] = await once(request, 'response');
  expect(`${await new Reader(response).readAll()}`).toBe('ping');
});

test('an HTTP/2 request that is cut off is not a clean end', async () => {
  const server = http2.createServer();
  const { host, port } = await listen(server);
  const session = http2.connect(`http://${host}:${port}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const upload = session.request({ ':method': 'POST' }).on('error', () => {});
  upload.write('part');
  const [request] = await once(server, 'request');
  const reader = new Reader(request);
  await reader.peek(4);
  upload.destroy(failure);
  await expect(reader.readAll()).rejects.toMatchObject(coded('UNEXPECTED_EOF'));
  await reader.close();
});

test('toStream reads no further than it is asked, and closes the reader when it ends or is destroyed', async () => {
  for (const destroy of [false, true]) {
    const onClose = vi.fn();
    const reader = new Reader(['a', 'b', 'c'], { onClose });
    const stream = reader.toStream();
    await once(stream, 'readable');
    await turns();
    expect(reader.position).toBe(1);
    await once(destroy ? stream.destroy() : stream.resume(), 'close');
    expect([onClose.mock.calls.length, reader.position]).toEqual([1, destroy ? 1 : 3]);
  }
});

test('writeTo sends a response with backpressure, and does not end it', async () => {
  const bytes = pattern(2_000_000);
  const server = http.createServer(async (_, response) => response.end(`${await new Reader(bytes).writeTo(response)}`));
  const [response] = await once(http.get({ ...(await listen(server)), agent: false }), 'response');
  expect((await readToEnd(response)).equals(Buffer.concat([bytes, Buffer.from('2000000')]))).toBe(true);
});
