import type { Duplex, Readable } from 'node:stream';
import { unexpectedEof } from '../../core/errors.js';
import {
  factsOf,
  http2WasCut,
  isOldReadable,
  oldReadableIsWhole,
  type ReadableFacts,
  restoreHighWaterMark,
  stopOldFlow,
} from '../../internals/stream-facts.js';
import { ignore } from '../../core/callbacks.js';
import { nextTick } from '../../core/timers.js';
import { watchDestroy } from '../replace-method.js';
import { closeStream } from './close-stream.js';
import { EndGuard, isExhausted } from './end-guard.js';
import { destroyedEarly, Source } from './source.js';

const EVENTS = ['readable', 'end', 'close'] as const;
/** `read(n)` raises a lower high-water mark to `n`, so `n` must not follow the amount that is buffered. */
const MIN_READ = 64 * 1024;

/** Only ever asks for an exact amount, because a `read` for more than is left makes a stream emit `'end'`. */
export class StreamSource extends Source {
  readonly #stream: Readable;
  readonly #facts: ReadableFacts;
  readonly #highWaterMark: number;
  #state: 'released' | 'starting' | 'reading' = 'released';
  #guard: EndGuard | undefined;
  #emitted: { error: unknown } | undefined;
  /** For readable-stream 2 and 3: how the stream was destroyed, and the way to undo what following it takes. */
  #destroyed: { error: Error | undefined; wasWhole: boolean } | undefined;
  #leaveOldStream: (() => void) | undefined;

  constructor(stream: Readable) {
    super();
    this.#stream = stream;
    this.#facts = factsOf(stream);
    this.#highWaterMark = this.#facts.readableHighWaterMark;
    this.#listen();
  }

  override get keepsPlace(): boolean {
    return this.held > 0;
  }

  override acknowledgeEnd(): void {
    this.#guard?.endNow();
  }

  override acknowledgeAll(): void {
    this.#guard?.endSoon();
  }

  override giveBack(bytes: Buffer): boolean {
    const stream = this.#stream;
    if (this.#facts.readableEnded || stream.destroyed || stream.errored) return false;
    const encoding = this.#facts.readableEncoding;
    if (!encoding) {
      stream.unshift(bytes);
      return true;
    }
    const text = bytes.toString(encoding);
    if (!bytes.equals(Buffer.from(text, encoding))) return false;
    stream.unshift(text, encoding);
    return true;
  }

  override release(): void {
    super.release();
    if (this.#state === 'released') return;
    this.#state = 'released';
    this.#guard?.remove();
    const stream = this.#stream;
    // In readable-stream 3, `off` does not tell the stream that its 'readable' listener has gone.
    for (const event of EVENTS) stream.removeListener(event, this.#onEvent);
    stream.off('error', this.#onError);
    this.#leaveOldStream?.();
    restoreHighWaterMark(stream, this.#highWaterMark);
    // Node notices only on the next tick that the listener has gone, and does not start one that is added before then.
    nextTick(() => {
      if (stream.destroyed || stream.listenerCount('readable') === 0) return;
      if (this.#facts.readableLength > 0) stream.emit('readable');
      else stream.read(0);
    });
  }

  override deferClose(close: () => Promise<void>): boolean {
    if ((this.#stream as Duplex).writable !== true) return false;
    // Old streams do not destroy themselves once both sides are done.
    this.#stream.once(isOldReadable(this.#stream) ? 'finish' : 'close', () => void close().catch(ignore));
    return true;
  }

  protected request(): void {
    if (this.#state === 'released') this.#listen();
    if (this.#state === 'starting') return;
    const stream = this.#stream;
    if (this.#facts.readableLength === 0) stream.read(0);
    if (this.#facts.readableLength > 0 && this.#read()) return;

    const error = stream.errored ?? this.#destroyed?.error;
    const failure = error ? { error } : this.#emitted;
    if (failure !== undefined) {
      // A stream that has been given its error may not have emitted it yet.
      if (this.#emitted === undefined) stream.once('error', ignore);
      this.fail(failure.error);
    } else if ((stream as { aborted?: unknown }).aborted === true || http2WasCut(stream)) {
      // An HTTP/2 stream that was cut off ends as if it were whole.
      this.fail(unexpectedEof('The stream was aborted before its end'));
    } else if (this.#destroyed?.wasWhole === false) this.fail(destroyedEarly());
    else if (isExhausted(stream)) this.finish();
    else if (stream.destroyed) this.fail(destroyedEarly());
  }

  protected override async closeSource(): Promise<void> {
    const stream = this.#stream;
    stream.on('error', ignore);
    if (!this.#facts.readableEnded && isExhausted(stream)) {
      // Destroying an HTTP message before its 'end' would take the connection with it.
      this.acknowledgeEnd();
      await new Promise<void>((resolve) => nextTick(resolve));
    }
    this.release();
    await closeStream(stream);
  }

  #listen(): void {
    this.#state = 'starting';
    this.#guard = new EndGuard(this.#stream, () => this.held > 0 || this.ownerHasBytes());
    if (isOldReadable(this.#stream)) this.#followOldStream();
    for (const event of EVENTS) this.#stream.on(event, this.#onEvent);
    this.#stream.on('error', this.#onError);
    // The listener makes Node call `read(0)` on the next tick, which would end an object-mode stream emptied by then.
    nextTick(() => {
      if (this.#state !== 'starting') return;
      this.#state = 'reading';
      this.onReady();
    });
  }

  #followOldStream(): void {
    const stream = this.#stream;
    const onDestroy = (error?: Error): void => {
      this.#destroyed ??= { error, wasWhole: oldReadableIsWhole(stream) };
      nextTick(this.#onEvent);
    };
    if (stream.destroyed) onDestroy();
    const undo = [watchDestroy(stream, onDestroy), stopOldFlow(stream)];
    this.#leaveOldStream = () => undo.forEach((step) => step());
  }

  #read(): boolean {
    const stream = this.#stream;
    const most = this.#facts.readableObjectMode ? 1 : Math.max(this.#facts.readableHighWaterMark, MIN_READ);
    const chunk: unknown = stream.read(Math.min(this.#facts.readableLength, most));
    if (chunk === null) return false;
    const encoding = this.#facts.readableEncoding ?? 'utf8';
    this.give(typeof chunk === 'string' && encoding !== 'utf8' ? Buffer.from(chunk, encoding) : chunk);
    return true;
  }

  readonly #onEvent = (): void => this.onReady();

  readonly #onError = (error: unknown): void => {
    this.#emitted ??= { error };
    this.onReady();
  };
}
