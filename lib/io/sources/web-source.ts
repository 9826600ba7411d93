import type { ReadableStream, ReadableStreamDefaultReader } from 'node:stream/web';
import { ignore } from '../../core/callbacks.js';
import { Source } from './source.js';

export class WebSource extends Source {
  readonly #stream: ReadableStream<unknown>;
  #reader: ReadableStreamDefaultReader<unknown> | undefined;

  constructor(stream: ReadableStream<unknown>) {
    super();
    this.#stream = stream;
    this.#reader = stream.getReader();
  }

  override release(): void {
    this.#reader?.releaseLock();
    this.#reader = undefined;
  }

  protected request(): void {
    const reader = (this.#reader ??= this.#stream.getReader());
    const answer = reader.read().catch((error: unknown) => {
      // Releasing the lock rejects a read that waits, and leaves its chunk in the stream.
      if (reader === this.#reader) throw error;
    });
    this.await(answer, (result) => {
      if (result?.done) this.finish();
      else if (result !== undefined) this.give(result.value);
    });
  }

  protected override async closeSource(): Promise<void> {
    const reader = this.#reader;
    try {
      await reader?.cancel();
    } catch (error) {
      // A stream that had failed before repeats that error, which is no failure to close.
      await reader?.closed.then(() => Promise.reject(error), ignore);
    } finally {
      this.release();
    }
  }
}
