import type { WaitOptions } from '../core/deadline.js';
import { closed, unexpectedEof } from '../core/errors.js';
import type { ByteQueue } from '../pool/byte-queue.js';
import { END, WAIT } from '../core/call-queue.js';
import type { Owner, Step } from '../core/step-queue.js';
import type { Supply } from '../io/sinks/write-all.js';
import type { SourceStatus } from '../io/sources/source.js';
import type { Input } from './input.js';

/** Looks at a cursor's bytes, and consumes them only together with giving a result. `WAIT` asks for more. */
export type Parser<T> = Step<T>;

export function closedReader(): Error {
  return closed('The reader was closed, detached or reset');
}

/** One reader's view of an input: all of it, or only the next `length` bytes of another cursor. */
export class Cursor implements Supply {
  readonly input: Input;
  readonly queue: ByteQueue;
  readonly parent: Cursor | undefined;
  /** Bytes consumed, less those put back. */
  position = 0;
  readonly #length: number;
  readonly #exact: boolean;
  #closed = false;

  constructor(input: Input, parent?: Cursor, length = Infinity, exact = false) {
    this.input = input;
    this.queue = input.queue;
    this.parent = parent;
    this.#length = length;
    this.#exact = exact;
  }

  get closed(): boolean {
    // A loop, because the compiler does not inline recursion, and this runs for every item.
    for (let outer = this.parent; outer !== undefined; outer = outer.parent) if (outer.#closed) return true;
    return this.#closed;
  }

  /** How many more bytes this cursor may consume. */
  get room(): number {
    return this.parent === undefined ? Infinity : Math.min(this.#length - this.position, this.parent.room);
  }

  /** The bytes that a parser may look at, from `queue.start`. */
  get available(): number {
    return this.parent === undefined ? this.queue.length : Math.min(this.queue.length, this.room);
  }

  /** Whether the available bytes are all there will be. */
  get ended(): boolean {
    if (this.parent === undefined) return this.input.ended;
    return this.queue.length >= this.#length - this.position || (!this.#exact && this.parent.ended);
  }

  /** Whether a call may skip the queue of calls. */
  get free(): boolean {
    return this.input.calls.isEmpty && !this.closed;
  }

  checkOpen(): void {
    if (this.closed) throw closedReader();
  }

  /** Rejects this cursor's calls. Others on the same input go on. */
  close(): void {
    this.#closed = true;
    this.interrupt(this);
  }

  /** Closes this cursor, and the source unless that is another cursor's. */
  async closeWithSource(): Promise<void> {
    if (this.closed) return;
    this.close();
    if (this.parent !== undefined) return;
    this.queue.clear();
    await this.input.source.close();
  }

  /** See `Source.deferClose`. */
  deferClose(close: () => Promise<void>): boolean {
    return this.parent === undefined && !this.closed && this.input.source.deferClose?.(close) === true;
  }

  /** Rejects the calls of this cursor, or of a loop over it. The new stamp stops a loop that is giving out items. */
  interrupt(owner: Owner): void {
    this.queue.restamp();
    this.input.calls.withdraw(closedReader, owner);
  }

  skip(count: number): void {
    this.queue.skip(count);
    this.advance(count);
  }

  /** Counts bytes as consumed. By itself, it is for those that never were in the queue. */
  advance(count: number): void {
    this.position += count;
    for (let outer = this.parent; outer !== undefined; outer = outer.parent) outer.position += count;
    if (this.queue.length === 0) this.input.drained();
  }

  /** Consumes `count` bytes, and gives them in memory of their own. */
  take(count: number): Buffer {
    const bytes = this.queue.copy(count);
    this.skip(count);
    return bytes;
  }

  /** Consumes as many available bytes as fit in `target`. */
  takeInto(target: Uint8Array): number {
    const count = Math.min(this.available, target.length);
    this.queue.copyTo(target, count);
    this.skip(count);
    return count;
  }

  unread(bytes: Uint8Array): void {
    this.queue.prepend(bytes);
    this.advance(-bytes.length);
  }

  /** Asks the source once. For a cursor that has not `ended`. */
  poll(): SourceStatus {
    if (this.parent === undefined) return this.input.poll();
    if (!this.parent.ended) return this.parent.poll();
    throw unexpectedEof(`The source ended after ${this.position + this.available} of ${this.#length} bytes`);
  }

  /** Fetches bytes for a parser until it has a result, or the source makes it wait. */
  parse<T>(parse: Parser<T>): T | typeof WAIT {
    for (;;) {
      this.checkOpen();
      const result = parse();
      if (result !== WAIT || !this.fill()) return result;
    }
  }

  /** Gives false if there is no news until the source wakes the calls. */
  fill(): boolean {
    const status = this.poll();
    if (status === 'bytes') this.input.source.moveTo(this.queue, this.input.size);
    return status !== 'wait';
  }

  /** Makes up to `size` bytes available from those that the source has given already. */
  gather(size: number): void {
    const { source } = this.input;
    if (source.held > 0 && size > this.queue.length) source.moveTo(this.queue, size - this.queue.length);
  }

  /** Runs a parser in its turn. */
  run<T>(parse: Parser<T>, options: WaitOptions | undefined, owner: Owner = this): Promise<T> {
    return this.enqueue(() => this.parse(parse), options, owner);
  }

  /** Runs a parser that consumes nothing and waits for `min` bytes. Others of its kind do not make it wait. */
  look<T>(parse: Parser<T>, min: number, options: WaitOptions | undefined): Promise<T> {
    this.checkOpen();
    return this.input.calls.run(() => this.parse(parse), options, {
      owner: this,
      need: () => Math.min(min, this.room),
    });
  }

  /** Runs a step that fetches its own bytes, in its turn. */
  enqueue<T>(step: Step<T>, options: WaitOptions | undefined, owner: Owner = this): Promise<T> {
    return this.closed ? Promise.reject(closedReader()) : this.input.calls.run(step, options, { owner });
  }

  /** A parser of whatever is there. */
  readonly parseChunk = (): Buffer | typeof WAIT | typeof END => {
    if (this.available > 0) return this.take(Math.min(this.available, this.input.size));
    return this.ended ? END : WAIT;
  };

  nextChunk(): Buffer | typeof WAIT | typeof END {
    return this.parse(this.parseChunk);
  }
}
