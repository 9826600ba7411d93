import { ignore } from '../callbacks.js';
import { Source } from './source.js';

export class IteratorSource extends Source {
  readonly #iterator: Iterator<unknown> | AsyncIterator<unknown>;

  constructor(iterator: Iterator<unknown> | AsyncIterator<unknown>) {
    super();
    this.#iterator = iterator;
  }

  protected request(): void {
    this.await(this.#iterator.next(), this.#accept);
  }

  protected override async closeSource(ended: boolean): Promise<void> {
    if (ended) return;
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
