import type { WaitOptions } from '../core/deadline.js';
import { closed } from '../core/errors.js';
import type { BufferPool } from '../pool/buffer-pool.js';
import { ignore } from '../core/callbacks.js';
import { DEFAULT_LIMIT, DEFAULT_SIZE, poolOption } from '../pool/options.js';
import { type ByteSource, toSource } from '../io/sources/to-source.js';
import { checkOptions, limitOption } from '../core/validate.js';
import { Closer } from './closer.js';
import type { ReaderOptions } from './options.js';
import { Playback } from './playback.js';
import { Reader } from './reader.js';
import { Recording } from './recording.js';

export interface ReplayOptions {
  /** The most bytes that are recorded. 16 MiB by default. */
  limit?: number | undefined;
  /** Where the memory comes from. By default, a pool that the whole library shares. */
  pool?: BufferPool | undefined;
  /** Runs once, in `close()`, after the source has closed. A promise is awaited. */
  onClose?: (() => unknown) | undefined;
}

/**
 * Records a source as far as its fastest reader has got, so that any number of readers can each read all of it.
 *
 * @example
 * await using replay = new Replay(request);
 * const firstLine = await replay.reader().readLine();
 * const whole = await replay.reader().readAll();
 */
export class Replay implements AsyncDisposable {
  readonly #pool: BufferPool;
  readonly #limit: number;
  readonly #closer: Closer;
  readonly #recording: Recording;
  // Weak, so that a replay that lives long does not keep every reader it ever made.
  readonly #playbacks = new Set<WeakRef<Playback>>();
  readonly #collected = new FinalizationRegistry<WeakRef<Playback>>((entry) => this.#playbacks.delete(entry));

  constructor(source: ByteSource, options?: ReplayOptions) {
    checkOptions(options);
    this.#pool = poolOption(options?.pool);
    this.#limit = limitOption(options?.limit, DEFAULT_LIMIT);
    this.#closer = new Closer(options?.onClose);
    this.#recording = new Recording(toSource(source, this.#pool, DEFAULT_SIZE), this.#pool, this.#limit);
  }

  /**
   * A reader from byte 0 that neither waits for the others nor holds them up. It gets `ERR_SOCKPEEK_LIMIT` when it needs
   * a byte past the replay's limit. Closing it leaves the replay open.
   */
  reader(options?: ReaderOptions): Reader {
    if (this.#closer.started) throw closed('The replay was closed');
    checkOptions(options);
    const { pool = this.#pool, limit = Math.max(this.#limit, DEFAULT_LIMIT) } = options ?? {};
    const playback = new Playback(this.#recording);
    playback.reader = new Reader(playback as never, { ...options, pool, limit });
    const entry = new WeakRef(playback);
    this.#playbacks.add(entry);
    this.#collected.register(playback, entry);
    return playback.reader;
  }

  /** Closes every reader, gives the memory back, closes the source, and then runs `onClose`. */
  close(options?: WaitOptions): Promise<void> {
    return this.#closer.close(() => {
      // Not awaited: a reader lets go of the recording at once, and its own `onClose` may be waiting for this call.
      for (const entry of this.#playbacks) entry.deref()?.reader?.close().catch(ignore);
      this.#playbacks.clear();
      return this.#recording.close();
    }, options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
