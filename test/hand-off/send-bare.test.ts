// The hand-off that the mux uses for a connection that has no net.Socket.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { spliceBinding } from '../../lib/addon/splice.js';
import { sendBare } from '../../lib/hand-off/send-bare.js';
import { BareSocket } from '../../lib/internals/bare-socket.js';
import { listen, readToEnd, turns } from '../support/sockets.js';
import { reportTo } from './support/children.js';
import { CLOSED, needsChannel, seesClose, startChild, startThread, TIMEOUT } from './support/targets.js';

beforeEach(needsChannel);

async function barePair() {
  const server = net.createServer({ allowHalfOpen: true });
  const { host, port } = await listen(server);
  const bare = new BareSocket(spliceBinding().connectTcp(host, port), true);
  onTestFinished(() => bare.close());
  return { bare, peer: (await once(server, 'connection'))[0].on('error', () => {}) };
}

/** `calls` has the argument of each call back. */
function start({ target }, bare, detail, timeout = 50_000) {
  const calls = [];
  let send;
  const done = new Promise((resolve) => {
    send = sendBare(target, bare, detail, timeout, (error) => (calls.push(error), resolve(error)));
  });
  expect(calls).toEqual([]);
  return { done, calls, cancel: (reason) => send.cancel(reason) };
}

describe.for([
  ['a child', () => startChild()],
  ['a child with no addon', () => startChild({ SOCKPEEK_NO_ADDON: '1' })],
  ['a thread', () => startThread()],
])('to %s', ([, startTarget]) => {
  test('the same socket can be sent again after each kind of failure', async () => {
    const target = await startTarget().warmUp();
    const { bare, peer } = await barePair();
    peer.end('hello');
    const end = (address) => ({ address, family: 'IPv4', port: 1 });
    bare.addresses = { remote: end('192.0.2.1'), local: end('192.0.2.2') };
    await target.stick();
    expect(await start(target, bare, { id: 1 }, 20).done).toMatchObject(TIMEOUT);
    const cancelled = start(target, bare, { id: 2 });
    await turns();
    expect(await start(target, bare, { id: 3 }).done).toMatchObject(CLOSED);
    cancelled.cancel('first');
    cancelled.cancel('second');
    expect(cancelled.calls).toEqual(['first']);
    target.wake();
    await target.order('close');
    expect(await start(target, bare, { id: 4 }).done).toMatchObject(CLOSED);
    await target.order('receive');
    expect(bare.state).toBe('idle');

    expect(await start(target, bare, { id: 5 }).done).toBeUndefined();
    expect(bare.state).toBe('closed');
    expect(await reportTo(peer)).toMatchObject({ text: 'hello', remoteAddress: '192.0.2.1', allowHalfOpen: false });
    expect((await target.order('served')).filter(Number.isInteger)).toEqual([5]);

    const [closed, orphan] = [await barePair(), await barePair()];
    await target.stick();
    const sends = [start(target, closed.bare), start(target, orphan.bare)];
    await turns();
    sends[0].cancel(CLOSED);
    closed.bare.toSocket(false).destroy();
    await seesClose(closed.peer);
    await target.kill();
    expect(await Promise.all(sends.map(({ done }) => done))).toMatchObject([CLOSED, CLOSED]);
    expect(await start(target, orphan.bare).done).toMatchObject(CLOSED);
    expect(orphan.bare.state).toBe('idle');
  });

  test('a socket that was refused can be left to a spawned program', async () => {
    const target = await startTarget().warmUp();
    await target.order('close');
    const { bare, peer } = await barePair();
    expect(await start(target, bare).done).toMatchObject(CLOSED);
    const socket = bare.toSocket(false);
    spawn(process.execPath, ['-e', 'process.stdout.write("spawned")'], { stdio: ['ignore', socket, 'inherit'] });
    socket.destroy();
    expect(String(await readToEnd(peer))).toBe('spawned');
  });
});

test('a cancel that comes after the child has taken the socket is a success', async () => {
  const target = await startChild().warmUp();
  const { bare, peer } = await barePair();
  const send = start(target, bare, { action: 'stick' });
  await target.stuck();
  send.cancel(new Error('too late'));
  expect(send.calls).toEqual([undefined]);
  target.wake();
  expect(await reportTo(peer.end('hello'))).toMatchObject({ text: 'hello' });
});
