import { isThenable } from '../../core/callbacks.js';
import { Sink } from './sink.js';

/** Has one write under way at a time. */
export class FunctionSink extends Sink {
  readonly #write: (chunk: Buffer) => unknown;
  #busy = false;

  constructor(write: (chunk: Buffer) => unknown) {
    super();
    this.#write = write;
  }

  ready(): boolean {
    this.throwIfFailed();
    return !this.#busy;
  }

  flushed(): boolean {
    return this.ready();
  }

  write(chunk: Buffer): void {
    const write = this.#write;
    this.await(write(chunk));
  }

  protected await(result: unknown): void {
    if (!isThenable(result)) return;
    this.#busy = true;
    Promise.resolve(result).then(() => {
      this.#busy = false;
      this.onReady();
    }, this.fail);
  }
}
