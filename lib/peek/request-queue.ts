import type { Readable } from 'node:stream';
import { CallQueue, WAIT } from '../core/call-queue.js';
import type { SocketHandle } from '../internals/handle.js';
import type { Request } from './request.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as for AnyCall
type AnyRequest = Request<any>;

/** The call queue of one peeked stream. It adds what the ready requests allow: whether bytes may leave the kernel. */
export class RequestQueue extends CallQueue<AnyRequest> {
  /** The first ready request with `kernelOnly`. It only moves towards the back, which keeps the search for it linear. */
  #kernelOnly: AnyRequest | undefined;
  #readyOthers = 0;
  #readyToRestart = 0;

  get maySpill(): boolean {
    return this.#readyOthers > 0;
  }

  get hasKernelOnly(): boolean {
    return this.#kernelOnly !== undefined;
  }

  /** Attempts each request that `arrived` bytes may settle. Gives true if another look may settle more. */
  serve(stream: Readable, handle: SocketHandle | undefined, arrived: number, ended: boolean): boolean {
    if (arrived < this.need && !ended) return false;
    const attempt = (request: AnyRequest): unknown => {
      const result: unknown = request.attempt(stream, handle, arrived, ended);
      return result === undefined ? WAIT : result;
    };
    return this.attemptUpTo(ended ? Infinity : arrived, attempt) && !this.isEmpty;
  }

  /** Rejects the requests that wait for bytes, and not for their turn. Gives true if there were any. */
  rejectReady(error: unknown): boolean {
    return this.readyCalls().filter((request) => this.reject(request, error)).length > 0;
  }

  /** Like `rejectReady`, for the requests with `kernelOnly`. */
  rejectKernelOnly(error: unknown): boolean {
    const requests = [];
    for (let request = this.#kernelOnly; request; request = nextKernelOnly(request)) requests.push(request);
    return requests.filter((request) => this.reject(request, error)).length > 0;
  }

  /** Bytes were put in front of those already seen. */
  restart(): void {
    if (this.#readyToRestart === 0) return;
    for (const request of this.readyCalls()) {
      request.restart?.();
      this.needChanged(request);
    }
  }

  protected override onReady(request: AnyRequest): void {
    if (request.kernelOnly) this.#kernelOnly ??= request;
    else this.#readyOthers++;
    if (request.restart !== undefined) this.#readyToRestart++;
  }

  protected override onServed(request: AnyRequest): void {
    if (!request.kernelOnly) this.#readyOthers--;
    else if (request === this.#kernelOnly) this.#kernelOnly = nextKernelOnly(request);
    if (request.restart !== undefined) this.#readyToRestart--;
  }
}

function nextKernelOnly(after: AnyRequest): AnyRequest | undefined {
  for (let request = after.next; request?.state === 'ready'; request = request.next) {
    if (request.kernelOnly) return request;
  }
  return undefined;
}
