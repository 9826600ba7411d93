import { hasMethods, ignore } from '../../core/callbacks.js';
import { Source } from './source.js';

export class IteratorSource extends Source {
  readonly #iterator: Iterator<unknown> | AsyncIterator<unknown>;
  /** An iterable such as a `Reader`, which stays open when a loop over it is left. */
  readonly #resource: AsyncDisposable | undefined;

  constructor(iterable: Iterable<unknown> | AsyncIterable<unknown>) {
    super();
    this.#iterator = Symbol.asyncIterator in iterable ? iterable[Symbol.asyncIterator]() : iterable[Symbol.iterator]();
    const isOwnIterator = (iterable as unknown) === this.#iterator;
    if (!isOwnIterator && hasMethods<AsyncDisposable>(iterable, Symbol.asyncDispose)) this.#resource = iterable;
  }

  protected request(): void {
    this.await(this.#iterator.next(), this.#accept);
  }

  protected override async closeSource(ended: boolean): Promise<void> {
    try {
      if (!ended) await this.#leave();
    } finally {
      await this.#resource?.[Symbol.asyncDispose]();
    }
  }

  async #leave(): Promise<void> {
    const returned = Promise.resolve(this.#iterator.return?.());
    // A generator queues `return` behind a `next` that may never finish.
    if (this.outstanding) returned.catch(ignore);
    else await returned;
  }

  readonly #accept = (result: IteratorResult<unknown>): void => {
    if (result.done) this.finish();
    else this.give(result.value);
  };
}
