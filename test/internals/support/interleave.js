// Interleaves every kind of call on a few real connections, by a seed, and checks each byte against a model. Meanwhile
// files and new sockets take the descriptor numbers that are freed. It throws at the first difference.
//
//   node interleave.js SEED STEPS PACKAGE_FOLDER [PACKAGE_FOLDER]
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fstatSync, openSync } from 'node:fs';
import net from 'node:net';
import { setImmediate as turn, setTimeout as pause } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ConnectionModel, ignore, readToEnd } from './connection-model.js';
import { loadCopy, openSockets } from './process.js';

const [seed, steps, ...folders] = process.argv.slice(2);
const copies = folders.map(loadCopy);
const hasAddon = copies[0].addonStatus().loaded;
const CLOSED = 'ERR_SOCKPEEK_CLOSED';

let state = Number(seed);
const random = (below) => Math.floor(((state = (state * 48_271) % 0x7fff_ffff) / 0x7fff_ffff) * below);
const pick = (list) => list[random(list.length)];
const size = () => 1 + random(pick([8, 8, 600]));

const log = [];
const watchdog = setTimeout(() => assert.fail('a step never finished'), 30_000);
process.on('exit', (code) => code && console.error(`The last steps: ${log.slice(-25).join(', ')}`));

async function until(condition) {
  while (!(await condition())) await pause(1);
}

async function startChild() {
  const path = fileURLToPath(new URL('echo-child.js', import.meta.url));
  const child = fork(path, [folders.at(-1)], { execArgv: [], stdio: ['pipe', 'inherit', 'inherit', 'ipc'] });
  process.on('exit', () => child.kill('SIGKILL'));
  await once(child, 'message');
  return Object.assign(child, { mayBeOffered: new Set() });
}

async function ask(child, question) {
  child.send(question);
  return (await once(child, 'message'))[0];
}

async function socketsIn(child) {
  const { offered, sockets } = await ask(child, 'report');
  for (const port of offered)
    assert.ok(child.mayBeOffered.has(port), "a child was offered another client's descriptor");
  return sockets;
}

const [prompt, stuck] = await Promise.all([startChild(), startChild()]);
const servers = [true, false].map((pauseOnConnect) => net.createServer({ pauseOnConnect, allowHalfOpen: true }));
await Promise.all(servers.map((server) => once(server.listen(0, '127.0.0.1'), 'listening')));

async function connect(server = pick(servers)) {
  const client = net.connect({ port: server.address().port, host: '127.0.0.1', allowHalfOpen: true, noDelay: true });
  const [[socket]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
  return new ConnectionModel(socket, client, random);
}

async function stick() {
  await ask(stuck, 'stick');
  // Half the time its channel is full too, so that a descriptor waits in this process's queue of writes.
  if (random(2)) stuck.send('x'.repeat(500_000));
}

async function wake() {
  await Promise.all(open.map(({ sending }) => sending));
  stuck.stdin.write('!');
  await socketsIn(stuck);
}

const files = [];
const open = [];
/** Connections that have been closed here while the stuck child may have been offered them. */
const closing = [];

async function checkEcho(connection) {
  connection.write(size());
  connection.client.end();
  const echoed = await readToEnd(connection.client);
  assert.deepEqual(echoed, await connection.rest());
}

const carryOn = {
  write: (connection) => connection.write(size()),
  peek(connection, { peek }, count = size()) {
    connection.call('peek', count, (signal) => peek(connection.socket, count, { signal }));
  },
  discard(connection, { discard }, count = size()) {
    connection.call('discard', count, (signal) => discard(connection.socket, count, { signal }));
  },
  abort: (connection) => connection.abortOne(),
  async probe(connection, { available, peekSync, probe }) {
    const { socket } = connection;
    if (!hasAddon) return;
    assert.notEqual(probe(socket), 'closed');
    connection.satisfy();
    const rest = await connection.rest();
    await until(() => available(socket) >= rest.length);
    const target = Buffer.alloc(rest.length + 1);
    assert.equal(probe(socket), rest.length > 0 ? 'data' : 'idle');
    assert.equal(peekSync(socket, target), rest.length || null);
    assert.deepEqual(target.subarray(0, -1), rest);
  },
  async timeOutSending(connection, { sendSocket }) {
    await connection.sending;
    connection.excuse(CLOSED);
    stuck.mayBeOffered.add(connection.port);
    connection.sending = sendSocket(stuck, connection.socket, null, { timeout: 1 + random(3) }).then(
      () => assert.fail('a stuck child took a socket'),
      ({ code }) => {
        assert.equal(code, connection.socket.destroyed && code === CLOSED ? CLOSED : 'ERR_SOCKPEEK_TIMEOUT');
        if (!connection.socket.destroyed) connection.excuses = [];
      },
    );
    if (random(2)) await connection.sending;
  },
  /** Other code wraps one of the handle's methods, as a tracer would. */
  wrap({ socket }) {
    const name = pick(['close', 'readStart', 'readStop', 'ref', 'unref']);
    const original = socket._handle[name];
    socket._handle[name] = function (...args) {
      return original.apply(this, args);
    };
  },
  async wakeChild() {
    await wake();
    await stick();
  },
  takeNumbers() {
    for (const file of files.splice(0, random(4))) closeFile(file);
    for (let i = random(4); i > 0; i--) files.push(openSync(fileURLToPath(import.meta.url)));
  },
  turn: () => turn(),
};

function closeFile(file) {
  assert.ok(fstatSync(file).isFile(), "a file's descriptor was closed by someone else");
  closeSync(file);
}

const finish = {
  async read(connection) {
    connection.satisfy();
    const rest = await connection.rest();
    connection.client.resume().end();
    assert.deepEqual(await readToEnd(connection.socket), rest);
    connection.socket.end();
  },
  async relay(connection, { relay }) {
    const upstream = await connect();
    const relayed = relay(connection.socket, upstream.socket);
    connection.satisfy();
    upstream.write(size());
    const [there, back] = await Promise.all([upstream, connection].map(({ client }) => readToEnd(client.end())));
    assert.deepEqual([there, back], [await connection.rest(), upstream.sent]);
    assert.deepEqual(await relayed, { aToB: there.length, bToA: back.length });
  },
  async sendSocket(connection, { sendSocket }) {
    connection.excuse(CLOSED);
    prompt.mayBeOffered.add(connection.port);
    await sendSocket(prompt, connection.socket);
    await checkEcho(connection);
  },
  async childSend(connection, copy) {
    const { socket } = connection;
    // A bare send carries only the bytes that are in the kernel.
    if (!hasAddon || !socket.server.pauseOnConnect || socket.readableLength > 0) return finish.read(connection, copy);
    connection.excuse(CLOSED);
    prompt.send('socket', socket);
    await checkEcho(connection);
  },
  async destroy(connection) {
    connection.excuse(CLOSED);
    connection.socket.destroy();
    connection.client.on('end', () => connection.client.end()).resume();
    await connection.rest();
  },
  async reset(connection) {
    connection.excuse('ECONNRESET');
    connection.client.resetAndDestroy();
    connection.excuse('ECONNRESET', CLOSED);
    connection.socket.destroy();
    await connection.rest();
  },
  async resetByClient(connection) {
    // libuv can take a reset behind bytes for an end, which is not what is being tested.
    connection.satisfy();
    const { length } = await connection.rest();
    assert.equal(await pick(copies).discard(connection.socket, length), length);
    const peeked = pick(copies).peek(connection.socket, 1);
    connection.client.resetAndDestroy();
    await assert.rejects(peeked, { code: 'ECONNRESET' });
  },
};

async function end(connection, name = pick(Object.keys(finish))) {
  log.push(`${name} ${connection.port}`);
  if (name !== 'destroy' && name !== 'reset') await connection.sending;
  await finish[name](connection, pick(copies));
  await connection.sending;
  // A destroyed socket must close for its client even now. One that a child has served waits for the stuck child's copy.
  if (name === 'destroy') await connection.clientClosed;
  else closing.push(connection.clientClosed);
}

// Each copy opens its channels to the children once.
for (const child of [prompt, stuck]) {
  for (const { sendSocket } of copies) {
    const connection = await connect();
    child.mayBeOffered.add(connection.port);
    await sendSocket(child, connection.socket);
    await checkEcho(connection);
    await connection.clientClosed;
  }
}
const countSockets = async () => [openSockets(), await socketsIn(prompt), await socketsIn(stuck)];
const countConnections = (server) => promisify(server.getConnections).call(server);
const before = await countSockets();
await stick();

const names = [...Object.keys(carryOn), 'write', 'peek', 'peek', 'peek', 'discard', 'timeOutSending'];
for (let step = 0; step < Number(steps); step++) {
  watchdog.refresh();
  while (open.length < 4) open.push(await connect());
  const index = random(open.length);
  if (random(7) === 0) {
    await end(open.splice(index, 1)[0]);
    for (const server of servers) {
      const expected = open.filter(({ socket }) => socket.server === server).length;
      await until(async () => (await countConnections(server)) === expected);
    }
  } else {
    const name = pick(names);
    log.push(`${name} ${open[index].port}`);
    const result = carryOn[name](open[index], pick(copies));
    // Calls that are made in one tick are a case of their own.
    if (result !== undefined) await result;
  }
}

while (open.length > 0) await end(open.pop());
log.push('the last checks');
await wake();
await Promise.all(closing);
files.forEach(closeFile);
for (const server of servers) await until(async () => (await countConnections(server)) === 0);
await until(async () => (await countSockets()).every((count, i) => count <= before[i]));
await Promise.all(servers.map((server) => once(server.close(), 'close')));
clearTimeout(watchdog);
for (const child of [prompt, stuck]) child.on('error', ignore).kill();
console.log(`${log.length} steps`);
