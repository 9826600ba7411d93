import type { Readable } from 'node:stream';
import type { SocketHandle } from '../internals/handle.js';
import type { Request } from './request.js';

type AnyRequest = Request<unknown>;

/** Not `Infinity`, which V8 would box for every queue. */
const UNBOUNDED = 0x3fff_ffff;

/**
 * The calls that wait on one stream, in the order they were made. Peeks settle as soon as each can, but every call sees
 * the stream as the discards before it left it. Each request settles exactly once, as it leaves the queue.
 *
 * The ready requests come first: one discard, or the peeks ahead of the first discard. The rest wait for their turn.
 * Adding a request, removing one, and a look that settles none take the same time however many there are.
 */
export class RequestQueue {
  #first: AnyRequest | undefined;
  #last: AnyRequest | undefined;
  /** No ready request needs fewer bytes. One that has left can have made it too low, until `serve` has that many. */
  need = UNBOUNDED;
  #readyKernelOnly = 0;
  #readyOthers = 0;
  #serving = false;

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  get maySpill(): boolean {
    return this.#readyOthers > 0;
  }

  get hasKernelOnly(): boolean {
    return this.#readyKernelOnly > 0;
  }

  add<Result>(added: Request<Result>): Promise<Result> {
    const request = added as AnyRequest;
    request.previous = this.#last;
    if (this.#last === undefined) this.#first = request;
    else this.#last.next = request;
    this.#last = request;
    this.#admit(request);
    return new Promise((resolve) => (added.resolve = resolve));
  }

  /** Attempts each request that `arrived` bytes may settle. Gives true if requests that had to wait can now go. */
  serve(stream: Readable, handle: SocketHandle | undefined, arrived: number, ended: boolean): boolean {
    if (this.#serving || (arrived < this.need && !ended)) return false;
    this.#serving = true;
    const ready = this.#ready();
    for (const request of ready) {
      if ((request.need > arrived && !ended) || request.settled) continue;
      try {
        const result = request.attempt(stream, handle, arrived, ended);
        if (result !== undefined && this.#remove(request)) request.resolve(result);
      } catch (error) {
        this.reject(request, error);
      }
    }
    this.#serving = false;
    this.need = UNBOUNDED;
    const left = this.#ready();
    for (const request of left) this.need = Math.min(this.need, request.need);
    return left.length > 0 && ready.every((request) => request.settled);
  }

  /** Gives false if the request had settled. */
  reject(request: AnyRequest, error: unknown): boolean {
    if (!this.#remove(request)) return false;
    request.resolve(Promise.reject(error));
    return true;
  }

  /** Rejects the requests that wait for bytes, and not for their turn. Gives true if there were any. */
  rejectReady(error: unknown, matches: (request: AnyRequest) => boolean = () => true): boolean {
    const rejected = this.#ready().filter(matches);
    for (const request of rejected) this.reject(request, error);
    return rejected.length > 0;
  }

  restart(): void {
    for (const request of this.#ready()) {
      request.restart();
      this.need = Math.min(this.need, request.need);
    }
  }

  /** A copy, so that a loop over it survives an attempt that calls back in. */
  #ready(): AnyRequest[] {
    const ready = [];
    for (let request = this.#first; request?.ready; request = request.next) ready.push(request);
    return ready;
  }

  /** Makes ready the requests from this one on whose turn has come. */
  #admit(request: AnyRequest | undefined): void {
    for (; request !== undefined && !request.ready; request = request.next) {
      const { previous } = request;
      if (previous !== undefined && (!previous.ready || previous.consumes || request.consumes)) return;
      request.ready = true;
      this.#count(request, 1);
      this.need = Math.min(previous === undefined ? UNBOUNDED : this.need, request.need);
    }
  }

  #count(request: AnyRequest, change: number): void {
    if (request.kernelOnly) this.#readyKernelOnly += change;
    else this.#readyOthers += change;
  }

  #remove(request: AnyRequest): boolean {
    if (request.settled) return false;
    const { previous, next } = request;
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    if (request.ready) this.#count(request, -1);
    this.#admit(next);

    request.settled = true;
    request.deadline?.clear();
    request.dispose();
    return true;
  }
}
