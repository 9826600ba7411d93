import type { Writable } from 'node:stream';
import { builtin } from '../../core/builtin.js';
import { closed } from '../../core/errors.js';
import { ignore } from '../../core/callbacks.js';
import { Sink } from './sink.js';

export class StreamSink extends Sink {
  readonly #stream: Writable;
  /** An HTTP response is no `Writable`, and middleware that wraps its `write` may never call back. */
  readonly #callsBack: boolean;
  #unconfirmed = 0;
  #full: boolean;
  #state: 'open' | 'ending' | 'finished' = 'open';

  constructor(stream: Writable) {
    super();
    this.#stream = stream;
    this.#callsBack = stream instanceof builtin('node:stream').Writable;
    this.#full = stream.writableNeedDrain;
    this.#subscribe('on');
  }

  ready(): boolean {
    this.#check();
    return !this.#full;
  }

  flushed(): boolean {
    if (this.#state === 'finished') return true;
    this.#check();
    return this.#state === 'open' && this.#unconfirmed === 0;
  }

  write(chunk: Buffer): void {
    if (this.#callsBack) this.#unconfirmed++;
    this.#full = !(this.#callsBack ? this.#stream.write(chunk, this.#onWritten) : this.#stream.write(chunk));
  }

  override end(): void {
    this.#state = 'ending';
    this.#stream.end();
  }

  override abort(error: Error | undefined): void {
    this.#stream.on('error', ignore).destroy(error);
  }

  override release(): void {
    this.onReady = ignore;
    this.#subscribe('off');
    // The error has been reported, but the stream may be yet to emit it.
    if (this.#stream.errored) this.#stream.once('error', ignore);
  }

  #check(): void {
    const stream = this.#stream;
    if (stream.errored) this.failure ??= { error: stream.errored };
    else if (stream.destroyed || (stream.writableEnded && this.#state === 'open')) this.failure ??= closedEarly();
    this.throwIfFailed();
  }

  #subscribe(method: 'on' | 'off'): void {
    this.#stream[method]('drain', this.#onDrain);
    this.#stream[method]('finish', this.#onFinish);
    this.#stream[method]('close', this.#onClose);
    this.#stream[method]('error', this.fail);
  }

  readonly #onWritten = (error: Error | null | undefined): void => {
    this.#unconfirmed--;
    if (error) this.fail(this.#stream.errored ?? error);
    else this.onReady();
  };

  readonly #onDrain = (): void => {
    this.#full = false;
    this.onReady();
  };

  readonly #onFinish = (): void => {
    if (this.#state !== 'ending') return this.#onClose();
    this.#state = 'finished';
    this.onReady();
  };

  readonly #onClose = (): void => {
    if (this.#state !== 'finished') this.fail(closedEarly().error);
  };
}

function closedEarly(): { error: Error } {
  return { error: closed('The sink was closed before all was written') };
}
