import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readlinkSync } from 'node:fs';
import net from 'node:net';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';
import { sendSocket } from '../../../lib/index.js';
import { addonExpected } from '../../support/addon.js';
import { forkChild, program } from '../../support/programs.js';
import { listen, owned, socketPair } from '../../support/sockets.js';
import { reportTo } from './children.js';

export const targetUrl = new URL('target.js', import.meta.url);
export const CLOSED = { code: 'ERR_SOCKPEEK_CLOSED' };
export const TIMEOUT = { code: 'ERR_SOCKPEEK_TIMEOUT' };
export const hasChannel = addonExpected && process.platform === 'linux';
/** Node 26 can move a TCP handle to a thread. */
export const canTransfer =
  (process.platform !== 'win32' || process.versions.node.localeCompare('26.10', 'en', { numeric: true }) >= 0) &&
  Object.getOwnPropertySymbols(net.Socket.prototype).some((key) => key.description === 'messaging_transfer_symbol');

export function needsChannel(context) {
  context.skip(!hasChannel, 'only Linux with the addon has a channel');
}

export function needsThreads(context) {
  const canCopy = addonExpected && process.platform !== 'win32';
  context.skip(!canCopy && !canTransfer, 'a hand-off to a thread needs Node 26, or the addon on POSIX');
}

/** Remote control of target.js. */
function control(target, tell, rest) {
  const order = async (name, argument) => {
    tell({ order: name, argument });
    return (await once(target, 'message'))[0].result;
  };
  const stick = () => (tell({ order: 'stick' }), rest.stuck());
  /** With time for a child to start on a slow machine. */
  const send = (socket, detail, options) => sendSocket(target, socket, detail, { timeout: 50_000, ...options });
  /** Has it serve one socket, so that the next goes at once. */
  const warmUp = async () => {
    const { socket, peer } = await socketPair();
    await send(socket);
    await reportTo(peer.end());
    return controls;
  };
  const controls = { target, tell, order, stick, send, warmUp, ...rest };
  return controls;
}

function controlChild(child) {
  return control(child, (message) => child.send(message), {
    stuck: () => once(child.stdout, 'data'),
    wake: () => child.stdin.write('x'),
    kill: () => (child.kill('SIGKILL'), once(child, 'exit')),
  });
}

const stdio = ['pipe', 'pipe', 'inherit', 'ipc'];

export function startChild(env = {}, options = {}) {
  return controlChild(forkChild(targetUrl, [], { stdio, env: { ...process.env, ...env }, ...options }));
}

export function startChildWithFewDescriptors(context) {
  const args = ['-c', 'ulimit -n 100 && exec "$0" "$1"', process.execPath, fileURLToPath(targetUrl)];
  const child = spawn(program(context, 'sh'), args, { stdio });
  onTestFinished(() => void child.kill());
  return controlChild(child);
}

/** `kill` ends only the shell. Node then closes a child's standard input, so this one reads another descriptor. */
export function startChildInShell(context) {
  const args = ['-c', '"$0" "$1" <&4; exit', process.execPath, fileURLToPath(targetUrl)];
  const child = spawn(program(context, 'sh'), args, { stdio: [...stdio, 'pipe'], detached: true });
  onTestFinished(() => void process.kill(-child.pid, 'SIGKILL'));
  return { ...controlChild(child), wake: () => child.stdio[4].write('x') };
}

export function startThread(env = {}) {
  const workerData = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(targetUrl, { workerData, env: { ...process.env, ...env }, execArgv: [] });
  onTestFinished(() => worker.terminate());
  return control(worker, (message) => worker.postMessage(message), {
    stuck: () => once(worker, 'message'),
    wake: () => (Atomics.store(workerData, 0, 1), Atomics.notify(workerData, 0)),
    kill: () => worker.terminate(),
  });
}

/** For `describe.each`. Each function takes the test's context, and skips where that kind cannot work. */
export const kinds = [
  ['a child', () => startChild()],
  ['a thread', (context) => (needsThreads(context), startThread())],
];

/** Connections to one server. Each peer has sent its `id`. */
export async function manyPairs(count) {
  const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true });
  const address = await listen(server);
  const pairs = [];
  for (let id = 0; id < count; id++) {
    const peer = owned(net.connect({ ...address, allowHalfOpen: true })).on('error', () => {});
    peer.write(String(id));
    pairs.push({ id, peer, socket: (await once(server, 'connection'))[0] });
  }
  return pairs;
}

/** Whether each send succeeded. */
export async function outcomes(sends) {
  return (await Promise.allSettled(sends)).map(({ status }) => status === 'fulfilled');
}

/** Resolves when the peer has seen an end or a reset. */
export function seesClose(peer) {
  return new Promise((resolve) => peer.once('end', resolve).once('close', resolve).resume());
}

/** What a Linux process has open, such as 'socket:[123]'. */
export function openFiles(pid = 'self') {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return [];
    }
  });
}

export const openSockets = (pid) => openFiles(pid).filter((name) => /^socket:|memfd:/.test(name));
