import { copyOf, copyRange } from '../../core/bytes.js';
import { closed, invalidType, invalidValue, protocolError } from '../../core/errors.js';
import { type ByteQueue, NO_BYTES } from '../../pool/byte-queue.js';
import { ignore, isThenable } from '../../core/callbacks.js';
import { setImmediate, setTimeout } from '../../core/timers.js';
import { asBytes } from './as-bytes.js';

/** `'empty'` is an answer of no bytes, after which the source can be asked again. After `'wait'` comes `onReady`. */
export type SourceStatus = 'bytes' | 'empty' | 'wait' | 'end';

const MAX_EMPTY_ANSWERS = 1024;
/** A source that always has an answer would otherwise keep timers, and so timeouts, from ever running. */
const REQUESTS_PER_TURN = 256;
const EMPTY_ANSWERS_PER_TURN = 8;

export function destroyedEarly(): Error {
  return closed('The stream was destroyed before its end');
}

/**
 * Gives every kind of source one shape that never waits. An answer is held here until it has all been taken, so it does
 * not matter whether the call that asked is still there, and the next is not asked for while its memory is in use.
 */
export abstract class Source {
  onReady: () => void = ignore;
  /** Whether bytes that were taken from here may yet be given back. */
  ownerHasBytes: () => boolean = () => false;
  #chunk: Uint8Array = NO_BYTES;
  #start = 0;
  #end = 0;
  /** The first half of a surrogate pair whose second half is in the next string. */
  #halfPair = '';
  #ended = false;
  #failure: { error: unknown } | undefined;
  #outstanding = false;
  #resting = false;
  #requests = 0;
  #answeredEmpty = false;
  #emptyAnswers = 0;
  #disposed = false;

  /** Bytes that have arrived and were not yet taken. */
  get held(): number {
    return this.#end - this.#start;
  }

  /** True while a read is under way that cannot be taken back. */
  get outstanding(): boolean {
    return this.#outstanding;
  }

  /** True if a new adapter on the same source would not carry on from the same byte. */
  get keepsPlace(): boolean {
    return this.held > 0 || !this.#finished;
  }

  get #finished(): boolean {
    return this.#ended || this.#failure !== undefined || this.#disposed;
  }

  /** Asks the source at most once, and only if nothing is held. Throws its error once all before it was taken. */
  poll(): SourceStatus {
    if (this.mayAsk()) {
      try {
        this.request();
      } catch (error) {
        this.fail(error);
      }
    }
    if (this.held > 0) {
      if (this.#chunk.length < this.#end) throw invalidValue('source', 'gave memory that was then detached or shrunk');
      return 'bytes';
    }
    if (this.#disposed) throw closed('The source was closed');
    if (this.#failure !== undefined) throw this.#failure.error;
    if (this.#ended) return 'end';
    if (!this.#answeredEmpty) return 'wait';
    this.#answeredEmpty = false;
    this.countAnswer(0);
    return 'empty';
  }

  /** Takes up to `max` held bytes, and gives their count. */
  copyTo(target: Uint8Array, offset: number, max: number): number {
    const count = Math.min(this.held, max);
    copyRange(this.#chunk, this.#start, this.#start + count, target, offset);
    this.#start += count;
    if (this.held === 0) this.#chunk = NO_BYTES;
    return count;
  }

  moveTo(queue: ByteQueue, max: number): number {
    queue.reserve(Math.min(this.held, max));
    const count = this.copyTo(queue.bytes, queue.end, max);
    queue.end += count;
    return count;
  }

  /** Says that every byte up to the end was consumed, so none will be given back. */
  acknowledgeEnd(): void {}

  /** Says that every byte so far was consumed. */
  acknowledgeAll(): void {}

  /** Lets go of the source and leaves it open. Held bytes go back into it where it can take them. */
  release(): void {
    if (this.held > 0 && this.giveBack?.(copyOf(this.#chunk, this.#start, this.#end))) this.#setChunk(NO_BYTES, 0);
  }

  /** Puts bytes in front of the source's own, and tells whether it could. */
  giveBack?(bytes: Buffer): boolean;

  /** Ends this adapter and frees its memory. The source itself is not touched. */
  dispose(): void {
    this.#disposed = true;
    this.#setChunk(NO_BYTES, 0);
  }

  /** Closes the source itself, and ends this adapter. */
  async close(): Promise<void> {
    const ended = this.#ended;
    this.dispose();
    await this.closeSource?.(ended);
  }

  /** Tells whether the source is still being written to, as a socket can be after its end. If so, `close` runs once it is done. */
  deferClose?(close: () => Promise<void>): boolean;

  /** Stops waiting for an answer that is written straight into a caller's memory. */
  abandon(): void {}

  protected get disposed(): boolean {
    return this.#disposed;
  }

  /** Asks once. The answer, now or through `await`, is `give`, `finish` or `fail`; or none, and `onReady` later. */
  protected abstract request(): void;

  protected closeSource?(ended: boolean): Promise<void>;

  /** Whether a request may be made now. If so, it is counted as made. */
  protected mayAsk(): boolean {
    if (this.held > 0 || this.#outstanding || this.#resting || this.#answeredEmpty || this.#finished) return false;
    if (++this.#requests < REQUESTS_PER_TURN) return true;
    this.#requests = 0;
    this.#resting = true;
    const resume = (): void => {
      this.#resting = false;
      this.onReady();
    };
    // A device that has nothing is given time, and not only turns of the loop.
    if (this.#emptyAnswers >= EMPTY_ANSWERS_PER_TURN) setTimeout(resume, 1);
    else setImmediate(resume);
    return false;
  }

  protected countAnswer(length: number): void {
    this.#emptyAnswers = length > 0 ? 0 : this.#emptyAnswers + 1;
    if (length === 0) this.#requests += REQUESTS_PER_TURN / EMPTY_ANSWERS_PER_TURN;
    if (this.#emptyAnswers > MAX_EMPTY_ANSWERS) {
      this.#emptyAnswers = 0;
      throw protocolError(
        `The source gave no bytes ${MAX_EMPTY_ANSWERS} times in a row. A pull function ends with null, not 0`,
      );
    }
  }

  /** Passes an answer to `accept`: at once, or when it resolves. `then` runs after a late one, however that went. */
  protected await<T>(answer: T | PromiseLike<T>, accept: (answer: T) => void, then?: () => void): void {
    if (!isThenable(answer)) return accept(answer);
    this.#outstanding = true;
    const settle = (): void => {
      this.#outstanding = false;
      then?.();
      this.onReady();
    };
    const refuse = (error: unknown): void => {
      this.fail(error);
      settle();
    };
    Promise.resolve(answer).then((value) => {
      try {
        accept(value);
      } catch (error) {
        this.fail(error);
      }
      settle();
    }, refuse);
  }

  protected give(chunk: unknown): void {
    if (typeof chunk === 'string') {
      const text = this.#halfPair + chunk;
      const cut = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800;
      this.#halfPair = cut ? text.slice(-1) : '';
      return this.giveBytes(Buffer.from(cut ? text.slice(0, -1) : text));
    }
    const bytes = asBytes(chunk);
    if (bytes === undefined) throw invalidType('chunk', 'a string, a Buffer, a typed array or an ArrayBuffer', chunk);
    this.giveBytes(this.#halfPair === '' ? bytes : Buffer.concat([this.#takeHalfPair(), bytes]));
  }

  protected giveBytes(chunk: Uint8Array, length = chunk.length): void {
    if (this.#disposed) return;
    this.#setChunk(chunk, length);
    if (length === 0) this.#answeredEmpty = true;
    else this.countAnswer(length);
  }

  protected finish(): void {
    if (this.#halfPair !== '') this.giveBytes(this.#takeHalfPair());
    this.#ended = true;
  }

  protected fail(error: unknown): void {
    this.#failure ??= { error };
  }

  #setChunk(chunk: Uint8Array, length: number): void {
    this.#chunk = chunk;
    this.#start = 0;
    this.#end = length;
  }

  #takeHalfPair(): Buffer {
    const bytes = Buffer.from(this.#halfPair);
    this.#halfPair = '';
    return bytes;
  }
}
