import { createHash } from 'node:crypto';
import { forkChild } from '../support/programs.js';

export const text = async (bytes) => (await bytes).toString();
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Gives a function that sends a socket to another process, and resolves with the hash of all that was read there. */
export function hashInChild() {
  const child = forkChild(new URL('../support/hash-child.js', import.meta.url));
  const waiting = [];
  child.on('message', ({ id, hash }) => waiting[id](hash));
  return (socket) => new Promise((resolve) => child.send(waiting.push(resolve) - 1, socket));
}

/** Whether the promise has settled by now. */
export function track(promise) {
  const tracked = { settled: false };
  promise.finally(() => (tracked.settled = true)).catch(() => {});
  return tracked;
}
