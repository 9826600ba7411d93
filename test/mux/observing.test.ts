import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { EventEmitter, once } from 'node:events';
import net from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen, readToEnd, until } from '../support/sockets.js';
import { createMux } from './support/create-mux.js';
import { ask, connect, echoServer, get, hungUp, listenAlone, say, SSH, startMux } from './support/mux.js';

test('stats follow connections from their arrival to their end', async () => {
  const { mux, address } = await startMux({
    routes: [
      { host: 'server', to: echoServer() },
      { host: 'upstream', to: await listen(echoServer()) },
      { host: 'handler', to: (socket) => socket.pipe(socket) },
    ],
  });
  const before = mux.stats;
  const clients = ['server', 'upstream', 'handler', 'handler'].map((host) => connect(address, get(host)));
  const slow = connect(address, 'GET /');
  await Promise.all([...clients.map((client) => once(client, 'data')), hungUp(connect(address, SSH))]);
  await until(() => mux.stats.accepted === 6);
  const errors = { ...before.errors, 'no-route': 1 };
  expect(mux.stats).toEqual({ accepted: 6, undecided: 1, active: 4, routed: [1, 1, 2], errors });

  for (const client of [...clients, slow]) client.resume().end();
  await until(() => mux.stats.active + mux.stats.undecided === 0);
  expect(mux.stats).toMatchObject({ accepted: 6, routed: [1, 1, 2], errors: { ...errors, sniff: 1 } });
  expect(before).toMatchObject({ accepted: 0, routed: [0, 0, 0], errors: { sniff: 0, 'no-route': 0 } });
});

describe('diagnostics channels', () => {
  function listenTo(name) {
    const messages = new EventEmitter();
    const onMessage = (message) => messages.emit('message', message);
    subscribe(name, onMessage);
    onTestFinished(() => void unsubscribe(name, onMessage));
    return once(messages, 'message').then(([message]) => message);
  }

  test('tell of a routed connection', async () => {
    const [routed, to] = [listenTo('sockpeek.mux.route'), say('ok')];
    const { mux, address } = await startMux({ routes: [{ protocol: 'tls', to }, { to }] });
    const client = connect(address, SSH);
    await once(client, 'connect');
    const ends = { remoteAddress: '127.0.0.1', remotePort: client.localPort, localPort: address.port };
    const { mux: from, ...message } = await routed;
    expect(from).toBe(mux);
    expect(message).toMatchObject({ route: 1, target: to, sniffed: { protocol: 'ssh' }, ...ends });
  });

  test('tell of the end of a relay, with counts that leave out the PROXY header', async () => {
    const ended = listenTo('sockpeek.mux.relay.end');
    const reply = (socket) => readToEnd(socket).then(() => socket.end('12345'));
    const to = { ...(await listen(net.createServer({ allowHalfOpen: true }, reply))), proxyHeader: 2 };
    await readToEnd(connect((await startMux({ routes: [{ to }] })).address).end(SSH));
    const counts = { bytesFromClient: SSH.length, bytesToClient: 5 };
    expect(await ended).toMatchObject({
      route: 0,
      target: to,
      remoteAddress: '127.0.0.1',
      error: undefined,
      ...counts,
    });
  });

  test('and of a relay that failed', async () => {
    const ended = listenTo('sockpeek.mux.relay.end');
    const { address } = await startMux({ routes: [{ to: await listen(echoServer()) }] });
    const client = connect(address, SSH);
    await until(() => client.resume().bytesRead === SSH.length);
    client.resetAndDestroy();
    const counts = { bytesFromClient: SSH.length, bytesToClient: SSH.length };
    expect(await ended).toMatchObject({ remoteAddress: '127.0.0.1', error: { code: 'ECONNRESET' }, ...counts });
  });
});

describe("with no 'connectionError' listener", () => {
  const mine = new Error('mine');
  const fail = vi.fn().mockThrow(mine);

  function spyOnWarnings() {
    const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    return () => spy.mock.calls.map(([warning]) => warning);
  }

  test.each([
    ['a handler', { routes: [{ to: () => fail() }] }],
    ['choose', { routes: [{ choose: async () => fail() }] }],
    ["a server's listener", { routes: [{ to: net.createServer(fail) }] }],
    ['a matcher', { matchers: { fail }, routes: [{ to: say('') }] }],
  ])('the exceptions of %s become warnings, spaced out', async (_, options) => {
    const warnings = spyOnWarnings();
    const address = await listenAlone(createMux(options));
    const uptime = vi.spyOn(process, 'uptime').mockReturnValue(1);
    onTestFinished(() => uptime.mockRestore());
    for (let i = 0; i < 3; i++) await hungUp(connect(address, SSH));
    uptime.mockReturnValue(12);
    await hungUp(connect(address, SSH));
    expect(warnings()).toMatchObject([
      { code: 'SOCKPEEK_HANDLER_FAILED', cause: mine, message: 'A connection was closed by an exception: mine' },
      { message: expect.stringContaining('2 more') },
    ]);
  });

  test("a client's own failure is counted and not warned of", async () => {
    const warnings = spyOnWarnings();
    const mux = createMux({ routes: [{ protocol: 'http1', to: say('ok') }] });
    const address = await listenAlone(mux);
    await hungUp(connect(address, SSH));
    expect(await ask(address, get())).toBe('ok');
    expect([mux.stats.errors['no-route'], warnings()]).toEqual([1, []]);
  });

  test('and a listener takes the place of the warning', async () => {
    const warnings = spyOnWarnings();
    const { address, nextFailure } = await startMux({ routes: [{ to: () => fail() }] });
    connect(address, SSH);
    expect([(await nextFailure()).error, warnings()]).toEqual([mine, []]);
  });
});
