import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import tls from 'node:tls';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { sha256 } from '../peek/support.js';
import { program, runProgram, uploadWithCurl } from '../support/programs.js';
import { listen, owned, readToEnd, turns, write } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { forkReceiver, forkWorker, order, reportTo } from '../hand-off/support/children.js';
import { createMux } from './support/create-mux.js';
import {
  ask,
  bodyOf,
  connect,
  echoServer,
  get,
  http2Body,
  httpsBody,
  hungUp,
  say,
  SSH,
  startMux,
} from './support/mux.js';

async function answer(req, res) {
  res.end(`${req.socket.encrypted ? 'tls' : 'plain'} ${req.httpVersion} ${sha256(await readToEnd(req))}`);
}

function closing(server) {
  onTestFinished(() => void server.close());
  return server;
}

function webRoutes() {
  return [
    { protocol: 'http1', to: closing(http.createServer(answer)) },
    { protocol: 'http2', to: closing(http2.createServer(answer)) },
    { protocol: 'tls', to: closing(http2.createSecureServer({ ...credentials, allowHTTP1: true }, answer)) },
  ];
}

test.for([
  ['http', '--http1.1', 'plain 1.1'],
  ['http', '--http2-prior-knowledge', 'plain 2.0'],
  ['https', '--http1.1', 'tls 1.1'],
  ['https', '--http2', 'tls 2.0'],
])('curl uploads over %s with %s', async ([scheme, flag, expected], context) => {
  const { address, failures } = await startMux({ routes: webRoutes() });
  const input = randomBytes(1 << 20);
  const result = await uploadWithCurl(context, `${scheme}://127.0.0.1:${address.port}/`, ['-k', flag], input);
  expect(result).toMatchObject({ stdout: `${expected} ${sha256(input)}`, stderr: '' });
  expect(failures).toEqual([]);
});

test("Node's own clients reach HTTP/1, HTTP/2 and TLS on one port", async () => {
  const { address } = await startMux({ routes: webRoutes() });
  const upload = randomBytes(300_000);
  expect(bodyOf(await ask(address, get()))).toBe(`plain 1.1 ${sha256('')}`);
  expect(await http2Body(connect(address), upload)).toBe(`plain 2.0 ${sha256(upload)}`);
  expect(await httpsBody(connect(address))).toBe(`tls 1.1 ${sha256('')}`);
});

test('a request that comes a byte at a time, and one pipelined behind it, are both served', async () => {
  const { address } = await startMux({ routes: webRoutes() });
  const client = connect(address);
  for (const byte of 'GET / HTTP/1.1\r\nHost: a\r') await write(client, byte).then(() => turns(1));
  client.write(`\n\r\n${get()}`);
  expect(String(await readToEnd(client)).match(/200 OK/g)).toHaveLength(2);
});

test.each(['ws', 'wss'])('a %s upgrade works', async (scheme) => {
  const server = closing(scheme === 'ws' ? http.createServer() : https.createServer(credentials));
  new WebSocketServer({ server }).on('connection', (ws) => ws.on('message', (data) => ws.send(data)));
  const { address } = await startMux({ routes: [{ to: server }] });
  const client = new WebSocket(`${scheme}://127.0.0.1:${address.port}`, { ca: credentials.cert });
  await once(client, 'open');
  const message = randomBytes(500_000);
  client.send(message);
  expect(sha256((await once(client, 'message'))[0])).toBe(sha256(message));
  client.close();
  await once(client, 'close');
});

test('a server gets the very socket that the mux accepted, with its own settings', async () => {
  const server = net.createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 7000,
    highWaterMark: 1234,
  });
  const { mux, address } = await startMux({ routes: [{ to: server }] });
  expect(mux).toBeInstanceOf(net.Server);
  const given = once(server, 'connection');
  const client = connect(address);
  const [accepted] = await once(mux, 'connection');
  const [noDelay, keepAlive] = [vi.spyOn(accepted, 'setNoDelay'), vi.spyOn(accepted, 'setKeepAlive')];
  client.end(SSH);
  const [socket] = await given;
  expect(socket).toBe(accepted);
  expect([noDelay.mock.calls, keepAlive.mock.calls]).toEqual([[[true]], [[true, 7000]]]);
  expect(socket).toMatchObject({ readableFlowing: null, readableHighWaterMark: 1234, writableHighWaterMark: 1234 });
  expect(String(await readToEnd(socket))).toBe(SSH);
  await turns();
  socket.end('still open');
  expect(String(await readToEnd(client))).toBe('still open');
});

test('a server that does not allow half-open ends with its client, even if the mux does', async () => {
  const to = net.createServer((socket) => socket.on('data', () => {}));
  const { address } = await startMux({ allowHalfOpen: true, routes: [{ to }] });
  expect(await readToEnd(connect(address).end(SSH))).toHaveLength(0);
});

test('a server with pauseOnConnect gets a paused socket', async () => {
  const to = net.createServer({ pauseOnConnect: true }, (socket) => say(`${socket.isPaused()}`)(socket));
  expect(await ask((await startMux({ routes: [{ to }] })).address, SSH)).toBe('true');
});

test("a server's maxConnections holds", async () => {
  const to = net.createServer((socket) => socket.pipe(socket));
  to.maxConnections = 1;
  const { address } = await startMux({ routes: [{ to }] });
  const first = connect(address, SSH);
  const [socket] = await once(to, 'connection');
  const [[dropped]] = await Promise.all([once(to, 'drop'), hungUp(connect(address, SSH))]);
  expect(dropped).toMatchObject({ remoteAddress: '127.0.0.1', localPort: address.port });
  first.resume().end();
  await once(socket, 'close');
  expect(String(await readToEnd(connect(address).end(SSH)))).toBe(SSH);
});

test("a server's maxConnections caps routed connections apart from its own", async () => {
  const to = Object.assign(echoServer(), { maxConnections: 2 });
  const addresses = [await listen(to), (await startMux({ routes: [{ to }] })).address];
  for (const address of [...addresses, ...addresses]) {
    const client = connect(address, SSH);
    await Promise.race([once(client, 'data'), hungUp(client)]);
    expect(client.bytesRead).toBe(SSH.length);
  }
  expect(await promisify(to.getConnections).call(to)).toBe(4);
});

test('a maxConnections of 0 means what it does to a server that listens', async () => {
  const to = Object.assign(net.createServer(say('served')), { maxConnections: 0, blockList: null });
  const isServed = async (address) => {
    const client = connect(address, SSH);
    await hungUp(client);
    return client.bytesRead > 0;
  };
  expect(await isServed((await startMux({ routes: [{ to }] })).address)).toBe(await isServed(await listen(to)));
});

test.each(['net', 'http'])('a socket that a %s server passes on with child.send is no longer counted', async (kind) => {
  const child = forkReceiver();
  const servers = [];
  const passOn = (socket) => (servers.push(socket.server), child.send('passed', socket));
  const to =
    kind === 'net' ? net.createServer(passOn) : http.createServer().on('upgrade', (_, socket) => passOn(socket));
  to.maxConnections = 1;
  const { mux, address } = await startMux({ routes: [{ to }] });
  for (let i = 0; i < 2; i++) {
    const client = connect(address, 'GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: a\r\n\r\n');
    expect(String(await readToEnd(client))).toBe('passed');
    client.end();
    await order(child, 'twice');
  }
  expect(servers.map((server) => server === to)).toEqual([true, true]);
  await Promise.all([once(mux.close(), 'close'), once(to.close(), 'close')]);
});

test("a server's blockList holds", async () => {
  const to = Object.assign(net.createServer(say('served')), { blockList: new net.BlockList() });
  const { address } = await startMux({ routes: [{ to }] });
  expect(await ask(address, SSH)).toBe('served');
  to.blockList.addAddress('127.0.0.1');
  const client = connect(address, SSH);
  await hungUp(client);
  expect(client.bytesRead).toBe(0);
});

test.each(['http', 'https'])('an %s server that never listened times slow clients out', async (scheme) => {
  const options = { ...credentials, headersTimeout: 50, connectionsCheckingInterval: 10 };
  const server = closing((scheme === 'http' ? http : https).createServer(options));
  const onListening = vi.fn();
  server.on('listening', onListening);
  const { address } = await startMux({ routes: [{ to: server }] });
  const client = scheme === 'http' ? connect(address) : owned(tls.connect({ ...address, ca: credentials.cert }));
  client.write('GET / HTTP/1.1\r\nHost: a\r\nX-Slow: ');
  expect(String(await readToEnd(client))).toContain('408');
  expect(onListening).not.toHaveBeenCalled();
});

test("an HTTP server's closeAllConnections reaches routed connections and its own", async () => {
  const server = http.createServer();
  const { address } = await startMux({ routes: [{ to: server }] });
  const routed = connect(address, get());
  await once(server, 'request');
  const direct = connect(await listen(server), get());
  await once(server, 'request');
  server.closeAllConnections();
  await Promise.all([hungUp(routed), hungUp(direct)]);
  expect(routed.bytesRead + direct.bytesRead).toBe(0);
});

test('a mux can route what a TLS server has decrypted', async () => {
  const inner = createMux({ routes: [{ protocol: 'ssh', to: say('ssh') }, ...webRoutes()] });
  const terminator = tls.createServer(credentials, (socket) => inner.emit('connection', socket));
  const { address } = await startMux({ routes: [{ protocol: 'tls', to: terminator }] });
  expect(await httpsBody(connect(address))).toBe(`tls 1.1 ${sha256('')}`);
  const client = owned(tls.connect({ ...address, ca: credentials.cert }));
  client.write(SSH);
  expect(String(await readToEnd(client))).toBe('ssh');
});

test('a burst reaches a child and a cluster worker whole, with what was sniffed', async () => {
  const [child, worker] = [forkReceiver(), forkWorker()];
  const routes = [
    { protocol: 'ssh', to: child },
    { protocol: 'http1', to: worker },
  ];
  const { mux, address, failures } = await startMux({ routes });
  const kinds = [
    [SSH, { pid: child.pid, detail: { protocol: 'ssh' } }],
    [get('a'), { pid: worker.process.pid, detail: { protocol: 'http1', method: 'GET', target: '/', host: 'a' } }],
  ];
  const clients = Array.from({ length: 120 }, async (_, i) => {
    const [opening, expected] = kinds[i % 2];
    const payload = Buffer.concat([Buffer.from(opening), randomBytes(i * i * 20)]);
    expect(await reportTo(connect(address).end(payload))).toMatchObject({ hash: sha256(payload), ...expected });
  });
  await Promise.all(clients);
  expect(failures).toEqual([]);
  await once(mux.close(), 'close');
});

test.each(['tcp4', 'unix'])('a route relays to a %s upstream, with a half-close', async (kind) => {
  const upstream = net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
  const { mux, address, failures } = await startMux({ routes: [{ to: await listen(upstream, kind) }] });
  const payload = Buffer.concat([Buffer.from(SSH), randomBytes(2 << 20)]);
  const client = connect(address, payload);
  // A named pipe has no half-close.
  if (kind === 'unix' && process.platform === 'win32') {
    client.on('data', () => client.bytesRead === payload.length && client.end());
  } else {
    client.end();
  }
  expect(sha256(await readToEnd(client))).toBe(sha256(payload));
  await once(mux.close(), 'close');
  expect(failures).toEqual([]);
});

test("TLS passes through by name, and a silent client hears the upstream's banner", async () => {
  const secure = await listen(https.createServer(credentials, (req, res) => res.end(req.socket.servername)));
  const routes = [
    { servername: 'localhost', to: secure },
    { protocol: 'silent', to: await listen(net.createServer(say('220 ready'))) },
  ];
  expect(await httpsBody(connect((await startMux({ routes })).address))).toBe('localhost');
  expect(await ask((await startMux({ routes, silentAfter: 10 })).address, undefined)).toBe('220 ready');
});

test.for([true, false])('keepAlive: %s holds for both connections of a relay', async (keepAlive, context) => {
  const ss = program(context, 'ss');
  const to = await listen(echoServer());
  const { address } = await startMux({ keepAlive, keepAliveInitialDelay: 30_000, routes: [{ to }] });
  await once(connect(address, SSH), 'data');
  const filter = `( sport = :${address.port} or dport = :${to.port} )`;
  const sockets = async () => (await runProgram(ss, ['-tnoH', 'state', 'established', filter])).stdout;
  context.skip(!(await sockets()).includes(`:${to.port}`), 'this kernel does not list its sockets');
  // The retransmission timer is shown in its place until the last bytes are acknowledged.
  await expect.poll(sockets, { timeout: 30_000 }).not.toContain('timer:(on');
  expect((await sockets()).match(/keepalive,\d+sec/g) ?? []).toHaveLength(keepAlive ? 2 : 0);
});

test.each([
  ['a server', () => http.createServer((_, res) => res.end('ok'))],
  ['an upstream', () => listen(http.createServer((_, res) => res.end('ok')))],
])('a stream that is no socket reaches %s', async (_, make) => {
  const mux = createMux({ keepAlive: true, routes: [{ host: 'localhost', to: await make() }] });
  const [request, response] = [new PassThrough(), new PassThrough()];
  mux.emit('connection', owned(Duplex.from({ readable: request, writable: response })));
  request.write(get());
  expect(bodyOf(await readToEnd(response))).toBe('ok');
});
