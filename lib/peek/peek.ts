import type { Readable } from 'node:stream';
import { allocate, copyOf } from '../core/bytes.js';
import { invalidValue } from '../core/errors.js';
import { checkBytes, checkInteger } from '../core/validate.js';
import { peekFast } from './fast-path.js';
import { PeekSession } from './session.js';
import type { SocketHandle } from '../internals/handle.js';
import { checkPeekOptions, MAX_SIZE, Request, type PeekOptions } from './request.js';
import { checkSource } from '../internals/source.js';
import { copyUnread, scratch, SCRATCH_SIZE } from './window.js';

export interface PeekSizeOptions extends PeekOptions {
  /** Resolve once this many bytes are there. By default, as many as were asked for. */
  min?: number | undefined;
}

function checkMin(options: PeekSizeOptions | undefined, size: number): number {
  checkPeekOptions(options);
  const min = options?.min;
  if (min === undefined) return size;
  checkInteger('options.min', min, 0, size);
  return min;
}

class PeekRequest extends Request<Buffer> {
  readonly #size: number;

  constructor(size: number, min: number) {
    super(min);
    this.#size = size;
  }

  attempt(stream: Readable, handle: SocketHandle | undefined, arrived: number): Buffer | undefined {
    this.checkEnd(stream, arrived);
    const result = allocate(Math.min(arrived, this.#size));
    const count = copyUnread(stream, handle, result, result.length);
    if (count === result.length) return result;
    return count < this.need ? undefined : copyOf(result, 0, count);
  }
}

class PeekIntoRequest extends Request<number> {
  readonly #target: Uint8Array;
  readonly #size: number;

  constructor(target: Uint8Array, size: number, min: number) {
    super(min);
    this.#target = target;
    this.#size = size;
  }

  attempt(stream: Readable, handle: SocketHandle | undefined, arrived: number): number | undefined {
    if (this.#target.length < this.#size) throw invalidValue('target', 'was detached or shrunk during the peek');
    this.checkEnd(stream, arrived);
    const length = Math.min(arrived, this.#size);
    const count = copyUnread(stream, handle, this.#target, length);
    return count < Math.min(length, this.need) ? undefined : count;
  }
}

/**
 * Gives the next bytes of `source` without consuming them: up to `size` (at most 256 MiB), once `min` are there. The
 * result is shorter than `min` only when the stream has ended. It is a copy, and the caller's to keep.
 *
 * `source` is a byte-mode `Readable` of Node or of `readable-stream`; anything else is a `TypeError`. Its other readers get
 * nothing while the call waits, and every byte afterwards.
 *
 * Rejects with `ERR_SOCKPEEK_TIMEOUT`, an `AbortError`, `ERR_SOCKPEEK_NOT_IN_KERNEL` (with `kernelOnly`), the stream's own
 * error, or `ERR_SOCKPEEK_CLOSED` if it was destroyed or cut off with none. A call that fails has consumed nothing.
 *
 * @example
 * const [first] = await peek(socket, 1, { timeout: 5000 });
 * (first === 0x16 ? tlsServer : httpServer).emit('connection', socket);
 */
export function peek(source: Readable, size: number, options?: PeekSizeOptions): Promise<Buffer> {
  try {
    const state = checkSource(source);
    checkInteger('size', size, 0, MAX_SIZE);
    const min = checkMin(options, size);
    if (size <= SCRATCH_SIZE && !options?.kernelOnly) {
      const bytes = scratch();
      const count = peekFast(source, state, bytes, size, min);
      if (count > 0) return Promise.resolve(copyOf(bytes, 0, count));
    }
    return PeekSession.of(source).add(new PeekRequest(size, min), options);
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Like `peek`, but the kernel writes straight into `target`, of which up to 256 MiB are used. Gives the count of bytes.
 * `target` is not written to once the call has settled. Rejects as `peek` does.
 *
 * @example
 * const target = Buffer.alloc(512);
 * const count = await peekInto(socket, target, { min: 1 }); // whatever comes first; 0 at the end
 */
export function peekInto(source: Readable, target: Uint8Array, options?: PeekSizeOptions): Promise<number> {
  try {
    const state = checkSource(source);
    checkBytes('target', target);
    const size = Math.min(target.length, MAX_SIZE);
    const min = checkMin(options, size);
    const count = options?.kernelOnly ? 0 : peekFast(source, state, target, size, min);
    return count > 0
      ? Promise.resolve(count)
      : PeekSession.of(source).add(new PeekIntoRequest(target, size, min), options);
  } catch (error) {
    return Promise.reject(error);
  }
}
