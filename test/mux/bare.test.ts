// A mux that accepts bare descriptors is still a net.Server in all that a program can see.
import { AsyncLocalStorage } from 'node:async_hooks';
import { spawn, spawnSync } from 'node:child_process';
import diagnostics from 'node:diagnostics_channel';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { descriptorBinding } from '../../lib/addon/descriptors.js';
import { createMux } from '../../lib/index.js';
import { openSockets } from '../internals/support/process.js';
import { addonExpected } from '../support/addon.js';
import { root, runProgram, runScript } from '../support/programs.js';
import { listen, owned, readToEnd, turns, uniquePath, until, write } from '../support/sockets.js';
import { ask, askAndEnd, connect, get, hungUp, listenAlone, say, SSH } from './support/mux.js';

const isBare = addonExpected && process.platform === 'linux';
const onlyBare = (context) => context.skip(!isBare, 'only the addon on Linux accepts bare descriptors');
const host = '127.0.0.1';

const echoServer = () =>
  listen(net.createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket)));
const countOf = (server) => promisify(server.getConnections).call(server);
const nodeSockets = () => process.getActiveResourcesInfo().filter((name) => name === 'TCPSocketWrap').length;

/** A mux and a plain server that answer alike. */
const servers = {
  mux: () => createMux({ routes: [{ protocol: 'ssh', to: say('hi') }] }),
  plain: () => net.createServer(say('hi')),
};

async function started(server, ...args) {
  onTestFinished(() => void server.close());
  await once(server.listen(...args), 'listening');
  return server;
}

test('a relayed or undecided connection has no net.Socket, and is counted', async (context) => {
  onlyBare(context);
  const mux = createMux({ routes: [{ protocol: 'ssh', to: await echoServer() }] });
  const address = await listenAlone(mux);
  const before = nodeSockets();
  const [relayed, undecided] = [connect(address, SSH), connect(address, 'SS')];
  await Promise.all([once(relayed, 'data'), until(() => mux.stats.undecided === 1)]);
  // The two clients, and the echo server's end.
  expect([nodeSockets() - before, await countOf(mux)]).toEqual([3, 2]);
  await Promise.all([relayed, undecided].map((client) => hungUp(client.end())));
  await until(() => mux.stats.active + mux.stats.undecided === 0);
  await turns();
  expect(await countOf(mux)).toBe(0);
});

test('one turn of the loop takes many waiting connections, but not all of a flood', async (context) => {
  onlyBare(context);
  const mux = createMux({ routes: [{ protocol: 'ssh', to: say('hi') }] });
  const { port } = await listenAlone(mux);
  const flood = `let left = 200;
    for (let i = 0; i < 200; i++)
    require('net').connect(${port}, '${host}', () => --left || process.exit());`;
  expect(spawnSync(process.execPath, ['-e', flood], { timeout: 30_000 }).status).toBe(0);
  const steps = [];
  for (let seen = 0; seen < 200; seen = mux.stats.accepted) {
    await turns(1);
    steps.push(mux.stats.accepted - seen);
  }
  expect(Math.max(...steps)).toBe(64);
});

describe('listen', () => {
  const forms = {
    'a port and host': () => [0, host],
    'an IPv6 host': () => [{ port: 0, host: '::1', ipv6Only: true, backlog: 7 }],
    'a backlog that is a string': () => [{ port: 0, host, backlog: '7' }],
    'a host name': () => [0, 'localhost'],
    'a path': () => [uniquePath()],
    'a path that all may use': () => [{ path: uniquePath(), readableAll: true, writableAll: true }],
    'a bound handle': () => [net._createServerHandle(host, 0, 4)],
  };

  test.for(Object.keys(forms))('takes %s, and again after a close', async (form) => {
    const mux = servers.mux();
    for (let i = 0; i < 2; i++) {
      const address = (await started(mux, ...forms[form]())).address();
      const plain = (await started(servers.plain(), ...forms[form]())).address();
      expect(typeof address === 'string' || { ...address, port: 0 }).toEqual(
        typeof plain === 'string' || { ...plain, port: 0 },
      );
      const to = typeof address === 'string' ? { path: address } : { host: address.address, port: address.port };
      const client = connect(to, SSH);
      expect(String(await readToEnd(client))).toBe('hi');
      client.end();
      await once(mux.close(), 'close');
      expect([mux.address() === null || typeof address === 'string', mux.listening]).toEqual([true, false]);
    }
  });

  test('takes the descriptor of a socket that is already listening', async (context) => {
    context.skip(process.platform === 'win32', 'Windows passes no descriptors');
    const script = `import { createMux } from 'sockpeek';
      import net from 'node:net';
      import { spawn } from 'node:child_process';
      const server = net.createServer().listen(0, '${host}', () => {
        const code = "const mux = require('sockpeek').createMux({ routes: [{ to: (s) => { s.end('hi'); mux.close(); } }] }).listen({ fd: 3 })";
        spawn(process.execPath, ['-e', code], { stdio: [0, 1, 2, server._handle.fd] });
        const { port } = server.address();
        server.close();
        net.connect(port, '${host}').pipe(process.stdout);
      });`;
    expect(await runScript(script)).toMatchObject({ code: 0, stdout: 'hi' });
  });

  test('gives every connection to a server that is told to listen on it', async () => {
    const delays = (socket) => String(isBare && !descriptorBinding().hasNoDelay(socket._handle.fd));
    const mux = await started(createMux({ routes: [{ to: await echoServer() }] }), 0, host);
    const heir = net.createServer((socket) => say(`heir ${delays(socket)}`)(socket));
    const address = (await started(heir, mux)).address();
    const answers = await Promise.all(Array.from({ length: 10 }, () => askAndEnd({ host, port: address.port }, SSH)));
    expect(answers).toEqual(Array(10).fill(`heir ${isBare}`));
  });

  test('can be tried again after it has failed', async () => {
    const { port } = await listen(net.createServer());
    const mux = servers.mux();
    await once(mux.listen(port, host), 'error');
    expect(await ask(await listenAlone(mux), SSH)).toBe('hi');
  });

  test('reports a port in use as Node does', async () => {
    const { port } = await listen(net.createServer());
    const errors = Object.values(servers).map((make) => once(make().listen(port, host), 'error'));
    const [[mine], [nodes]] = await Promise.all(errors);
    expect({ ...mine, message: mine.message }).toEqual({ ...nodes, message: nodes.message, code: 'EADDRINUSE' });
  });

  test('frees its port as close() returns, and takes a signal', async () => {
    const controller = new AbortController();
    const first = await started(servers.mux(), { port: 0, host, signal: controller.signal });
    const { port } = first.address();
    controller.abort();
    await started(servers.mux(), port, host);
    expect([first.listening, await ask({ port, host }, SSH)]).toEqual([false, 'hi']);
  });
});

test("maxConnections counts relays, and 'drop' is Node's", async () => {
  const mux = Object.assign(createMux({ routes: [{ to: await echoServer() }] }), { maxConnections: 1 });
  const address = await listenAlone(mux);
  const first = connect(address, 'a');
  await once(first, 'data');
  const second = connect(address);
  const [[dropped]] = await Promise.all([once(mux, 'drop'), once(second, 'connect').then(() => hungUp(second))]);
  expect(dropped).toMatchObject({ localPort: address.port, remoteAddress: host, remoteFamily: 'IPv4' });
  await hungUp(first.end());
  await until(() => mux.stats.active === 0);
  await turns();
  expect(String((await once(connect(address, 'b'), 'data'))[0])).toBe('b');
});

test("a 'connection' listener and Node's diagnostics channel are given each socket, while they are there", async () => {
  const mux = createMux({ routes: [{ to: await echoServer() }] });
  const address = await listenAlone(mux);
  const seen = [];
  const onSocket = ({ socket }) => socket.server === mux && seen.push(socket.remotePort);
  const roundTrip = (client = connect(address, 'a')) => once(client, 'data').then(() => client.localPort);
  mux.once('connection', (socket) => onSocket({ socket }));
  const ports = [await roundTrip()];
  await roundTrip();
  diagnostics.subscribe('net.server.socket', onSocket);
  ports.push(await roundTrip());
  diagnostics.unsubscribe('net.server.socket', onSocket);
  expect(seen).toEqual(ports);
});

test("a program that wraps emit sees each 'connection', and can keep it from the routes", async () => {
  const mux = servers.mux();
  const { emit } = mux;
  mux.emit = (event, ...args) => (event === 'connection' ? say('filtered')(...args) : emit.call(mux, event, ...args));
  expect(await ask(await listenAlone(mux), SSH)).toBe('filtered');
});

test('a mux that is sent to a child goes on routing, and leaves the port to the child when it closes', async () => {
  const mux = servers.mux();
  const address = await listenAlone(mux);
  const script = `process.once('message', (_, server) => {
    server.on('connection', (socket) => socket.resume().end('child'));
    process.send('listening');
  });`;
  const child = spawn(process.execPath, ['-e', script], { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  onTestFinished(() => void child.kill());
  child.send('server', mux);
  await once(child, 'message');
  // The kernel chooses which of them accepts.
  while ((await askAndEnd(address, SSH)) !== 'hi');
  await once(mux.close(), 'close');
  expect(await askAndEnd(address, SSH)).toBe('child');
});

test.for([
  ['that the primary deals connections to', 'rr', false],
  ["that shares the primary's socket", 'none', false],
  ['with a port of its own', 'rr', true],
])('a mux serves in a cluster worker %s, which can then exit', async ([, policy, exclusive]) => {
  const env = { ...process.env, NODE_CLUSTER_SCHED_POLICY: policy };
  const result = await runProgram(process.execPath, ['test/mux/support/clustered.js', String(exclusive)], { env });
  expect(result).toMatchObject({ code: 0, stdout: 'hi, exit 0\n', stderr: '' });
});

test.for([{}, { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 5000 }])(
  "a handler's socket is like one that Node accepted, with %o",
  async (options) => {
    const described = [];
    const describe = (socket) => {
      const { remoteAddress, remoteFamily, localAddress, allowHalfOpen, readableFlowing, readyState } = socket;
      const flags = Object.getOwnPropertySymbols(socket).filter(({ description }) => /^kSet/.test(description));
      // With no addon, the sniff has read the opening.
      const bytesRead = addonExpected ? socket.bytesRead : 0;
      const marks = [socket.readableHighWaterMark, socket.writableHighWaterMark, bytesRead, socket.pending];
      const options = flags.slice(0, 2).map((flag) => socket[flag]);
      const isCounted = socket.server.address().port === socket.localPort && socket._server === socket.server;
      described.push({
        remoteAddress,
        remoteFamily,
        localAddress,
        allowHalfOpen,
        readableFlowing,
        readyState,
        marks,
        options,
        isCounted,
      });
      socket.resume().end();
    };
    const routes = [
      { protocol: 'tls', to: { host, port: 1 } },
      { protocol: 'ssh', to: describe },
    ];
    for (const server of [net.createServer(options, describe), createMux({ ...options, routes })]) {
      await ask(await ('stats' in server ? listenAlone : listen)(server), SSH);
    }
    expect(described[1]).toEqual({ ...described[0], isCounted: true });
  },
);

test('connections arrive in the async context of listen, also after a wait or a failover', async () => {
  const storage = new AsyncLocalStorage();
  const nobody = await started(net.createServer(), 0, host);
  const dead = { host, port: nobody.address().port };
  nobody.close();
  const to = (socket) => say(String(storage.getStore()))(socket);
  const routes = [
    { protocol: 'ssh', to: [dead, to] },
    { protocol: 'http1', to },
  ];
  for (const name of ['one', 'two']) {
    const mux = createMux({ routes });
    const address = await storage.run(name, () => listenAlone(mux));
    const slow = connect(address, 'GE');
    await until(() => mux.stats.undecided === 1);
    slow.write(get().slice(2));
    expect([String(await readToEnd(slow)), await ask(address, SSH), await ask(address, get())]).toEqual([
      name,
      name,
      name,
    ]);
  }
});

test('an opening that the bare path cannot wait for still arrives whole', async () => {
  const to = http.createServer({ maxHeaderSize: 60_000 }, (req, res) => res.end(`length ${req.headers.pad.length}`));
  const routes = [{ host: 'late.test', to }];
  for (const kind of ['tcp4', 'unix']) {
    const client = connect(await listenAlone(createMux({ routes }), kind));
    const request = `GET / HTTP/1.1\r\nPad: ${'x'.repeat(40_000)}\r\nHost: late.test\r\nConnection: close\r\n\r\n`;
    for (let at = 0; at < request.length; at += 5000)
      await write(client, request.slice(at, at + 5000)).then(() => turns());
    expect(String(await readToEnd(client))).toMatch(/length 40000$/);
  }
});

test.for([
  ['unref() before listen', 'mux.unref().listen(0, host)', ''],
  ['unref() after', 'mux.listen(0, host, () => mux.unref())', ''],
  ['unref() and then ref()', 'mux.unref().listen(0, host, () => mux.ref())', 'alive'],
  ['neither', 'mux.listen(0, host)', 'alive'],
])('the listener keeps the process alive as Node does, with %s', async ([, code, expected]) => {
  const { stdout } = await runScript(`import { createMux } from 'sockpeek';
    const host = '${host}';
    const mux = createMux({ routes: [{ to: () => {} }] });
    ${code};
    mux.on('listening', () => setTimeout(() => (process.stdout.write('alive'), mux.close()), 200).unref());`);
  expect(stdout).toBe(expected);
});

test('no descriptor leaks into a spawned child', async (context) => {
  onlyBare(context);
  const inherited = () =>
    String(spawnSync('sh', ['-c', 'echo /proc/self/fd/*'], { env: { PATH: process.env.PATH } }).stdout);
  const before = inherited();
  expect(before).toContain('/fd/1 ');
  const mux = createMux({ routes: [{ protocol: 'ssh', to: await echoServer() }] });
  const address = await listenAlone(mux);
  connect(address, 'SS');
  await Promise.all([once(connect(address, SSH), 'data'), until(() => mux.stats.undecided === 1)]);
  expect(inherited()).toBe(before);
});

test('a Worker that is terminated frees its listener and its undecided and relayed connections', async (context) => {
  onlyBare(context);
  const to = await echoServer();
  const before = openSockets();
  const script = `const { parentPort, workerData: { to, root } } = require('node:worker_threads');
    const { createMux } = require('node:module').createRequire(root + 'package.json')('sockpeek');
    const mux = createMux({ routes: [{ protocol: 'ssh', to }] });
    mux.listen(0, '${host}', () => parentPort.postMessage(mux.address().port));`;
  const worker = new Worker(script, { eval: true, execArgv: [], workerData: { to, root } });
  const [port] = await once(worker, 'message');
  const clients = [connect({ host, port }, 'SS'), connect({ host, port }, SSH)];
  await once(clients[1], 'data');
  await Promise.all([worker.terminate(), ...clients.map(hungUp)]);
  for (const client of clients) client.destroy();
  await until(() => openSockets() <= before);
  expect((await once(owned(net.connect(port, host)), 'error'))[0].code).toBe('ECONNREFUSED');
});

test('with no descriptor left it turns clients away without a spin, and then recovers', async (context) => {
  onlyBare(context);
  const { code, stdout, stderr } = await runProgram('sh', [
    '-c',
    'ulimit -n 120; exec "$0" test/mux/support/exhausted.js',
    process.execPath,
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({ turnedAway: Array(20).fill(''), slept: true, afterwards: ['hi'] });
});
