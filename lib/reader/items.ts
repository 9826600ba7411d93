import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { END, WAIT } from '../core/call-queue.js';
import { isThenable } from '../core/callbacks.js';
import { checkFunction } from '../core/validate.js';
import type { Cursor } from './cursor.js';
import { within } from './within.js';

/** Items from a `Reader`. Each is consumed as it is given: leaving early leaves the reader open, at the next byte. */
export interface ReaderIterator<T> extends AsyncIterableIterator<T> {
  /**
   * Calls `callback` for each item, with no promise between items unless it returns one, which is then awaited. The
   * options bound the whole call.
   */
  forEach(callback: (item: T) => unknown, options?: WaitOptions): Promise<void>;
}

/** An object and not a function, so that the compiler can inline a `parse` that is a method. */
export interface ItemParser<T> {
  parse(): T | typeof END | typeof WAIT;
  /**
   * A faster way to give `callback` the items that are already parsed. It stops when the callback changes the queue's
   * stamp or returns a promise, which it passes on.
   */
  visit?(callback: (item: T) => unknown): PromiseLike<unknown> | undefined;
}

/** Owns the calls of one loop, so that they can be withdrawn before they consume an item that nobody would see. */
class Loop {
  readonly parent: Cursor;
  left = false;

  constructor(cursor: Cursor) {
    this.parent = cursor;
  }

  get closed(): boolean {
    return this.left || this.parent.closed;
  }

  leave(): void {
    this.left = true;
    this.parent.interrupt(this);
  }
}

/** Written by hand, because an async generator costs several promises an item. */
export class Items<T> implements ReaderIterator<T> {
  readonly #cursor: Cursor;
  readonly #parser: ItemParser<T>;
  readonly #options: WaitOptions | undefined;
  readonly #loop: Loop;

  constructor(cursor: Cursor, parser: ItemParser<T>, options: WaitOptions | undefined) {
    this.#cursor = cursor;
    this.#parser = parser;
    this.#options = options;
    this.#loop = new Loop(cursor);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<T, undefined>> {
    if (this.#loop.left) return { value: undefined, done: true };
    checkWaitOptions(this.#options);
    const result = this.#cursor.free ? this.#parseResult() : WAIT;
    return result === WAIT ? this.#wait() : result;
  }

  async return(): Promise<IteratorResult<T, undefined>> {
    this.#loop.leave();
    return { value: undefined, done: true };
  }

  async forEach(callback: (item: T) => unknown, options?: WaitOptions): Promise<void> {
    checkFunction('callback', callback);
    checkWaitOptions(options);
    const loop = new Loop(this.#cursor);
    const work = async (): Promise<void> => {
      // The deadline must be watching before the first callback, which may abort.
      await Promise.resolve();
      while (!loop.left && !this.#loop.left) {
        checkWaitOptions(this.#options);
        const batch = await this.#cursor.run(() => this.#runBatch(callback, loop), this.#options, loop);
        if (batch === END) return;
        // Awaited outside the call's turn, so that the callback can use the reader.
        await batch.pending;
      }
    };
    return within(work(), options, () => loop.leave());
  }

  /** Gives the callback every item that is there. */
  #runBatch(callback: (item: T) => unknown, loop: Loop): { pending?: unknown } | typeof WAIT | typeof END {
    const parser = this.#parser;
    const signal = this.#options?.signal;
    let item = parser.parse();
    if (item === WAIT) return WAIT;
    while (item !== END) {
      const returned = callback(item);
      if (returned !== undefined && isThenable(returned)) return { pending: returned };
      if (this.#stopped(loop)) return {};
      const pending = signal === undefined ? parser.visit?.(callback) : undefined;
      if (pending !== undefined || this.#stopped(loop)) return { pending };
      item = parser.parse();
      if (item === WAIT) return {};
    }
    return END;
  }

  #stopped(loop: Loop): boolean {
    return loop.closed || this.#loop.left || this.#options?.signal?.aborted === true;
  }

  #parseResult(): IteratorResult<T, undefined> | typeof WAIT {
    const item = this.#parser.parse();
    if (item === WAIT) return WAIT;
    return item === END ? { value: undefined, done: true } : { value: item, done: false };
  }

  #wait(): Promise<IteratorResult<T, undefined>> {
    return this.#cursor
      .run(() => this.#parseResult(), this.#options, this.#loop)
      .catch((error: unknown) => {
        if (this.#loop.left) return { value: undefined, done: true };
        throw error;
      });
  }
}
