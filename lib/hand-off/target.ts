import type { ChildProcess } from 'node:child_process';
import type { Worker as ClusterWorker } from 'node:cluster';
import type { Worker } from 'node:worker_threads';
import { builtin } from '../core/builtin.js';

/** Where a socket can be sent: a child process with an IPC channel, a cluster worker, or a worker thread. */
export type HandOffTarget = ChildProcess | ClusterWorker | Worker;

export function isHandOffTarget(value: unknown): value is HandOffTarget {
  return isThread(value) || processOf(value) !== undefined;
}

/** The process behind a `ChildProcess` or cluster `Worker` that has, or had, an IPC channel. */
export function processOf(target: unknown): ChildProcess | undefined {
  const child = (target as Partial<ClusterWorker> | null | undefined)?.process ?? target;
  return child instanceof builtin('node:child_process').ChildProcess && 'send' in child ? child : undefined;
}

export function isThread(target: unknown): target is Worker {
  // The first test spares other targets the loading of `node:worker_threads`.
  if (typeof (target as Partial<Worker> | null | undefined)?.threadId !== 'number') return false;
  return target instanceof builtin('node:worker_threads').Worker;
}
