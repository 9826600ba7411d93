import type { WritableStreamDefaultWriter } from 'node:stream/web';
import { ignore } from '../../core/callbacks.js';
import { FunctionSink } from './function-sink.js';

export class WebSink extends FunctionSink {
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;

  constructor(writer: WritableStreamDefaultWriter<Uint8Array>) {
    super((chunk) => writer.write(chunk));
    this.#writer = writer;
    writer.closed.catch(this.fail);
  }

  override end(): void {
    this.await(this.#writer.close());
  }

  override abort(error: Error | undefined): void {
    this.#writer.abort(error).catch(ignore);
  }

  override release(): void {
    this.onReady = ignore;
    this.#writer.releaseLock();
  }
}
