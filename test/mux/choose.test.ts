import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { expect, test, vi } from 'vitest';
import { encodeProxyHeader } from '../../lib/index.js';
import { forkReceiver, reportTo } from '../hand-off/support/children.js';
import { listen, readToEnd, turns, until, write } from '../support/sockets.js';
import { ask, askAndEnd, bodyOf, connect, deadUpstream, echoServer, get, hungUp } from './support/mux.js';
import { say, SSH, startMux } from './support/mux.js';

test('is told what was sniffed, the header, the opening and the addresses', async () => {
  const choose = vi.fn(({ opening }) => void opening.fill(0));
  const second = vi.fn().mockReturnValue(echoServer());
  const { address } = await startMux({ trustedProxies: ['127.0.0.1'], routes: [{ choose }, { choose: second }] });
  const [source, destination] = [
    { address: '192.0.2.7', port: 1 },
    { address: '192.0.2.8', port: 2 },
  ];
  const bytes = Buffer.concat([encodeProxyHeader({ source, destination }), Buffer.from(SSH)]);
  expect(await askAndEnd(address, bytes)).toBe(SSH);
  expect(choose).toHaveBeenCalledOnce();
  expect(second.mock.calls[0][0]).toEqual({
    sniffed: { protocol: 'ssh' },
    header: expect.objectContaining({ source, destination }),
    opening: Buffer.from(SSH),
    remoteAddress: '192.0.2.7',
    remotePort: 1,
    localAddress: '192.0.2.8',
    localPort: 2,
  });
});

test.each([
  ['at once', (target) => target],
  ['later', (target) => turns().then(() => target)],
])('gives any kind of target %s, or passes on', async (_, give) => {
  const child = forkReceiver();
  const tenants = new Map(
    Object.entries({
      server: net.createServer(say('server')),
      handler: say('handler'),
      upstream: await listen(net.createServer(say('upstream'))),
      array: [await deadUpstream(), say('array')],
      child,
      gone: null,
    }),
  );
  const routes = [{ protocol: 'http1', choose: ({ sniffed }) => give(tenants.get(sniffed.host)) }, { to: say('rest') }];
  const { address, failures } = await startMux({ routes });
  for (const host of ['server', 'handler', 'upstream', 'array']) expect(await ask(address, get(host))).toBe(host);
  expect(await reportTo(connect(address).end(get('child')))).toMatchObject({ detail: { host: 'child' } });
  expect([await ask(address, get('new')), await ask(address, get('gone'))]).toEqual(['rest', 'rest']);
  tenants.set('new', say('new'));
  expect(await ask(address, get('new'))).toBe('new');
  expect(failures).toEqual([]);
});

const mine = new Error('mine');

test.each([
  ['throws', vi.fn().mockThrow(mine), { reason: 'handler', error: mine }],
  ['rejects', () => Promise.reject(mine), { reason: 'handler', error: mine }],
  ['gives no target', () => 'localhost:80', { reason: 'handler', code: 'ERR_INVALID_ARG_TYPE' }],
  ['gives an empty array', async () => [], { reason: 'handler', code: 'ERR_INVALID_ARG_VALUE' }],
  ['passes on to no route', async () => undefined, { reason: 'no-route', code: 'ERR_SOCKPEEK_PROTOCOL' }],
])('one that %s closes that one connection', async (_, choose, expected) => {
  const { address, failures, nextFailure } = await startMux({
    routes: [
      { protocol: 'ssh', choose },
      { protocol: 'http1', to: say('ok') },
    ],
  });
  await hungUp(connect(address, SSH));
  expect(await nextFailure()).toMatchObject(expected);
  expect(await ask(address, get())).toBe('ok');
  expect(failures).toHaveLength(1);
});

/** A mux whose one client waits for a choice, which `answer` gives. */
async function pending(options = {}) {
  const answers = [];
  const started = await startMux({ ...options, routes: [{ choose: () => new Promise((give) => answers.push(give)) }] });
  const client = connect(started.address, SSH);
  await until(() => answers.length === 1);
  return { ...started, client, answer: answers[0] };
}

test('bytes and an end that come while it is pending reach the target', async () => {
  const { mux, client, answer } = await pending();
  expect(mux.stats).toMatchObject({ undecided: 1, active: 0 });
  await write(client, 'more');
  await once(client.end(), 'finish').then(() => turns());
  answer(await listen(echoServer()));
  expect(String(await readToEnd(client))).toBe(`${SSH}more`);
});

test.each([
  ['timeout', { timeout: 30, silentAfter: Infinity }, () => {}, 'sniff', 'ERR_SOCKPEEK_TIMEOUT'],
  ['maxUndecided', { maxUndecided: 1 }, ({ address }) => connect(address), 'evicted', 'ERR_SOCKPEEK_LIMIT'],
  ['close()', {}, ({ mux }) => mux.close(), 'shutdown', 'ERR_SOCKPEEK_CLOSED'],
])('%s applies while it is pending, and a late answer is ignored', async (_, options, act, reason, code) => {
  const started = await pending(options);
  act(started);
  await hungUp(started.client);
  const handler = vi.fn();
  started.answer(handler);
  await turns();
  expect(started.failures).toMatchObject([{ reason, code }]);
  expect(handler).not.toHaveBeenCalled();
});

test('a silent client leaves it time to answer', async () => {
  const choose = ({ sniffed, opening }) => Promise.resolve(say(`${sniffed.protocol} ${opening.length}`));
  expect(await ask((await startMux({ timeout: 20, routes: [{ choose }] })).address, undefined)).toBe('silent 0');
});

test('a server that it gives keeps its timeouts, also after a spell with no connection', async () => {
  const server = http.createServer({ headersTimeout: 50, connectionsCheckingInterval: 10 });
  const { mux, address } = await startMux({ routes: [{ choose: () => server }] });
  for (let i = 0; i < 2; i++) {
    const client = connect(address, 'GET / HTTP/1.1\r\nHost: a\r\nX-Slow: ');
    expect(String(await readToEnd(client))).toContain('408');
    await until(() => mux.stats.active === 0);
  }
});

test('a server that it gave is collected once it has no connection', async () => {
  const servers = [];
  function choose() {
    const server = http.createServer((_, res) => res.end('ok'));
    servers.push(new WeakRef(server));
    return server;
  }
  const { address } = await startMux({ routes: [{ choose }] });
  for (let i = 0; i < 10; i++) expect(bodyOf(await ask(address, get()))).toBe('ok');
  // Node's pool of parsers may still refer to the latest.
  await until(() => (gc(), servers.filter((server) => server.deref()).length <= 1));
});
