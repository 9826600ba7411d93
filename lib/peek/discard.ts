import type { Readable } from 'node:stream';
import { checkInteger } from '../core/validate.js';
import { PeekSession } from './session.js';
import type { SocketHandle } from '../internals/handle.js';
import { checkPeekOptions, MAX_SIZE, Request, type PeekOptions } from './request.js';
import { checkSource } from '../internals/source.js';
import { dropUnread } from './window.js';

class DiscardRequest extends Request<number> {
  #dropped = 0;

  override get consumes(): boolean {
    return true;
  }

  attempt(stream: Readable, handle: SocketHandle | undefined, arrived: number): number | undefined {
    this.checkEnd(stream, arrived);
    const length = Math.min(arrived, this.need);
    const count = dropUnread(stream, handle, length);
    this.#dropped += count;
    this.need -= count;
    // It falls short only where the kernel had counted urgent data, which no reader gets.
    return count < length ? undefined : this.#dropped;
  }
}

/**
 * Consumes exactly `size` bytes (at most 256 MiB), or fewer if the stream ends, and gives their count. Not one byte
 * more leaves the kernel. It waits until all are there, so a call that fails has consumed none. Rejects as `peek` does.
 *
 * It waits for the calls made before it on `source`, and later calls see the stream without these bytes.
 *
 * @example
 * const line = await peekUntil(socket, '\n');
 * await discard(socket, line.length); // the socket's next reader starts after the line
 */
export async function discard(source: Readable, size: number, options?: PeekOptions): Promise<number> {
  checkSource(source);
  checkInteger('size', size, 0, MAX_SIZE);
  checkPeekOptions(options);
  return PeekSession.of(source).add(new DiscardRequest(size), options);
}
