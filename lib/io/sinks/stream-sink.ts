import type { Writable } from 'node:stream';
import { builtin } from '../../core/builtin.js';
import { closed } from '../../core/errors.js';
import { hasMethods, ignore } from '../../core/callbacks.js';
import { nextTick } from '../../core/timers.js';
import { confirmsWrites, outcomeOfStreamx, wasReset, writingHasEnded } from '../../internals/stream-facts.js';
import { watchDestroy } from '../replace-method.js';
import { Sink } from './sink.js';

/** The class of a streamx `Writable`, whose `write` takes no callback. */
interface Drainable {
  drained?(stream: Writable): Promise<boolean>;
}

export class StreamSink extends Sink {
  readonly #stream: Writable;
  /** An HTTP response is no `Writable`, and middleware that wraps its `write` may never call back. */
  readonly #callsBack: boolean;
  readonly #stopWatching: (() => void) | undefined;
  #unconfirmed = 0;
  /** Chunks were written since streamx was last asked to tell when it has dealt with them. */
  #mustAskDrained = false;
  #full: boolean;
  #state: 'open' | 'ending' | 'finished' = 'open';

  constructor(stream: Writable) {
    super();
    this.#stream = stream;
    this.#callsBack = confirmsWrites(stream) || stream instanceof builtin('node:stream').Writable;
    this.#full = stream.writableNeedDrain;
    // Only Node's streams and those of readable-stream 4 both record a failure and always tell of it.
    if (stream.writableEnded === undefined && hasMethods<Writable>(stream, 'destroy')) {
      this.#stopWatching = watchDestroy(stream, this.#onDestroy);
    }
    this.#subscribe('on');
  }

  ready(): boolean {
    this.#check();
    return !this.#full;
  }

  flushed(): boolean {
    if (this.#state === 'finished') return true;
    this.#check();
    if (this.#state !== 'open') return false;
    if (this.#mustAskDrained) this.#askDrained();
    return this.#unconfirmed === 0;
  }

  write(chunk: Buffer): void {
    if (this.#callsBack) this.#unconfirmed++;
    else this.#mustAskDrained = true;
    // Set first, because Minipass can emit 'drain' from within a `write` that then says false.
    this.#full = true;
    if (this.#callsBack ? this.#stream.write(chunk, this.#onWritten) : this.#stream.write(chunk)) this.#full = false;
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
    this.#stopWatching?.();
    this.#subscribe('off');
    // The error has been reported, but the stream may be yet to emit it.
    if (this.#stream.errored) this.#stream.once('error', ignore);
    // readable-stream 2 and 3 go on with the writes that they have queued, and emit an error for each.
    else if (this.#stopWatching && this.failure) this.#stream.on('error', ignore);
  }

  #check(): void {
    const stream = this.#stream;
    if (stream.errored) this.failure ??= { error: stream.errored };
    else if (stream.destroyed || (this.#state === 'open' && writingHasEnded(stream))) {
      this.failure ??= { error: outcomeOfStreamx(stream).error ?? closedEarly() };
    }
    this.throwIfFailed();
  }

  #askDrained(): void {
    this.#mustAskDrained = false;
    const drained = (this.#stream.constructor as Drainable | undefined)?.drained?.(this.#stream);
    if (drained === undefined) return;
    this.#unconfirmed++;
    void drained.then(() => this.#onWritten(undefined));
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
    // An HTTP/2 stream that is reset finishes too.
    if (this.#state !== 'ending' || wasReset(this.#stream)) return this.#onClose();
    this.#state = 'finished';
    this.onReady();
  };

  readonly #onClose = (): void => {
    if (this.#state !== 'finished') this.fail(closedEarly());
  };

  readonly #onDestroy = (error?: Error): void => {
    if (this.#state === 'finished') return;
    this.failure ??= { error: error ?? closedEarly() };
    nextTick(() => this.onReady());
  };
}

function closedEarly(): Error {
  return closed('The sink was closed before all was written');
}
