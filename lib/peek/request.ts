import type { Readable } from 'node:stream';
import { Call } from '../core/call-queue.js';
import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { booleanOption } from '../core/validate.js';
import type { SocketHandle } from '../internals/handle.js';
import { falseEnd } from '../internals/source.js';

export interface PeekOptions extends WaitOptions {
  /**
   * Fail with `ERR_SOCKPEEK_NOT_IN_KERNEL` rather than move bytes to the stream's own buffer. The socket is left paused,
   * as `pauseOnConnect` would have left it.
   */
  kernelOnly?: boolean | undefined;
}

/** The most that one call looks at. */
export const MAX_SIZE = 256 * 1024 * 1024;

export function checkPeekOptions(options: PeekOptions | undefined): void {
  if (options === undefined) return;
  checkWaitOptions(options);
  booleanOption('options.kernelOnly', options.kernelOnly, false);
}

/** One call of the peek family that waits for bytes. */
export abstract class Request<Result> extends Call<Result> {
  /** Must not change once the request is in a queue. */
  kernelOnly = false;

  /**
   * Called when `need` bytes have arrived or no more will. Gives the result, or `undefined` to go on waiting. Going on
   * with `need` at or below `arrived` says that the kernel counts bytes which it does not show.
   */
  abstract attempt(
    stream: Readable,
    handle: SocketHandle | undefined,
    arrived: number,
    ended: boolean,
  ): Result | undefined;

  /** Bytes were put in front of those already seen. */
  restart?(): void;

  /** Throws rather than let a result that is short of `need` pass for all that a stream which was cut had to give. */
  protected checkEnd(stream: Readable, arrived: number): void {
    const failure = arrived < this.need ? falseEnd(stream) : undefined;
    if (failure !== undefined) throw failure;
  }
}
