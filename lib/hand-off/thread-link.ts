// The link to a worker thread is a `BroadcastChannel` named after the thread, since `parentPort` is the application's.
//
// Threads share their descriptors, so a handle crosses as its number, which the receiver duplicates. That takes the addon.
// Without it Node 26 can move a TCP handle, but only through a `MessagePort`, and only for good.
import type { BroadcastChannel, MessagePort, Worker } from 'node:worker_threads';
import { addonStatus } from '../addon/binding.js';
import { copyBinding } from '../addon/channel.js';
import { builtin } from '../core/builtin.js';
import { ignore } from '../core/callbacks.js';
import { unsupported } from '../core/errors.js';
import { nextTick } from '../core/timers.js';
import { handleOnCopy, handlesAreTransferable, isTcpHandle } from '../internals/raw-handle.js';
import { deserialize, serialize } from '../internals/serialization.js';
import type { NodeHandle } from '../internals/socket.js';
import type { LinkListener, ReceiverLink, SenderLink } from './link.js';
import type { ToReceiver, ToSender } from './messages.js';

const NAME = 'sockpeek.1.thread';

interface Envelope {
  toSender?: ToSender;
  /** Serialized, so that `detail` arrives the same as it does on a channel. */
  toReceiver?: Uint8Array;
  toCopy?: { descriptor: number; isTcp: boolean } | undefined;
  moved?: NodeHandle;
}

function join(threadId: number, listener: (envelope: Envelope) => void): BroadcastChannel {
  const channel = new (builtin('node:worker_threads').BroadcastChannel)(`${NAME}.${threadId}`);
  channel.onmessage = (event) => listener((event as { data: Envelope }).data);
  return channel.unref();
}

/** Why this thread cannot duplicate a descriptor, if it cannot. */
export function whyCannotCopy(): string | undefined {
  if (copyBinding() !== undefined) return undefined;
  if (process.platform === 'win32') return 'on Windows only Node itself can move a socket between threads';
  const status = addonStatus();
  return status.loaded ? `the addon cannot duplicate a descriptor on ${process.platform}` : status.reason;
}

/** The error for any hand-off between this thread and another, if none can work. */
export function threadRefusal(): Error | undefined {
  const why = whyCannotCopy();
  return why === undefined || handlesAreTransferable() ? undefined : cannotCross(why);
}

function cannotCross(why: string): Error {
  const remedy =
    process.platform === 'win32' ? 'a TCP socket and Node 26.10' : 'the addon, or a TCP socket and Node 26';
  return unsupported(`A hand-off to a worker thread needs ${remedy}: ${why}`);
}

export function linkToThread(worker: Worker, listener: LinkListener): SenderLink {
  const { threadId } = worker;
  const channel = join(threadId, ({ toSender }) => toSender && listener.onMessage(toSender));
  let port: MessagePort | undefined;
  let hasExited = false;
  worker.once('exit', () => {
    hasExited = true;
    channel.close();
    port?.close();
    listener.onGone(true);
  });
  return {
    isOpen: () => !hasExited && worker.threadId !== -1,
    post(message, handle, onWritten) {
      const toReceiver = serialize(message);
      if (hasExited) return;
      if (handle === undefined) {
        channel.postMessage({ toReceiver } satisfies Envelope);
      } else if (message.act === 'take') {
        (port ??= openPort(threadId)).postMessage({ toReceiver, moved: handle } satisfies Envelope, [handle as never]);
      } else {
        // No `onWritten`: the number must stay valid until the answer.
        const toCopy = { descriptor: handle.fd, isTcp: isTcpHandle(handle) };
        return channel.postMessage({ toReceiver, toCopy } satisfies Envelope);
      }
      if (onWritten !== undefined) nextTick(onWritten, null);
    },
    afterWrites: (callback) => callback(),
    isBackedUp: () => false,
    needsMark: () => false,
    crossing({ cannotCopy }, isTcp) {
      if (cannotCopy === undefined) return 'copied';
      if (isTcp && handlesAreTransferable()) return 'moved';
      throw cannotCross(`in the worker, ${cannotCopy}`);
    },
  };
}

function openPort(threadId: number): MessagePort {
  const threads = builtin('node:worker_threads') as ReturnType<typeof builtin<'node:worker_threads'>> & {
    postMessageToThread(threadId: number, value: unknown, transferList: unknown[]): Promise<void>;
  };
  const { port1, port2 } = new threads.MessageChannel();
  // It fails only if the thread has ended, which its 'exit' reports.
  threads.postMessageToThread(threadId, { [NAME]: port2 }, [port2]).catch(ignore);
  return port1;
}

export function linkToParentThread(): ReceiverLink {
  let listener: Parameters<ReceiverLink['listen']>[0] = ignore;
  const onEnvelope = ({ toReceiver, toCopy, moved }: Envelope): void => {
    if (toReceiver !== undefined)
      listener(deserialize(toReceiver) as ToReceiver, toCopy ? copy(toCopy) : (moved ?? null));
  };
  const channel = join(builtin('node:worker_threads').threadId, onEnvelope);
  if (copyBinding() === undefined && handlesAreTransferable()) {
    // First, in case a listener of the application's throws at a message that is not its own.
    (process as NodeJS.EventEmitter).prependListener('workerMessage', (value: unknown) => {
      (value as { [NAME]?: MessagePort } | null | undefined)?.[NAME]?.on('message', onEnvelope).unref();
    });
  }
  let keepers = 0;
  return {
    isOpen: () => true,
    post: (toSender) => channel.postMessage({ toSender } satisfies Envelope),
    listen: (onMessage) => void (listener = onMessage),
    keepOpen() {
      if (keepers++ === 0) channel.ref();
      return () => void (--keepers === 0 && channel.unref());
    },
  };
}

function copy({ descriptor, isTcp }: NonNullable<Envelope['toCopy']>): NodeHandle | undefined {
  try {
    return handleOnCopy(descriptor, isTcp);
  } catch {
    return undefined;
  }
}
