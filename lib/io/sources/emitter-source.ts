import type { EventEmitter } from 'node:events';
import { ignore } from '../../core/callbacks.js';
import { nextTick } from '../../core/timers.js';
import { outcomeOfStreamx } from '../../internals/stream-facts.js';
import { watchDestroy } from '../replace-method.js';
import { destroyedEarly, Source } from './source.js';

/** What streamx and Minipass have in common with Node's streams. */
export interface EmitterStream extends EventEmitter {
  read(): unknown;
  pause(): unknown;
  resume(): unknown;
  destroy(error?: Error): unknown;
  readonly destroyed?: boolean;
  readonly destroying?: boolean;
  readonly writable?: boolean;
  /** Minipass: how much it has buffered, in bytes or in objects. */
  readonly bufferLength?: number;
  readonly objectMode?: boolean;
  /** Minipass: the encoding of its strings. */
  readonly encoding?: BufferEncoding | null;
  /** Minipass: its events come late, so a chunk could be on its way when the listener leaves. */
  readonly async?: boolean;
}

/**
 * A stream that cannot take bytes back. It is read while it has chunks, and flows only while a call waits: some such
 * streams fetch nothing until they are resumed.
 */
export class EmitterSource extends Source {
  readonly #stream: EmitterStream;
  #state: 'released' | 'paused' | 'flowing' = 'released';
  #stopWatching = ignore;
  #wakeIsScheduled = false;
  /** What the stream had buffered when it was destroyed, the next one last. */
  #rescued: unknown[] = [];
  #outcome: 'ended' | { error: unknown } | undefined;

  constructor(stream: EmitterStream) {
    super();
    this.#stream = stream;
    this.#listen();
  }

  override release(): void {
    if (this.#state === 'released') return;
    this.#pause();
    this.#state = 'released';
    this.#stopWatching();
    this.#subscribe('off');
  }

  override deferClose(close: () => Promise<void>): boolean {
    if (this.#stream.writable !== true || this.#stream.destroyed) return false;
    this.#stream.once('close', () => void close().catch(ignore));
    return true;
  }

  protected request(): void {
    if (this.#state === 'released') this.#listen();
    const stream = this.#stream;
    const chunk = this.#rescued.pop() ?? (this.#state === 'paused' ? stream.read() : null) ?? null;
    if (chunk !== null) return this.#give(chunk);
    if (this.#outcome === 'ended') return this.finish();
    if (this.#outcome !== undefined) {
      // The stream may be yet to emit the error.
      stream.once('error', ignore);
      return this.fail(this.#outcome.error);
    }
    if (this.#state !== 'paused' || stream.async === true) return;
    this.#state = 'flowing';
    stream.on('data', this.#onData);
    // The listener itself can have brought a chunk.
    if (this.#state === 'flowing') stream.resume();
  }

  protected override async closeSource(): Promise<void> {
    this.release();
    this.#stream.on('error', ignore);
    this.#stream.destroy();
  }

  #listen(): void {
    const stream = this.#stream;
    this.#state = 'paused';
    stream.pause();
    this.#stopWatching = watchDestroy(stream, this.#onDestroy);
    // Minipass repeats its end or its error to a new listener.
    this.#subscribe('on');
    const { ended, error } = outcomeOfStreamx(stream);
    if (ended) this.#outcome ??= 'ended';
    else if (stream.destroyed || stream.destroying) this.#outcome ??= { error: error ?? destroyedEarly() };
  }

  #subscribe(method: 'on' | 'off'): void {
    this.#stream[method]('error', this.#onError);
    this.#stream[method]('end', this.#onEnd);
    this.#stream[method]('readable', this.#wake);
  }

  #pause(): void {
    if (this.#state !== 'flowing') return;
    this.#state = 'paused';
    this.#stream.off('data', this.#onData).pause();
  }

  #give(chunk: unknown): void {
    const { encoding } = this.#stream;
    this.give(typeof chunk === 'string' && encoding && encoding !== 'utf8' ? Buffer.from(chunk, encoding) : chunk);
  }

  /** Not at once: these streams emit events from within `write` and `read`, where they must not be read again. */
  readonly #wake = (): void => {
    if (this.#wakeIsScheduled) return;
    this.#wakeIsScheduled = true;
    nextTick(() => {
      this.#wakeIsScheduled = false;
      this.onReady();
    });
  };

  /** The stream flows only while no bytes are held. */
  readonly #onData = (chunk: unknown): void => {
    this.#pause();
    try {
      this.#give(chunk);
    } catch (error) {
      this.fail(error);
    }
    this.#wake();
  };

  readonly #onEnd = (): void => {
    this.#outcome ??= 'ended';
    this.#wake();
  };

  readonly #onError = (error: unknown): void => {
    this.#outcome ??= { error };
    this.#wake();
  };

  /** Both libraries drop their buffer when they are destroyed, and bytes that came before an error are delivered first. */
  readonly #onDestroy = (error?: Error): void => {
    const stream = this.#stream;
    const chunks = [];
    this.#pause();
    // Minipass gives all its bytes at once, and each read invites its writer to add more.
    let most = stream.bufferLength === undefined ? Infinity : stream.objectMode ? stream.bufferLength : 1;
    for (let chunk; most-- > 0 && (chunk = stream.read() ?? null) !== null;) chunks.push(chunk);
    this.#rescued = [...chunks.reverse(), ...this.#rescued];
    this.#outcome ??= { error: error ?? destroyedEarly() };
    this.#wake();
  };
}
