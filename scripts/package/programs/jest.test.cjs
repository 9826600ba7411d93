// Run by Jest with its default settings. The test, and sockpeek, are then in one realm, and Node's modules in another.
/* eslint-disable @typescript-eslint/no-require-imports, @typescript-eslint/ban-ts-comment */
/* global afterEach, describe, expect, jest, test */
// @ts-nocheck Jest's types are not installed.
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const net = require('node:net');
const { PassThrough } = require('node:stream');
const { text } = require('node:stream/consumers');
const sockpeek = require('sockpeek');

const servers = [];
afterEach(() => {
  jest.useRealTimers();
  for (const server of servers.splice(0)) server.close();
});

async function connectTo(server) {
  servers.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return net.connect(server.address().port, '127.0.0.1');
}

async function connection() {
  const server = net.createServer({ pauseOnConnect: true });
  const client = (await connectTo(server)).resume();
  const [socket] = await once(server, 'connection');
  return { client, socket };
}

const errorOfNode = () => fs.promises.stat(`${__filename}.missing`).catch((error) => error);

test('the realms do differ', async () => {
  expect((await errorOfNode()) instanceof Error).toBe(false);
});

test('the addon loads', () => {
  expect(sockpeek.addonStatus()).toEqual({ loaded: true });
});

test.each([
  ['a Buffer', (string) => Buffer.from(string)],
  ["the test's Uint8Array", (string) => Uint8Array.from(Buffer.from(string))],
  ["Node's Uint8Array", (string) => new TextEncoder().encode(string)],
])('%s is taken as bytes', async (_, bytes) => {
  const { client, socket } = await connection();
  client.end('one two');
  expect(await sockpeek.peekUntil(socket, bytes(' '))).toEqual(Buffer.from('one '));
  const target = bytes('...');
  expect(await sockpeek.peekInto(socket, target)).toBe(3);
  expect([String(Buffer.from(target)), socket.bytesRead]).toEqual(['one', 0]);
  sockpeek.unread(socket, bytes('zero '));
  expect(await text(socket)).toBe('zero one two');

  for (const source of [bytes('ab'), [bytes('a'), bytes('b')], new Blob([bytes('ab')]).stream()]) {
    expect(String(await new sockpeek.Reader(source).readFull(2))).toBe('ab');
  }
});

test("sockpeek's errors are errors to the test", async () => {
  const { peek, SockpeekError } = sockpeek;
  await expect(peek('no stream', 1)).rejects.toThrow(TypeError);
  await expect(peek(new PassThrough(), -1)).rejects.toThrow(RangeError);
  await expect(peek(new PassThrough(), 1, { timeout: 1 })).rejects.toThrow(SockpeekError);
  const signal = AbortSignal.abort();
  await expect(peek(new PassThrough(), 1, { signal })).rejects.toMatchObject({ code: 'ABORT_ERR' });
});

test("Node's errors are passed on as they are", async () => {
  const error = await errorOfNode();
  const stream = new PassThrough().on('error', () => {});
  const peeking = sockpeek.peek(stream, 1);
  stream.destroy(error);
  await expect(peeking).rejects.toBe(error);

  const mux = sockpeek.createMux({ routes: [{ to: () => Promise.reject(error) }] });
  const failed = once(mux, 'connectionError');
  (await connectTo(mux)).on('error', () => {}).end('GET / HTTP/1.0\r\n\r\n');
  expect((await failed)[0]).toBe(error);
});

test('a handler that throws, with no listener for that, closes only its connection', async () => {
  const mux = sockpeek.createMux({ routes: [{ to: () => Promise.reject(new Error('failed')) }] });
  const client = await connectTo(mux);
  client.on('error', () => {}).end('GET / HTTP/1.0\r\n\r\n');
  await new Promise((resolve) => client.resume().on('close', resolve));
  expect(mux.listening).toBe(true);
});

test.each([
  ['the test', () => new Error('failed')],
  ['Node', errorOfNode],
])('a rewrite that throws an error of %s gives a 500', async (_, makeError) => {
  const error = await makeError();
  const server = http.createServer((_, res) => {
    sockpeek.rewriteResponse(res, () => Promise.reject(error));
    res.end('secret');
  });
  const client = await connectTo(server);
  client.write('GET / HTTP/1.0\r\n\r\n');
  expect(await text(client)).toMatch(/^HTTP\/1.1 500 /);
});

describe.each(['before', 'after'])('with fake timers turned on %s sockpeek loads', (when) => {
  function load() {
    jest.resetModules();
    if (when === 'before') jest.useFakeTimers();
    const library = require('sockpeek');
    if (when === 'after') jest.useFakeTimers();
    return library;
  }

  test('a peek waits for its bytes, and times out when the test advances the clock', async () => {
    const { peek } = load();
    const { client, socket } = await connection();
    const peeking = peek(socket, 5);
    client.write('hello');
    expect(String(await peeking)).toBe('hello');
    const late = expect(peek(socket, 6, { timeout: 60_000 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    await jest.advanceTimersByTimeAsync(60_000);
    await late;
    client.end();
    expect(await text(socket)).toBe('hello');
  });

  test('a mux serves a request', async () => {
    const to = http.createServer((_, res) => res.end('served'));
    const client = await connectTo(load().createMux({ routes: [{ protocol: 'http1', to }] }));
    client.write('GET / HTTP/1.0\r\n\r\n');
    expect(await text(client)).toMatch(/served$/);
  });
});
