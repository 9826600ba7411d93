// Many sends at once, to targets that stick, die or run short.
import { spawn } from 'node:child_process';
import { createSecretKey } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { channelBinding } from '../../lib/addon/channel.js';
import { peek } from '../../lib/index.js';
import { program } from '../support/programs.js';
import { readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { reportTo } from './support/children.js';
import { CLOSED, hasChannel, kinds, manyPairs, needsChannel, openSockets, outcomes } from './support/targets.js';
import { seesClose, startChild, startChildInShell, startChildWithFewDescriptors, TIMEOUT } from './support/targets.js';

async function expectWhole({ id, socket, peer }) {
  peer.end();
  expect(String(await readToEnd(socket))).toBe(String(id));
}

async function expectServed({ id, peer }) {
  expect(await reportTo(peer.end())).toMatchObject({ text: String(id), detail: { id } });
}

describe.for(kinds)('to %s', ([, start]) => {
  test('more sockets than can be in flight arrive in order, each with its own detail', async (context) => {
    const { send, order } = start(context);
    const pairs = await manyPairs(hasChannel ? 300 : 30);
    await Promise.all(pairs.map(({ id, socket }) => send(socket, { id })));
    await Promise.all(pairs.map(expectServed));
    expect(await order('served')).toEqual(pairs.map(({ id }) => id));
  });

  test('one that dies in a handler costs only the sockets that it had taken', async (context) => {
    const { send } = await start(context).warmUp();
    const pairs = await manyPairs(20);
    const sent = await outcomes(pairs.map(({ id, socket }) => send(socket, { id, action: id === 5 && 'die' })));
    expect(sent).toEqual(pairs.map(({ id }) => id <= 5));
    await Promise.all(pairs.slice(6).map(expectWhole));
  });

  test('one that sticks in a handler is known to have that socket, and serves none that timed out', async (context) => {
    const { send, stuck, wake, order, warmUp } = await start(context).warmUp();
    const [first, ...rest] = await manyPairs(10);
    const controller = new AbortController();
    const sends = [send(first.socket, { id: 0, action: 'stick' }), stuck()];
    const sent = outcomes(rest.map(({ id, socket }) => send(socket, { id }, { signal: controller.signal })));
    await Promise.all(sends);
    controller.abort();
    expect(await sent).not.toContain(true);
    wake();
    await warmUp();
    expect((await order('served')).filter(Number.isInteger)).toEqual([0]);
    await Promise.all([expectServed(first), ...rest.map(expectWhole)]);
  });

  test('a timeout that races the target leaves each socket with exactly one side', async (context) => {
    const { send, order, warmUp } = await start(context).warmUp();
    const pairs = await manyPairs(100);
    const sends = [];
    for (const { id, socket } of pairs) {
      sends.push(outcomes([send(socket, { id }, { timeout: id % 10 === 9 ? 50_000 : id % 3 })]));
      if (id % 5 === 4) await turns(id % 7);
    }
    const sent = (await Promise.all(sends)).flat();
    await warmUp();
    // An offer can also time out in its last step, and the socket is then destroyed here.
    const isGone = ({ id, socket }) => (hasChannel ? sent[id] : socket.destroyed);
    expect((await order('served')).filter(Number.isInteger)).toEqual(pairs.filter(isGone).map(({ id }) => id));
    await Promise.all(pairs.map((pair) => (isGone(pair) ? expectServed(pair) : expectWhole(pair))));
  });

  test('the client sees the close of a socket that timed out on a stuck target', async (context) => {
    const { send, stick } = await start(context).warmUp();
    await stick();
    const { socket, peer } = await socketPair();
    await expect(send(socket, 0, { timeout: 20 })).rejects.toMatchObject(TIMEOUT);
    socket.destroy();
    await seesClose(peer);
    expect(peer.bytesRead).toBe(0);
  });

  test('a reply to a peeked socket that timed out on a stuck target is not cut off', async (context) => {
    needsChannel(context);
    const { send, stick, kill } = await start(context).warmUp();
    await stick();
    const { socket, peer } = await socketPair();
    await write(peer, 'request');
    await peek(socket, 3);
    await expect(send(socket, 0, { timeout: 20 })).rejects.toMatchObject(TIMEOUT);
    socket.read(0);
    socket.write(Buffer.alloc(500_000));
    const taken = 500_000 - socket._handle.writeQueueSize;
    socket.destroy();
    // The kernel looks for unread bytes when the last copy closes.
    await kill();
    expect((await readToEnd(peer)).length).toBe(taken);
  });

  test('a stuck target keeps no client connected that another has closed, and serves the rest later', async (context) => {
    needsChannel(context);
    const [stuck, other] = await Promise.all([start(context).warmUp(), start(context).warmUp()]);
    await stuck.stick();
    const [patient, hasty] = await manyPairs(2);
    const sent = stuck.send(patient.socket, { id: 0 });
    await expect(stuck.send(hasty.socket, 0, { timeout: 20 })).rejects.toMatchObject(TIMEOUT);
    await other.send(hasty.socket, { action: 'destroy' });
    await seesClose(hasty.peer);
    stuck.wake();
    await sent;
    await expectServed(patient);
  });

  test('large details and buffers cross, and a send that is aborted halfway harms no other', async (context) => {
    const { send, stick, wake } = await start(context).warmUp();
    const [aborted, large, small] = await manyPairs(3);
    const filler = 'é😀'.repeat(200_000);
    large.socket.unshift(Buffer.alloc(500_000, 'b'));
    await stick();
    const controller = new AbortController();
    const sent = outcomes([
      send(aborted.socket, { filler }, { signal: controller.signal }),
      send(large.socket, { filler }),
      send(small.socket, { id: 2 }),
    ]);
    await turns();
    controller.abort();
    wake();
    expect(await sent).toEqual([false, true, true]);
    const { text, detail } = await reportTo(large.peer.end());
    expect([text === 'b'.repeat(500_000) + '1', detail.filler === filler]).toEqual([true, true]);
    await Promise.all([expectWhole(aborted), expectServed(small)]);
  });

  test('a socket sent twice at once is served once, and a stuck target does not delay the other', async (context) => {
    const [one, two] = await Promise.all([start(context).warmUp(), start(context).warmUp()]);
    const [last, ...pairs] = await manyPairs(11);
    for (const pair of pairs) {
      const targets = [one, pair.id % 2 ? one : two];
      expect((await outcomes(targets.map(({ send }) => send(pair.socket, { id: pair.id })))).sort()).toEqual([
        false,
        true,
      ]);
      await expectServed(pair);
    }
    await one.stick();
    const lost = outcomes([one.send(last.socket, { id: 0 })]);
    await turns();
    await two.send(last.socket, { id: 0 });
    one.wake();
    expect(await lost).toEqual([false]);
    await one.warmUp();
    const served = [...(await one.order('served')), ...(await two.order('served'))].filter(Number.isInteger);
    expect(served.sort((a, b) => a - b)).toEqual([0, ...pairs.map(({ id }) => id)]);
  });
});

test.for(['json', 'advanced'])('a detail arrives as child.send gives it, in %s mode', async (serialization) => {
  const { send } = await startChild({}, { serialization }).warmUp();
  const values = [new Date(0), new Map([[1, 2]]), Buffer.from('abc'), new Uint16Array([1]), NaN, undefined, '\ud800'];
  const { socket, peer } = await socketPair();
  const detail = { values: [...values, serialization === 'advanced' ? 1n : createSecretKey('k', 'utf8')] };
  const shown = inspect(serialization === 'json' ? JSON.parse(JSON.stringify(detail)) : detail);
  const sent = send(socket, detail);
  detail.values = 'changed after the call';
  await sent;
  expect(await reportTo(peer.end())).toMatchObject({ shown });
});

test("a socket never overtakes the application's earlier messages", async () => {
  const { send, tell, stick, wake } = await startChild().warmUp();
  const pairs = await manyPairs(3);
  await stick();
  const sends = [];
  for (const { id, socket } of pairs) {
    // More than the child reads in one turn.
    for (let i = 0; i < 40; i++) tell({ note: id, filler: 'x'.repeat(id * 2000) });
    sends.push(send(socket));
    await turns();
  }
  wake();
  await Promise.all(sends);
  for (const { id, peer } of pairs) expect((await reportTo(peer.end())).note).toBeGreaterThanOrEqual(id);
});

test('a child that runs out of descriptors in the middle of a batch refuses the rest, which stay whole', async (context) => {
  const { send, order, warmUp } = await startChildWithFewDescriptors(context).warmUp();
  const pairs = await manyPairs(40);
  await order('hoard', 5);
  const results = await Promise.allSettled(pairs.map(({ id, socket }) => send(socket, { id })));
  const isRefused = ({ id }) => results[id].status === 'rejected';
  expect(results[0].status).toBe('fulfilled');
  expect(results.at(-1).reason).toMatchObject({ ...CLOSED, message: expect.stringContaining('out of descriptors') });
  await Promise.all(pairs.map((pair) => (isRefused(pair) ? expectWhole(pair) : expectServed(pair))));
  await order('release');
  await warmUp();
});

test('after a timeout behind a full IPC channel, a peek and a close, the child is offered no socket', async () => {
  const { send, tell, stick, wake, order, warmUp } = await startChild().warmUp();
  await stick();
  tell({ note: 'x'.repeat(4 << 20) });
  const [late] = await manyPairs(1);
  await expect(send(late.socket, { id: 0 }, { timeout: 20 })).rejects.toMatchObject(TIMEOUT);
  expect(String(await peek(late.socket, 1))).toBe('0');
  late.socket.destroy();
  await seesClose(late.peer);
  const others = await manyPairs(10);
  wake();
  await warmUp();
  expect((await order('served')).filter(Number.isInteger)).toEqual([]);
  expect(await order('offered')).not.toContain(0);
  await Promise.all(others.map(expectWhole));
});

test('a descriptor that is queued for a child stays open when the shell that started the child is killed', async (context) => {
  needsChannel(context);
  const { target, send, tell, stick, wake, order, kill } = startChildInShell(context);
  const [first, second] = await manyPairs(2);
  // The child says that it is ready, with nothing left to send, so the channel is opened by the next send.
  const controller = new AbortController();
  const aborted = outcomes([send(first.socket, 0, { signal: controller.signal })]);
  controller.abort();
  await Promise.all([aborted, order('served')]);
  await stick();
  tell({ note: 'x'.repeat(4 << 20) });
  const sent = outcomes([send(second.socket)]);
  await turns();
  await kill();
  expect(await sent).toEqual([false]);
  // These would take the memory of a handle that was closed, and so its place in the queued write.
  const others = await Promise.all(Array.from({ length: 10 }, () => socketPair({ kind: 'unix' })));
  await Promise.all(others.flatMap(({ socket, peer }) => [write(socket, 'ab'), write(peer, 'ab')]));
  const answered = once(target, 'internalMessage');
  wake();
  expect((await answered)[0].cmd).toBe('NODE_HANDLE_ACK');
  await order('served');
  for (const { socket, peer } of others) {
    expect((await Promise.all([readToEnd(socket.end()), readToEnd(peer.end())])).map(String)).toEqual(['ab', 'ab']);
  }
  await expectWhole(second);
});

test('a batch goes without waiting for an answer, up to a limit', async (context) => {
  needsChannel(context);
  const { send, stick, wake } = await startChild().warmUp();
  const pairs = await manyPairs(200);
  await stick();
  const sends = pairs.map(({ id, socket }) => send(socket, { id }));
  await turns();
  // A socket's state is read when it is put on the channel, so those that wait here still take in a change.
  for (const { socket } of pairs) socket.allowHalfOpen = false;
  wake();
  await Promise.all(sends);
  const reports = await Promise.all(pairs.map(({ peer }) => reportTo(peer.end())));
  expect(reports.filter(({ allowHalfOpen }) => allowHalfOpen)).toHaveLength(128);
});

test('no spawned child inherits a channel, and nothing is left open when its child has gone', async (context) => {
  needsChannel(context);
  const sleep = program(context, 'sleep');
  const before = openSockets();
  const child = await startChild().warmUp();
  const other = spawn(sleep, ['60'], { stdio: 'ignore', env: {} });
  onTestFinished(() => void other.kill());
  await once(other, 'spawn');
  expect(openSockets(other.pid)).toEqual([]);
  await child.kill();
  // The listener that `warmUp` made stays until the test ends.
  await until(() => openSockets().filter((name) => !before.includes(name)).length === 1);
});

test("a channel has no name to connect to, and a receiver's own children inherit no descriptor", async (context) => {
  needsChannel(context);
  const { target, send, order } = startChild();
  const inherited = await order('inherited');
  const before = openSockets(target.pid);
  await send((await socketPair()).socket);
  expect(await order('inherited')).toBe(inherited);
  // The columns end with the inode, and then the name if there is one.
  const rows = readFileSync('/proc/net/unix', 'latin1')
    .split('\n')
    .map((row) => row.trim().split(/ +/));
  const opened = openSockets(target.pid).filter((name) => !before.includes(name));
  expect(rows.filter((row) => opened.includes(`socket:[${row[6]}]`)).map((row) => row[7])).toEqual([undefined]);
});

test('the addon refuses a closed channel, and ranges, lists and slots that are out of bounds', (context) => {
  needsChannel(context);
  const addon = channelBinding();
  const channel = addon.openChannel(-1, () => {});
  const [bytes, list] = [Buffer.alloc(4), new Int32Array(65)];
  expect(() => addon.channelSend(channel, bytes, 0, 5, list)).toThrow('a range');
  expect(() => addon.channelSend(channel, bytes, 0, 4, list.with(0, 65))).toThrow('fewer');
  expect(() => addon.channelReceive(channel, bytes, 0, 4, list.subarray(1))).toThrow('a list');
  expect(() => addon.exchangeSlot(channel, 1024, 0, 0)).toThrow('a slot');
  addon.closeChannel(channel);
  expect(() => addon.exchangeSlot(channel, 0, 0, 0)).toThrow('an open channel');
});
