// The link to a child process is Node's IPC channel.
import type { ChildProcess } from 'node:child_process';
import { guardDisconnect, hasQueuedWrites, isBackedUp, onPost, post, sentSoFar } from '../internals/ipc.js';
import type { LinkListener, ReceiverLink, SenderLink } from './link.js';
import type { ToSender } from './messages.js';

export function isConnected(child: ChildProcess): boolean {
  return child.connected && child.exitCode === null && child.signalCode === null;
}

export function linkToChild(child: ChildProcess, listener: LinkListener): SenderLink {
  /** The messages with a handle that have no answer yet. */
  const unanswered = new Set<number>();
  /** Those of them that have not been written, and the calls that wait for there to be none. */
  const unwritten = new Set<number>();
  const waiting: (() => void)[] = [];
  const endWaits = (): void => waiting.splice(0).forEach((callback) => callback());
  let sentAtMark = NaN;
  onPost<ToSender>(child, (message) => {
    if (message.act !== 'ready') unanswered.delete(message.id);
    listener.onMessage(message);
  });
  // Node emits no 'disconnect' while a handle is unacknowledged.
  child.once('disconnect', () => listener.onGone(false)).once('exit', () => listener.onGone(true));
  guardDisconnect(child, () => unanswered.size > 0);
  return {
    isOpen: () => isConnected(child),
    post(message, handle, onWritten) {
      const id = handle !== undefined && 'id' in message ? message.id : undefined;
      post(child, message, handle, (error) => {
        if (error && id !== undefined) unanswered.delete(id);
        onWritten?.(error);
        if (id !== undefined && unwritten.delete(id) && unwritten.size === 0) endWaits();
      });
      if (id !== undefined) for (const ids of [unanswered, unwritten]) ids.add(id);
      if (message.act === 'mark') sentAtMark = sentSoFar(child);
    },
    afterWrites(callback) {
      // The IPC channel outlives a child that has passed it on, as a shell or npm does.
      if (unwritten.size === 0 || !hasQueuedWrites(child)) return callback();
      // Node drops the messages behind an unacknowledged handle without calling back.
      if (waiting.push(callback) === 1) child.once('close', endWaits);
    },
    isBackedUp: () => isBackedUp(child),
    needsMark: () => sentSoFar(child) !== sentAtMark,
    crossing: () => 'copied',
  };
}

export function linkToParent(): ReceiverLink {
  return {
    isOpen: () => process.connected,
    post: (message) => post(process, message),
    listen: (listener) => onPost(process, listener),
    keepOpen(onDisconnect) {
      // A 'disconnect' listener is also what makes the IPC channel keep the process alive.
      process.on('disconnect', onDisconnect);
      return () => void process.off('disconnect', onDisconnect);
    },
  };
}
