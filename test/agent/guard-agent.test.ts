// The server runs in this process. Its writes and closes reach the kernel at once, so until a test waits for I/O the
// client is in the position of one whose event loop is blocked.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import KeepAliveAgent from 'agentkeepalive';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { guardAgent, probe } from '../../lib/index.js';
import { needsAddon } from '../support/addon.js';
import { runScript } from '../support/programs.js';
import { listen, owned, readToEnd, turns, until } from '../support/sockets.js';
import { credentials } from '../support/tls.js';

const TIMED_OUT = 'HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n';

const kinds = {
  'http.Agent': [http, http.Agent],
  'https.Agent': [https, https.Agent],
  agentkeepalive: [http, KeepAliveAgent],
  "agentkeepalive's HttpsAgent": [https, KeepAliveAgent.HttpsAgent],
};

/** Blocks until the kernel has told the client's socket, which on loopback is at once or nearly so. */
function blockUntil(socket, conditions) {
  const deadline = Date.now() + 30_000;
  while (!conditions.includes(probe(socket))) if (Date.now() > deadline) throw new Error(`Never ${conditions}`);
}

/** An agent and a server that answers with the path and the body. `ends` has the server's end of each connection. */
async function setUp(kind = 'http.Agent', options = {}) {
  const [protocol, Agent] = kinds[kind];
  const paths = [];
  const server = protocol.createServer({ ...credentials, keepAliveTimeout: 0 }, async (req, res) => {
    paths.push(req.url);
    res.end(req.url + (await readToEnd(req)));
  });
  const ends = [];
  server.on(protocol === https ? 'secureConnection' : 'connection', (socket) => ends.push(socket));
  const address = await listen(server);
  const agent = new Agent({ keepAlive: true, ca: credentials.cert, servername: 'localhost', ...options });
  onTestFinished(() => agent.destroy());

  const start = (path = '/', body = '') => protocol.request({ ...address, agent, path, method: 'POST' }).end(body);
  const send = async (path, body) => {
    const [res] = await once(start(path, body), 'response');
    return String(await readToEnd(res));
  };
  const free = () => Object.values(agent.freeSockets).flat();
  const fill = async (count = 1) => {
    await Promise.all(Array.from({ length: count }, () => send()));
    await until(() => free().length === count);
    paths.length = 0;
  };
  const closeAll = () => {
    for (const end of ends) end.destroy();
    for (const socket of free()) blockUntil(socket, ['closed']);
  };
  return { agent, ends, paths, start, send, free, fill, closeAll };
}

describe('with the addon', () => {
  beforeEach(needsAddon);

  describe.each(Object.keys(kinds))('a guarded %s', (kind) => {
    test('leaves every connection that the server closed while the event loop was blocked', async () => {
      const { agent, paths, send, fill, closeAll } = await setUp(kind);
      guardAgent(agent);
      await fill(3);
      closeAll();
      expect(await send('/a', 'body')).toBe('/abody');
      expect(paths).toEqual(['/a']);
      await until(() => agent.totalSocketCount === 1);
    });

    test('goes on using a healthy connection, and leaves no listener on it', async () => {
      const { agent, ends, send, fill, free } = await setUp(kind);
      guardAgent(agent);
      await fill();
      const listeners = free()[0].listenerCount('error');
      for (let i = 0; i < 3; i++) await fill();
      expect([ends.length, free()[0].listenerCount('error')]).toEqual([1, listeners]);
      expect(await send('/a')).toBe('/a');
    });

    test.each(['is still in the kernel', 'Node has read'])('leaves one with a stray 408 that %s', async (where) => {
      const { agent, ends, send, fill, free } = await setUp(kind);
      guardAgent(agent);
      await fill();
      const [socket] = free();
      const { bytesRead } = socket;
      ends[0].write(TIMED_OUT);
      if (where === 'Node has read') await until(() => socket.destroyed || socket.bytesRead > bytesRead);
      else blockUntil(socket, ['data']);
      expect([await send('/a'), ends.length]).toEqual(['/a', 2]);
    });

    test.each([[{ maxSockets: 2 }], [{ maxTotalSockets: 2 }]])(
      'keeps to %o, and to the order of requests',
      async (limit) => {
        const { agent, start, fill, closeAll } = await setUp(kind, limit);
        guardAgent(agent);
        await fill(2);
        closeAll();
        const order = [];
        let most = 0;
        const answered = [0, 1, 2, 3, 4].map(async (i) => {
          const req = start().on('socket', () => (order.push(i), (most = Math.max(most, agent.totalSocketCount))));
          await readToEnd((await once(req, 'response'))[0]);
        });
        await Promise.all(answered);
        expect([order, most]).toEqual([[0, 1, 2, 3, 4], 2]);
      },
    );

    test('checks a connection that goes straight to a request in the queue', async () => {
      const { agent, ends, start, send } = await setUp(kind, { maxSockets: 1 });
      const first = start().on('response', (res) => {
        res.resume().on('end', () => (ends[0].destroy(), blockUntil(first.socket, ['closed'])));
      });
      const second = send('/b');
      // Both requests are older than the guard.
      guardAgent(agent);
      expect(await second).toBe('/b');
    });
  });

  test('without the guard, such a request fails', async (context) => {
    const { send, fill, free, closeAll } = await setUp();
    await fill();
    context.skip('hasPendingRead' in free()[0]._handle, 'this Node checks a free socket itself');
    closeAll();
    await expect(send()).rejects.toMatchObject({ code: expect.stringMatching(/ECONNRESET|EPIPE|ECONNABORTED/) });
  });

  test('sees a reset, and a close that comes just after the request was made', async () => {
    const { agent, ends, send, fill, free } = await setUp();
    guardAgent(agent);
    await fill();
    const [socket] = free();
    const answer = send('/a');
    ends[0].resetAndDestroy();
    blockUntil(socket, ['closed']);
    expect(await answer).toBe('/a');
  });

  test('does not try again when a new connection fails', async () => {
    let connections = 0;
    const address = await listen(net.createServer((socket) => (connections++, socket.destroy())));
    const agent = new http.Agent({ keepAlive: true });
    guardAgent(agent);
    await once(http.get({ ...address, agent }), 'error');
    expect(connections).toBe(1);
  });

  test('a request that is destroyed, or whose agent is, fails as it does without the guard', async () => {
    for (const isStale of [false, true]) {
      const { agent, paths, start, fill, closeAll } = await setUp();
      guardAgent(agent);
      for (const destroy of [(req) => req.destroy(), () => agent.destroy()]) {
        await fill();
        if (isStale) closeAll();
        const req = start();
        destroy(req);
        expect(await once(req, 'error')).toMatchObject([{ code: 'ECONNRESET', message: 'socket hang up' }]);
        await turns();
        expect(paths).toEqual([]);
      }
    }
  });

  test('an error from createConnection on the second try goes to the request', async () => {
    const { agent, send, fill, closeAll } = await setUp();
    guardAgent(agent);
    await fill();
    closeAll();
    agent.createConnection = () => JSON.parse('{');
    await expect(send()).rejects.toThrow(SyntaxError);
  });

  test('other wrappers see each request once, and keep their changes to its options', async () => {
    const { agent, send, fill, closeAll } = await setUp();
    const calls = [];
    const wrap = (name, change) => {
      const { addRequest } = agent;
      agent.addRequest = (req, options) => {
        calls.push(name);
        setImmediate(() => addRequest.call(agent, req, { ...options, ...change }));
      };
    };
    wrap('before', { localAddress: '127.0.0.1' });
    const guard = guardAgent(agent);
    wrap('after');
    await fill();
    const names = Object.keys(agent.freeSockets);
    const answer = send('/a');
    await turns(1);
    closeAll();
    expect(await answer).toBe('/a');
    await fill();
    guard.close();
    await fill();
    expect(Object.keys(agent.freeSockets)).toEqual(names);
    expect(calls).toEqual(Array(4).fill(['after', 'before']).flat());
  });

  test('two guards share the work, and the last to close leaves the agent as it was', async () => {
    const { agent, send, fill, closeAll } = await setUp();
    const state = () => [Reflect.ownKeys(agent), agent.listenerCount('free')];
    const before = state();
    await fill();
    const [first, second] = [guardAgent(agent), guardAgent(agent)];
    first.close();
    first.close();
    closeAll();
    expect(await send('/a')).toBe('/a');
    second[Symbol.dispose]();
    expect(state()).toEqual(before);
  });

  test('lets a connection through that is not a socket', async () => {
    const { agent, ends, fill } = await setUp();
    agent.createConnection = (options) => {
      const socket = owned(net.connect(options));
      const stream = new Duplex({ read() {}, write: (chunk, _, done) => socket.write(chunk, done) });
      socket.on('data', (chunk) => stream.push(chunk));
      return Object.assign(stream, { setKeepAlive() {}, setTimeout() {}, ref() {}, unref() {} });
    };
    guardAgent(agent);
    await fill();
    await fill();
    expect(ends.length).toBe(1);
  });

  describe('a TLS connection with unread records and no FIN', () => {
    /** A server behind a relay that can keep back what the server sends, and never passes on a FIN. */
    async function behindRelay(maxVersion) {
      const ends = [];
      const server = https.createServer({ ...credentials, maxVersion }, (_, res) => res.end('answer'));
      const upstream = await listen(server.on('secureConnection', (socket) => ends.push(socket)));
      const relay = { kept: undefined, client: undefined };
      const onClient = (client) => {
        relay.client ??= client;
        const far = owned(net.connect(upstream)).on('error', () => {});
        far.on('data', (bytes) =>
          relay.kept && client === relay.client ? relay.kept.push(bytes) : client.write(bytes),
        );
        client.on('error', () => {}).pipe(far);
      };
      const address = await listen(net.createServer({ noDelay: true }, onClient));
      const agent = new https.Agent({ keepAlive: true, ca: credentials.cert, servername: 'localhost' });
      onTestFinished(() => agent.destroy());
      guardAgent(agent);
      const send = async () => String(await readToEnd((await once(https.get({ ...address, agent }), 'response'))[0]));
      /** Puts what was kept back in the client's kernel, where Node has not seen it. */
      const deliver = async (socket) => {
        await until(() => relay.kept.length > 0);
        relay.client.write(Buffer.concat(relay.kept));
        relay.kept = undefined;
        blockUntil(socket, ['data']);
      };
      return { ends, relay, address, agent, send, deliver };
    }

    test.each(['TLSv1.2', 'TLSv1.3'])('is left if they are a close_notify, in %s', async (version) => {
      const { ends, relay, agent, send, deliver } = await behindRelay(version);
      await send();
      await turns();
      relay.kept = [];
      ends[0].end();
      await deliver(Object.values(agent.freeSockets)[0][0]);
      expect([await send(), ends.length]).toEqual(['answer', 2]);
    });

    test('is kept if they are a session ticket', async () => {
      const { ends, relay, address, agent, send, deliver } = await behindRelay('TLSv1.3');
      // Node's server sends its tickets before any response, so the connection joins the pool without one.
      const socket = owned(tls.connect({ ...address, ca: credentials.cert, servername: 'localhost' }));
      let tickets = 0;
      socket.on('session', () => tickets++);
      await once(socket, 'secureConnect');
      relay.kept = [];
      agent.createConnection = () => socket;
      const unsent = https.request({ ...address, agent }).on('error', () => {});
      socket._httpMessage = unsent;
      unsent.destroy();
      await until(() => Object.keys(agent.freeSockets).length === 1);
      delete agent.createConnection;
      socket.resume();

      await deliver(socket);
      expect(tickets).toBe(0);
      expect([await send(), ends.length]).toEqual(['answer', 1]);
      expect(tickets).toBeGreaterThan(0);
    });
  });
});

test('with no addon the guard changes nothing, and says so once', async () => {
  const source = `
    import http from 'node:http';
    import { guardAgent } from 'sockpeek';
    process.on('warning', ({ code, message }) => console.log(code, message));
    const keys = Reflect.ownKeys(http.globalAgent).length;
    guardAgent(http.globalAgent);
    guardAgent(new http.Agent()).close();
    console.log(Reflect.ownKeys(http.globalAgent).length === keys);`;
  const { stdout } = await runScript(source, { env: { ...process.env, SOCKPEEK_NO_ADDON: '1' } });
  expect(stdout.trim().split(/\r?\n/)).toEqual(['true', expect.stringMatching(/^SOCKPEEK_NO_ADDON .*turned off/)]);
});

test.each([[undefined], [{}], [http.Agent], [{ dispatch() {} }]])('refuses %o, which is not an agent', (agent) => {
  expect(() => guardAgent(agent)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
});
