import cluster from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { forkChild } from '../../support/programs.js';
import { readToEnd } from '../../support/sockets.js';

export const receiverUrl = new URL('receiver.js', import.meta.url);

export function forkReceiver(args = [], options = {}) {
  return forkChild(receiverUrl, args, { stdio: ['pipe', 'inherit', 'inherit', 'ipc'], ...options });
}

export function forkWorker(args = []) {
  cluster.setupPrimary({ exec: fileURLToPath(receiverUrl), args, execArgv: [] });
  const worker = cluster.fork();
  onTestFinished(() => void worker.process.kill());
  return worker;
}

/** Gives receiver.js an order, and resolves with its answer. */
export async function order(child, name) {
  child.send(name);
  return (await once(child, 'message'))[0];
}

/** What a digesting receiver tells a peer that has ended. */
export async function reportTo(peer) {
  return JSON.parse(await readToEnd(peer));
}
