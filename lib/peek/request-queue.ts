import type { Readable } from 'node:stream';
import type { Transport } from './internals/transport.js';
import type { Request } from './request.js';

type AnyRequest = Request<unknown>;

const NONE: readonly AnyRequest[] = [];

/**
 * The calls that wait on one stream, in the order they were made. Peeks settle as soon as each can, but every call sees
 * the stream as the discards before it left it. Each request settles exactly once, as it leaves the queue.
 */
export class RequestQueue {
  // Replaced and never changed, so that a loop over it survives an attempt that calls back in.
  #requests = NONE;
  #serving = false;

  get isEmpty(): boolean {
    return this.#requests.length === 0;
  }

  /** The fewest bytes that could settle a request. */
  get need(): number {
    let need = Infinity;
    for (const request of this.#ready()) need = Math.min(need, request.need);
    return need;
  }

  get maySpill(): boolean {
    return this.#ready().some((request) => !request.kernelOnly);
  }

  get hasKernelOnly(): boolean {
    return this.#ready().some((request) => request.kernelOnly);
  }

  add<Result>(request: Request<Result>): Promise<Result> {
    this.#requests = this.#requests.concat(request as AnyRequest);
    return new Promise((resolve, reject) => {
      request.resolve = resolve;
      request.reject = reject;
    });
  }

  /** Attempts each request that `arrived` bytes may settle. Gives true if requests that had to wait can now go. */
  serve(stream: Readable, transport: Transport | undefined, arrived: number, ended: boolean): boolean {
    if (this.#serving) return false;
    this.#serving = true;
    const ready = this.#ready();
    const blocked = ready.length < this.#requests.length;
    const settled = [];
    for (const request of ready) {
      if ((request.need > arrived && !ended) || request.settled) continue;
      try {
        const result = request.attempt(stream, transport, arrived, ended);
        if (result === undefined) continue;
        request.resolve(result);
      } catch (error) {
        request.reject(error);
      }
      settled.push(request);
    }
    this.#serving = false;
    this.#remove(settled);
    return blocked && settled.length === ready.length;
  }

  /** Rejects the requests that match. Gives true if there were any. */
  reject(error: unknown, matches: (request: AnyRequest) => boolean): boolean {
    const rejected = this.#requests.filter(matches);
    for (const request of rejected) request.reject(error);
    this.#remove(rejected);
    return rejected.length > 0;
  }

  /** Rejects the requests that wait for bytes, and not for their turn. */
  rejectReady(error: unknown, matches: (request: AnyRequest) => boolean = () => true): boolean {
    const ready = new Set(this.#ready());
    return this.reject(error, (request) => ready.has(request) && matches(request));
  }

  restart(): void {
    for (const request of this.#requests) request.restart();
  }

  #ready(): readonly AnyRequest[] {
    const requests = this.#requests;
    const barrier = requests.length > 1 ? requests.findIndex((request) => request.consumes) : -1;
    return barrier < 0 ? requests : requests.slice(0, Math.max(barrier, 1));
  }

  #remove(requests: AnyRequest[]): void {
    if (requests.length === 0) return;
    for (const request of requests) {
      request.settled = true;
      request.deadline?.clear();
      request.dispose();
    }
    this.#requests = this.#requests.filter((request) => !request.settled);
  }
}
