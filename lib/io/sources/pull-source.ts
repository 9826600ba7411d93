import { closed } from '../../core/errors.js';
import { checkInteger } from '../../core/validate.js';
import type { BufferPool, Lease } from '../../pool/buffer-pool.js';
import { ignore } from '../../core/callbacks.js';
import { Source } from './source.js';

/**
 * Writes bytes at the start of `target` and gives their count, or `null` at the end; 0 is not the end. `target` is a
 * view, valid until the function has answered. Calls never overlap.
 */
export type PullFunction = (target: Buffer) => number | null | PromiseLike<number | null>;

export class PullSource extends Source {
  readonly #pull: PullFunction;
  readonly #pool: BufferPool;
  readonly #size: number;
  #scratch: Lease | undefined;
  #calling = false;
  #rejectDirect: ((error: Error) => void) | undefined;

  constructor(pull: PullFunction, pool: BufferPool, size: number) {
    super();
    this.#pull = pull;
    this.#pool = pool;
    this.#size = size;
  }

  /**
   * Pulls straight into `target`, or gives `undefined` if `poll` must be used. A pull cannot be called off, so the
   * result settles only when the function has answered, or on `abandon`.
   */
  pullInto(target: Uint8Array, onBytes: (count: number) => void): Promise<number | null> | undefined {
    if (!this.mayAsk()) return undefined;
    const view = Buffer.isBuffer(target) ? target : Buffer.from(target.buffer, target.byteOffset, target.length);
    const { length } = view;
    const pull = this.#pull;
    const answer = new Promise<number | null>((resolve, reject) => {
      this.#rejectDirect = reject;
      Promise.resolve(pull(view)).then(resolve, reject);
    }).then((count) => {
      if (this.disposed) throw closed('The source was closed');
      if (this.#isCount(count, length)) onBytes(count);
      return count;
    });
    this.await(answer, ignore);
    return answer.then((count) => {
      if (count !== null) this.countAnswer(count);
      return count;
    });
  }

  override abandon(): void {
    this.#rejectDirect?.(closed('The source was closed'));
  }

  override dispose(): void {
    super.dispose();
    this.#freeIfDone();
  }

  override acknowledgeEnd(): void {
    this.#free();
  }

  protected request(): void {
    // Zeroed, so that the function sees nothing of an earlier lease.
    const { buffer } = (this.#scratch ??= this.#pool.acquire(this.#size, { zero: true }));
    const pull = this.#pull;
    this.#calling = true;
    try {
      this.await(pull(buffer), this.#accept, this.#freeIfDone);
    } finally {
      this.#calling = false;
      this.#freeIfDone();
    }
  }

  readonly #accept = (count: number | null): void => {
    if (!this.disposed && this.#isCount(count, this.#size)) this.giveBytes(this.#scratch!.buffer, count);
  };

  #isCount(answer: number | null, room: number): answer is number {
    if (answer === null) this.finish();
    else checkInteger('count from the pull function', answer, 0, room);
    return answer !== null;
  }

  /** Memory that the function may still write to must not go back to the pool. */
  readonly #freeIfDone = (): void => {
    if (this.disposed && !this.outstanding && !this.#calling) this.#free();
  };

  #free(): void {
    this.#scratch?.release();
    this.#scratch = undefined;
  }
}
