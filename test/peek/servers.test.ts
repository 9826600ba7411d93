// After a peek, Node's own servers take the socket as usual.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { text as bodyOf } from 'node:stream/consumers';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { peek } from '../../lib/index.js';
import { program, runProgram, uploadWithCurl } from '../support/programs.js';
import { listen, owned, readToEnd } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { sha256 } from './support.js';

const upload = randomBytes(300_000);
const ca = credentials.cert;
const answerWithHash = async (request, response) => response.end(sha256(await readToEnd(request)));

async function post(module, address) {
  const [response] = await once(module.request({ ...address, ca, method: 'POST' }).end(upload), 'response');
  return bodyOf(response);
}

function postHttp2(scheme, { host, port }) {
  const session = http2.connect(`${scheme}://${host}:${port}`, { ca });
  onTestFinished(() => session.destroy());
  return bodyOf(
    session
      .on('error', () => {})
      .request({ ':method': 'POST' })
      .end(upload),
  );
}

const kinds = {
  http: [() => http.createServer(answerWithHash), (address) => post(http, address)],
  https: [() => https.createServer(credentials, answerWithHash), (address) => post(https, address)],
  http2: [() => http2.createServer(answerWithHash), (address) => postHttp2('http', address)],
  'secure http2': [() => http2.createSecureServer(credentials, answerWithHash), (to) => postHttp2('https', to)],
  tls: [
    () =>
      tls.createServer(credentials, (socket) => answerWithHash(Object.assign(socket, { allowHalfOpen: true }), socket)),
    (address) => bodyOf(owned(tls.connect({ ...address, ca, allowHalfOpen: true })).end(upload)),
  ],
};

/** Listens in front of `target`, and gives the address and the first bytes of each connection. */
async function inFrontOf(target, { pauseOnConnect = false, kernelOnly = false } = {}) {
  const heads = [];
  const server = net.createServer({ pauseOnConnect, allowHalfOpen: true }, async (socket) => {
    heads.push((await peek(socket, 3, { kernelOnly })).toString('latin1'));
    target.emit('connection', socket);
    if (socket.isPaused()) socket.resume();
  });
  return { address: await listen(server), heads };
}

describe.for(['an ordinary handler', 'pauseOnConnect', 'kernelOnly'])('peeked in %s', (mode) => {
  test.for(Object.keys(kinds))('a request to a %s server completes', async (kind, context) => {
    context.skip(mode === 'kernelOnly' && Boolean(process.env.SOCKPEEK_NO_ADDON), 'kernelOnly needs the addon');
    const [createServer, request] = kinds[kind];
    const { address, heads } = await inFrontOf(createServer(), { [mode]: true });
    expect(await request(address)).toBe(sha256(upload));
    expect(heads).toEqual([{ http: 'POS', http2: 'PRI' }[kind] ?? '\x16\x03\x01']);
  });
});

test("a peek in an HTTP server's own 'connection' event leaves its requests whole", async (context) => {
  context.skip(Boolean(process.env.SOCKPEEK_NO_ADDON), 'without the addon, the HTTP parser takes the bytes first');
  const server = http.createServer(answerWithHash);
  const head = once(server, 'connection').then(([socket]) => peek(socket, 4));
  expect(await post(http, await listen(server))).toBe(sha256(upload));
  expect(String(await head)).toBe('POST');
});

test.for([
  ['http', 'POS', []],
  ['http2', 'PRI', ['--http2-prior-knowledge']],
  ['https', '\x16\x03\x01', ['--insecure']],
])('curl is served by %s after a peek', async ([kind, head, flags], context) => {
  const { address, heads } = await inFrontOf(kinds[kind][0]());
  const url = `${kind === 'https' ? 'https' : 'http'}://127.0.0.1:${address.port}/`;
  const { stdout } = await uploadWithCurl(context, url, flags, upload);
  expect([stdout, heads]).toEqual([sha256(upload), [head]]);
});

test('openssl s_client is peeked at beneath TLS and above it', async (context) => {
  const openssl = program(context, 'openssl');
  const target = tls.createServer(credentials, async (socket) => socket.end(`saw ${await peek(socket, 5)}`));
  const { address, heads } = await inFrontOf(target);
  const args = ['s_client', '-quiet', '-connect', `127.0.0.1:${address.port}`];
  const { stdout } = await runProgram(openssl, args, { input: 'hello world' });
  expect([stdout, heads]).toEqual(['saw hello', ['\x16\x03\x01']]);
});

test('a request that was peeked at and never read does not block the next on its connection', async () => {
  const server = http.createServer(async (request, response) => response.end(await peek(request, 4)));
  const address = await listen(server);
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  let connections = 0;
  server.on('connection', () => connections++);
  for (const head of ['one.', 'two.']) {
    const request = http.request({ ...address, agent, method: 'POST' }).end(head.padEnd(500_000));
    expect(await bodyOf((await once(request, 'response'))[0])).toBe(head);
  }
  expect(connections).toBe(1);
});
