import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { Deadline } from '../../core/deadline.js';
import { hasMethods } from '../../core/callbacks.js';
import { setInterval } from '../../core/timers.js';

/** How long a socket that was ended may take to send what is left. A peer that never reads must not keep it open. */
const FLUSH_TIMEOUT = 30_000;
const CLOSE_CHECK_INTERVAL = 20;

/** Closes a stream that nobody reads any more, without cutting off a reply to what was read. */
export async function closeStream(stream: Readable): Promise<void> {
  // Destroying a server's request would take the response with it. Node, too, drains a body that was not read.
  if (isServerRequest(stream)) return void stream.resume();
  let deadline;
  if (hasMethods<Socket>(stream, 'destroySoon') && stream.writableEnded && !stream.destroyed) {
    // The peer may read only once it has sent everything.
    stream.resume().destroySoon();
    deadline = Deadline.start({ timeout: FLUSH_TIMEOUT }, () => stream.destroy());
  } else stream.destroy();
  if ((stream.destroyed || deadline !== undefined) && stream.closed === false) await untilClosed(stream);
  deadline?.clear();
}

function isServerRequest(stream: Readable): boolean {
  const { method, httpVersion } = stream as IncomingMessage;
  return typeof method === 'string' && typeof httpVersion === 'string';
}

function untilClosed(stream: Readable): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      timer?.close();
      stream.off('close', done);
      resolve();
    };
    // With `emitClose: false` there is no event.
    const timer = setInterval(() => stream.closed && done(), CLOSE_CHECK_INTERVAL);
    stream.on('close', done);
  });
}
