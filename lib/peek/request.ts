import type { Readable } from 'node:stream';
import { checkWaitOptions, type Deadline, type WaitOptions } from '../core/deadline.js';
import { booleanOption } from '../core/validate.js';
import type { SocketHandle } from '../internals/handle.js';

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

/** One call that waits for bytes. */
export abstract class Request<Result> {
  /** How many bytes must have arrived before `attempt` is worth calling. */
  need: number;
  kernelOnly = false;
  settled = false;
  /** No request ahead of it has to settle first. */
  ready = false;
  previous: Request<unknown> | undefined = undefined;
  next: Request<unknown> | undefined = undefined;
  deadline: Deadline | undefined = undefined;
  /** Rejects when it is given a rejected promise, which spares every waiting call a second function. */
  resolve!: (result: Result | Promise<never>) => void;

  constructor(need: number) {
    this.need = need;
  }

  /** A request that consumes bytes waits for those before it, and those after it wait for it. */
  get consumes(): boolean {
    return false;
  }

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
  restart(): void {}

  /** The request has settled. */
  dispose(): void {}
}
