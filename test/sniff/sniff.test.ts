import net from 'node:net';
import { PassThrough } from 'node:stream';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { available, parseClientHello, sniff, SockpeekError, unread } from '../../lib/index.js';
import { needsAddon } from '../support/addon.js';
import { bytesOf, openings, postQuantumMessage, records } from '../support/openings.js';
import { listen, owned, readToEnd, socketPair, turns, write } from '../support/sockets.js';
import { credentials, tlsPair } from '../support/tls.js';
import { offsets } from './support/drive.js';
import { arrived, sendCut } from './support/send.js';

const REQUEST = 'GET / HTTP/1.1\r\nHost: a.test\r\n\r\n';
const hello = records(postQuantumMessage());

async function expectStillThere({ socket, peer }, bytes) {
  peer.end();
  expect(await readToEnd(socket)).toEqual(bytesOf(bytes));
}

test.for(openings)('%s, sent in pieces, is recognised and left unread', async ([, bytes, verdict]) => {
  const pair = await socketPair();
  const cuts = offsets(bytes).filter((at) => at < 12 || at % 97 === 0);
  const [sniffed] = await Promise.all([sniff(pair.socket), sendCut(pair.peer, bytes, cuts)]);
  expect(sniffed).toStrictEqual(verdict);
  await expectStillThere(pair, bytes);
});

test('the bytes stay in the kernel', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair({ pauseOnConnect: false });
  await Promise.all([sniff(socket, { kernelOnly: true }), sendCut(peer, hello, [1000])]);
  await turns();
  expect([socket.readableLength, available(socket)]).toEqual([0, hello.length]);
});

test('kernelOnly refuses a stream that is no socket', async () => {
  const sniffed = sniff(new PassThrough().end(REQUEST), { kernelOnly: true });
  await expect(sniffed).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_NOT_IN_KERNEL' });
});

test('a TLS server completes its handshake on a sniffed socket', async () => {
  const secure = tls.createServer(credentials, (socket) => socket.end('hi'));
  let sniffed;
  const front = net.createServer(async (socket) => {
    sniffed = await sniff(socket);
    secure.emit('connection', socket);
  });
  const options = { ca: credentials.cert, servername: 'a.example.test', ALPNProtocols: ['x', 'h2'] };
  const client = owned(tls.connect({ ...(await listen(front)), ...options }));
  expect(String(await readToEnd(client))).toBe('hi');
  expect(sniffed).toEqual({ protocol: 'tls', servername: 'a.example.test', alpn: ['x', 'h2'] });
});

test('a TLSSocket is judged by its plaintext', async () => {
  const { socket, peer } = await tlsPair();
  peer.write(REQUEST);
  expect(await sniff(socket)).toMatchObject({ protocol: 'http1', host: 'a.test' });
});

test('bytes that are put back during the wait are judged from their start', async () => {
  const { socket, peer } = await socketPair();
  await write(peer, 'GET /path');
  await arrived(socket, 9);
  const sniffed = sniff(socket);
  await turns();
  unread(socket, bytesOf('SSH-2.0-'));
  expect(await sniffed).toEqual({ protocol: 'ssh' });
});

describe('no verdict from the bytes', () => {
  test('no byte before the deadline is silent, and the socket can be sniffed again', async () => {
    const { socket, peer } = await socketPair();
    expect(await sniff(socket, { timeout: 5 })).toEqual({ protocol: 'silent' });
    peer.write(REQUEST);
    expect((await sniff(socket)).protocol).toBe('http1');
  });

  test('a deadline that falls mid-way is a timeout', async () => {
    const pair = await socketPair();
    await write(pair.peer, hello.subarray(0, 100));
    await arrived(pair.socket, 100);
    await expect(sniff(pair.socket, { timeout: 5 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    await expectStillThere(pair, hello.subarray(0, 100));
  });

  test.for([
    ['before any byte', '', 'ERR_SOCKPEEK_CLOSED'],
    ['mid-way', 'GET / HT', 'ERR_SOCKPEEK_UNEXPECTED_EOF'],
    ['inside a TLS record', hello.subarray(0, 100), 'ERR_SOCKPEEK_UNEXPECTED_EOF'],
  ])('an end %s has its own code', async ([, bytes, code]) => {
    const { socket, peer } = await socketPair();
    const sniffed = sniff(socket);
    peer.end(bytes);
    await expect(sniffed).rejects.toMatchObject({ code });
    expect(await readToEnd(socket)).toEqual(bytesOf(bytes));
  });

  test('a reset rejects with the error of the socket', async () => {
    const { socket, peer } = await socketPair();
    const sniffed = sniff(socket);
    peer.resetAndDestroy();
    await expect(sniffed).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('a stream destroyed with the timeout of another call is not silent', async () => {
    const error = new SockpeekError('ERR_SOCKPEEK_TIMEOUT', 'Timed out');
    const source = new PassThrough();
    const sniffed = sniff(source);
    source.destroy(error);
    await expect(sniffed).rejects.toBe(error);
  });

  test('an abort before any byte is not silent', async () => {
    const { socket } = await socketPair();
    const controller = new AbortController();
    const sniffed = sniff(socket, { signal: controller.signal });
    controller.abort('why');
    await expect(sniffed).rejects.toMatchObject({ code: 'ABORT_ERR', cause: 'why' });
  });

  test('a head with no end stops at 64 KiB', async () => {
    const pair = await socketPair();
    const bytes = 'GET /'.padEnd(64 * 1024, 'a');
    pair.peer.write(bytes);
    await expect(sniff(pair.socket)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_LIMIT' });
    await expectStillThere(pair, bytes);
  });
});

describe('matchers', () => {
  const sniffText = (text, options) => sniff(new PassThrough().end(bytesOf(text)), options);
  const magic = (bytes) => bytes[0] === 0xca && (bytes.length < 3 ? 'more' : { version: bytes[2] });

  test('name their protocol, and add details that cannot rename it', async () => {
    expect(await sniffText('x', { matchers: { any: () => true } })).toEqual({ protocol: 'any' });
    const matchers = { own: () => ({ protocol: 'tls', size: 1 }) };
    expect(await sniffText('x', { matchers })).toEqual({ protocol: 'own', size: 1 });
  });

  test('are waited for in order, before the built-in ones', async () => {
    const { socket, peer } = await socketPair();
    const matchers = { magic, slow: (bytes) => bytes.length > 4 || 'more', eager: () => true };
    const [sniffed] = await Promise.all([sniff(socket, { matchers }), sendCut(peer, bytesOf('\x05\x01\0ab'), [1, 3])]);
    expect(sniffed).toEqual({ protocol: 'slow' });
  });

  test('leave the rest to the built-in ones', async () => {
    expect(await sniffText('\xca\0\x07', { matchers: { magic } })).toEqual({ protocol: 'magic', version: 7 });
    expect((await sniffText(REQUEST, { matchers: { magic } })).protocol).toBe('http1');
  });

  test('that still want more at the end give way to a later match, and otherwise mean it was cut short', async () => {
    const matchers = { never: () => 'more' };
    expect((await sniffText(REQUEST, { matchers })).protocol).toBe('http1');
    await expect(sniffText('\x01', { matchers })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_UNEXPECTED_EOF' });
  });

  test('that never decide stop at the limit, and see no more than it', async () => {
    const seen = [];
    const matchers = { never: (bytes) => (seen.push(bytes.length), 'more') };
    await expect(sniffText(REQUEST, { matchers, limit: 10 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_LIMIT' });
    expect(Math.max(...seen)).toBe(10);
  });

  test('can be parseClientHello', async () => {
    const sniffed = await sniffText(hello, { matchers: { hello: parseClientHello } });
    expect(sniffed).toEqual({ protocol: 'hello', ...parseClientHello(hello) });
  });

  test('reach no bytes of another connection, then or later', async () => {
    await sniffText(`GET /${'secret'.repeat(20)} HTTP/1.1\n\n`);
    const { socket, peer } = await socketPair();
    const kept = [];
    const matchers = { keep: (bytes) => (kept.push(bytes), bytes.length === 5 || 'more') };
    await Promise.all([sniff(socket, { matchers }), sendCut(peer, bytesOf('12345'), [2, 3, 4])]);
    await sniffText(`GET /${'secret'.repeat(20)} HTTP/1.1\n\n`);
    expect(String(kept.at(-1))).toBe('12345');
    for (const { buffer } of kept) expect(Buffer.from(buffer).toString()).toMatch(/^[1-5]+\0*$/);
  });

  test('that write to their bytes change neither the verdict nor the stream', async () => {
    const source = new PassThrough().end(REQUEST);
    const matchers = { vandal: (bytes) => (bytes.fill(0), false) };
    expect((await sniff(source, { matchers })).protocol).toBe('http1');
    expect(String(await readToEnd(source))).toBe(REQUEST);
  });

  test('that throw reject the call, and leave the bytes', async () => {
    const pair = await socketPair();
    const error = new Error('from the matcher');
    const broken = () => {
      throw error;
    };
    pair.peer.write(REQUEST);
    await expect(sniff(pair.socket, { matchers: { broken } })).rejects.toBe(error);
    await expectStillThere(pair, REQUEST);
  });

  test.for([[() => {}], [() => null], [() => 4], [() => 'yes'], [async () => false]])(
    'like %s are refused',
    async ([bad]) => {
      await expect(sniffText('x', { matchers: { bad } })).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_VALUE' });
    },
  );
});

test.for([
  [null, 'ERR_INVALID_ARG_TYPE'],
  [{ timeout: -1 }, 'ERR_OUT_OF_RANGE'],
  [{ timeout: null }, 'ERR_INVALID_ARG_TYPE'],
  [{ limit: 0 }, 'ERR_OUT_OF_RANGE'],
  [{ limit: '1' }, 'ERR_INVALID_ARG_TYPE'],
  [{ signal: {} }, 'ERR_INVALID_ARG_TYPE'],
  [{ matchers: null }, 'ERR_INVALID_ARG_TYPE'],
  [{ matchers: [() => true] }, 'ERR_INVALID_ARG_TYPE'],
  [{ matchers: () => true }, 'ERR_INVALID_ARG_TYPE'],
  [{ matchers: new Map() }, 'ERR_INVALID_ARG_TYPE'],
  [{ matchers: { a: true } }, 'ERR_INVALID_ARG_TYPE'],
  [{ matchers: { tls: () => true } }, 'ERR_INVALID_ARG_VALUE'],
])('the options %o are refused', async ([options, code]) => {
  await expect(sniff(new PassThrough(), options)).rejects.toMatchObject({ code });
});

test('a source that is no stream is refused', async () => {
  await expect(sniff({})).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
});
