import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { mock } from 'node:test';
import sinon from '@sinonjs/fake-timers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { runScript } from '../support/programs.js';

const { setTimeout: realSetTimeout } = globalThis;
/** Node runs timers in the order that they are due, so all that were due sooner have run. */
const realWait = (delay) => new Promise((resolve) => realSetTimeout(resolve, delay));

/** Each turns its fakes on until the test ends, and gives the function that advances its clock. */
const tools = {
  vitest() {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    return (delay) => vi.advanceTimersByTime(delay);
  },
  Sinon() {
    // Node's own sockets stop when `nextTick` is faked.
    const clock = sinon.install({ toNotFake: ['nextTick'] });
    onTestFinished(() => void clock.uninstall());
    return (delay) => clock.tick(delay);
  },
  'node:test'() {
    mock.timers.enable();
    onTestFinished(() => mock.timers.reset());
    return (delay) => mock.timers.tick(delay);
  },
};

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

const cases = Object.keys(tools).flatMap((tool) => ['before', 'after'].map((when) => [tool, when]));

describe.for(cases)("with %s's fakes turned on %s sockpeek loads", ([tool, when]) => {
  const loaded = {};

  /** The module, loaded once for each case. */
  async function faked(path) {
    const load = () => (loaded[path] ??= (vi.resetModules(), import(path)));
    if (when === 'after') await load();
    const advance = tools[tool]();
    return { advance, ...(await load()) };
  }
  const timers = () => faked('../../lib/core/timers.js');
  const library = () => faked('../../lib/index.js');

  test('ticks, immediates and timeouts run in order, on a clock that moves', async () => {
    const { nextTick, queueMicrotask, setImmediate, setTimeout, now } = await timers();
    const start = now();
    const order = [];
    await new Promise((resolve) => {
      setImmediate((name) => (order.push(name), setTimeout(resolve, 5)), 'immediate');
      nextTick((name) => order.push(name), 'soon');
      queueMicrotask(() => order.push('soon'));
    });
    expect(order).toEqual(['soon', 'soon', 'immediate']);
    expect(now() - start).toBeGreaterThan(3);
  });

  test('an interval repeats until it is closed, and ignores the fake clock', async () => {
    const { setInterval, advance } = await timers();
    let count = 0;
    await new Promise((resolve) => {
      const interval = setInterval(() => ++count === 3 && resolve(interval.close()), 1);
      advance(100);
      expect(count).toBe(0);
    });
    await realWait(10);
    expect(count).toBe(3);
  });

  test.for(['setTimeout', 'setTimeLimit'])('%s starts again after it expired, but not once closed', async (name) => {
    const start = (await timers())[name];
    let count = 0;
    await new Promise((resolve) => {
      const timer = start(() => (++count === 1 ? timer.refresh() : resolve()), 1);
    });
    const closed = start(() => count++, 1);
    closed.close();
    closed.refresh().unref().ref();
    await realWait(10);
    expect(count).toBe(2);
  });

  test("a time limit expires once on the fake clock, and leaves the test's own timers alone", async () => {
    const { setTimeLimit, advance } = await timers();
    const events = [];
    const limit = setTimeLimit(() => events.push('limit'), 5);
    globalThis.setTimeout(() => events.push('own'), 1000);
    advance(4);
    limit.refresh();
    advance(4);
    expect(events).toEqual([]);
    advance(1);
    await realWait(15);
    limit.close();
    advance(1000);
    expect(events).toEqual(['limit', 'own']);
  });

  test('a peek waits for its bytes, and times out when the test advances the clock', async () => {
    const { peek, advance } = await library();
    const server = net.createServer();
    const client = net.connect(await listen(server), '127.0.0.1').resume();
    const [socket] = await once(server, 'connection');
    client.write('he');
    await peek(socket, 2);
    const rest = peek(socket, 5);
    client.write('llo');
    expect(String(await rest)).toBe('hello');

    const late = peek(socket, 6, { timeout: 3_600_000 });
    await realWait(1);
    advance(3_600_000);
    await expect(late).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    client.end();
    expect(await text(socket)).toBe('hello');
  });

  test('a mux serves a request, relays one, and routes a silent client', async () => {
    const { createMux } = await library();
    const answering = (body) => http.createServer((_, res) => res.end(body));
    const upstream = { host: '127.0.0.1', port: await listen(answering('relayed')) };
    const ask = async (mux, request) => {
      const client = net.connect(await listen(mux), '127.0.0.1');
      if (request) client.write(request);
      return text(client);
    };
    const request = 'GET / HTTP/1.0\r\n\r\n';
    expect(await ask(createMux({ routes: [{ protocol: 'http1', to: answering('served') }] }), request)).toMatch(
      /served$/,
    );
    expect(await ask(createMux({ routes: [{ protocol: 'http1', to: upstream }] }), request)).toMatch(/relayed$/);
    const routes = [{ protocol: 'silent', to: (socket) => socket.end('banner') }];
    expect(await ask(createMux({ silentAfter: 5, routes }))).toBe('banner');
  });
});

test('under fakes, a time limit that was met does not keep the process alive', async () => {
  const { stdout, stderr, code } = await runScript(`
    import { PassThrough } from 'node:stream';
    import { mock } from 'node:test';
    mock.timers.enable();
    const { peek } = await import('sockpeek');
    const stream = new PassThrough();
    const peeking = peek(stream, 2, { timeout: 3_600_000 });
    stream.write('ok');
    console.log(String(await peeking));`);
  expect([code, stdout], stderr).toEqual([0, 'ok\n']);
});
