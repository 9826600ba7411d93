import { constants } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { listen, owned, readToEnd, until } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { createMux } from './support/create-mux.js';
import { clientHello, get, hungUp, say, SSH } from './support/mux.js';

const identity = { ...credentials, ALPNProtocols: ['ssh', 'http/1.1'] };

const fronts = {
  'a TLS server': (mux) => tls.createServer(identity, (socket) => mux.emit('connection', socket)),
  'a TLSSocket still in its handshake': (mux) =>
    net.createServer((socket) => mux.emit('connection', new tls.TLSSocket(socket, { ...identity, isServer: true }))),
};

async function behindTls(routes, front = fronts['a TLS server']) {
  const mux = createMux({ routes, timeout: Infinity });
  const address = await listen(front(mux));
  const open = (options) => owned(tls.connect({ ...address, rejectUnauthorized: false, ...options }));
  async function ask(options, bytes = undefined) {
    const client = open(options);
    if (bytes !== undefined) client.write(bytes);
    return String(await readToEnd(client));
  }
  return { mux, open, ask };
}

test.each(Object.keys(fronts))('behind %s, servername and alpn match what was negotiated', async (front) => {
  const routes = [
    { servername: '*.a.test', alpn: 'ssh', to: say('both') },
    { servername: '*.a.test', to: say('name') },
    { alpn: 'http/1.1', to: say('alpn') },
    { protocol: 'http1', to: say('decrypted') },
  ];
  const { ask } = await behindTls(routes, fronts[front]);
  expect(await ask({ servername: 'X.a.test', ALPNProtocols: ['ssh'] }, SSH)).toBe('both');
  expect(await ask({ servername: 'x.a.test' }, SSH)).toBe('name');
  expect(await ask({ ALPNProtocols: ['http/1.1'] }, SSH)).toBe('alpn');
  // It offers http/1.1, but the server selects ssh.
  expect(await ask({ ALPNProtocols: ['http/1.1', 'ssh'] }, get())).toBe('decrypted');
});

test.each(Object.keys(fronts))('behind %s, an upstream that speaks first needs no byte', async (front) => {
  const routes = [
    { servername: 'mail.test', to: await listen(net.createServer(say('220 ready'))) },
    { to: net.createServer(say('rest')) },
  ];
  const { ask } = await behindTls(routes, fronts[front]);
  expect([await ask({ servername: 'mail.test' }), await ask({})]).toEqual(['220 ready', 'rest']);
});

test('a server hears the end of a client that ended, with no byte, while choose was pending', async () => {
  const to = net.createServer({ allowHalfOpen: true }, (socket) => socket.on('end', () => socket.end('heard')));
  const mux = createMux({
    silentAfter: 1,
    routes: [{ choose: () => (client.end(), once(socket, 'end').then(() => to)) }],
  });
  const front = tls.createServer({ ...credentials, allowHalfOpen: true });
  const client = owned(tls.connect({ ...(await listen(front)), rejectUnauthorized: false }));
  const [socket] = await once(front, 'secureConnection');
  mux.emit('connection', socket);
  expect(String(await readToEnd(client))).toBe('heard');
  await until(() => mux.stats.active === 0);
});

test('a TLS 1.2 client that comes back is routed by its name, if the server gives no tickets', async () => {
  const options = { ...identity, secureOptions: constants.SSL_OP_NO_TICKET };
  const front = (mux) => tls.createServer(options, (socket) => mux.emit('connection', socket));
  const { open, ask } = await behindTls([{ servername: 'a.test', to: say('named') }, { to: say('rest') }], front);
  const named = { servername: 'a.test', maxVersion: 'TLSv1.2' };
  const first = open(named);
  await once(first, 'secureConnect');
  expect(await ask({ ...named, session: first.getSession() }, SSH)).toBe('named');
});

test('disposing of a mux that never listened ends its idle HTTP connections', async () => {
  const { mux, open } = await behindTls([{ to: http.createServer({ keepAliveTimeout: 0 }, (_, res) => res.end()) }]);
  const client = open().on('error', () => {});
  client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await once(client, 'data');
  await Promise.all([mux[Symbol.asyncDispose](), hungUp(client)]);
});

test("a route with protocol 'tls' asks about TLS inside TLS", async () => {
  const { ask } = await behindTls([
    { protocol: 'tls', servername: 'inner.test', to: say('inner') },
    { to: say('rest') },
  ]);
  expect(await ask({ servername: 'outer.test' }, await clientHello({ servername: 'inner.test' }))).toBe('inner');
  expect(await ask({ servername: 'inner.test' }, SSH)).toBe('rest');
});

test('choose and the error for no route are told the negotiated name', async () => {
  const choose = ({ negotiated }) => negotiated.alpn && say(JSON.stringify(negotiated));
  const { mux, open, ask } = await behindTls([{ choose }]);
  expect(await ask({ servername: 'a.test', ALPNProtocols: ['ssh'] }, SSH)).toBe('{"servername":"a.test","alpn":"ssh"}');
  const client = open({ servername: 'b.test' }).on('error', () => {});
  client.write(SSH);
  const [[error]] = await Promise.all([once(mux, 'connectionError'), hungUp(client)]);
  expect(error.message).toBe('No route fits protocol "ssh" for "b.test"');
});
