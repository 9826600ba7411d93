import type { Readable } from 'node:stream';
import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { overLimit, unsupported } from '../core/errors.js';
import { type END, WAIT } from '../core/call-queue.js';
import { DEFAULT_LIMIT } from '../pool/options.js';
import type { ByteSink } from '../io/sinks/to-sink.js';
import { writeAll } from '../io/sinks/write-all.js';
import { type ByteSource, sourceOpener } from '../io/sources/to-source.js';
import {
  booleanOption,
  checkBytes,
  checkFunction,
  checkInteger,
  checkOptions,
  delimiterBytes,
  limitOption,
} from '../core/validate.js';
import {
  allParser,
  atLeastParser,
  discardParser,
  orNull,
  peekParser,
  recordParser,
  type SplitFunction,
  splitParser,
  untilParser,
} from './byte-parsers.js';
import { Closer } from './closer.js';
import { closedReader, Cursor, type Parser } from './cursor.js';
import { Input } from './input.js';
import { Items, type ReaderIterator } from './items.js';
import {
  type ReaderOptions,
  type ReaderPeekOptions,
  readerSettings,
  type ReadOptions,
  type ReadTextOptions,
  type Settings,
} from './options.js';
import { readOnce } from './read-once.js';
import { LineBatches } from './text/line-batches.js';
import { lineParser } from './text/line-parser.js';
import { Text } from './text/text.js';
import { wordParser } from './text/word-parser.js';
import { chunkStream } from './to-stream.js';
import { mayGiveUp } from './within.js';

const MAX_COUNT = Number.MAX_SAFE_INTEGER;

/**
 * Buffered reading with look-ahead, over any source of bytes. Calls may overlap, and each sees the bytes as the calls
 * before it left them; a peek does not wait for other peeks. A call that fails consumes nothing, unless it says otherwise.
 * A source's error comes when a call needs a byte from beyond it. Every `Buffer` that it gives is the caller's.
 *
 * @example
 * await using reader = new Reader(socket, { limit: 64 * 1024 });
 * const greeting = await reader.readLine({ timeout: 5000 });
 * const header = await reader.readFull(4);
 */
export class Reader implements AsyncDisposable, AsyncIterable<Buffer> {
  #settings: Settings;
  readonly #closer: Closer;
  #cursor!: Cursor;
  #text!: Text;

  constructor(source: ByteSource, options?: ReaderOptions) {
    this.#settings = readerSettings(options);
    this.#closer = new Closer(options?.onClose);
    // `take` passes a ready view of its own input.
    const given: unknown = source;
    this.#use(given instanceof Text ? given : this.#opener(source)());
  }

  /** The bytes that have been taken from the source and not consumed. Reading that many does not wait. */
  get buffered(): number {
    const cursor = this.#cursor;
    return cursor.closed ? 0 : Math.min(cursor.queue.length + cursor.input.source.held, cursor.room);
  }

  /** The bytes consumed from this source, less those put back. */
  get position(): number {
    return this.#cursor.position;
  }

  /** The next bytes, up to `size` and not consumed, once `min` are there; fewer only if the source ends first. */
  async peek(size: number, options?: ReaderPeekOptions): Promise<Buffer> {
    checkInteger('size', size, 0, MAX_COUNT);
    const limit = this.#limitFor(options);
    const min = options?.min === undefined ? size : options.min;
    if (min !== size) checkInteger('options.min', min, 0, size);
    if (size > limit) throw overLimit(`A peek of ${size} bytes`, limit);
    const cursor = this.#cursor;
    if (cursor.available >= size && cursor.free) return cursor.queue.copy(size);
    return cursor.look(peekParser(cursor, size, min), min, options);
  }

  /** Puts a copy of any bytes in front, so that they are read next, also by a call that is waiting. */
  unread(bytes: Uint8Array): void {
    checkBytes('bytes', bytes);
    this.#cursor.checkOpen();
    this.#cursor.unread(bytes);
    this.#cursor.input.calls.wake();
  }

  /**
   * Skips `size` bytes, fewer only at the end, and gives the count. A timeout or an abort consumes nothing if the skip
   * is within `limit` and 16 MiB. A longer one drops bytes as they come; if it fails, `position` tells how far it got.
   */
  async discard(size: number, options?: ReadOptions): Promise<number> {
    if (size !== Infinity) checkInteger('size', size, 0, MAX_COUNT);
    const limit = Math.min(this.#limitFor(options), DEFAULT_LIMIT);
    const mostHeld = Math.max(this.#settings.size, mayGiveUp(options) ? limit : 0);
    return this.#run(discardParser(this.#cursor, size, mostHeld), options);
  }

  /**
   * Moves bytes to the start of `target` and gives their count, or `null` at the end. It reads the source at most once,
   * so the count is 0 if the source answers with nothing. Without a `timeout` or `signal`, a pull function may be
   * given `target` itself; only if `close()` rejects the call can the function still have it afterwards.
   */
  async read(target: Uint8Array, options?: WaitOptions): Promise<number | null> {
    checkBytes('target', target);
    checkWaitOptions(options);
    const cursor = this.#cursor;
    return cursor.available > 0 && cursor.free ? cursor.takeInto(target) : readOnce(cursor, target, options);
  }

  /** Exactly `size` bytes; `null` at a clean end, and `ERR_SOCKPEEK_UNEXPECTED_EOF` if only some are left. */
  async readFull(size: number, options?: ReadOptions): Promise<Buffer | null> {
    checkInteger('size', size, 0, MAX_COUNT);
    const limit = this.#limitFor(options);
    const cursor = this.#cursor;
    if (cursor.available >= size && size <= limit && cursor.free) return cursor.take(size);
    return cursor.run(orNull(recordParser(cursor, size, limit)), options);
  }

  /** Moves `min` bytes or more into `target` and gives their count. It ends as `readFull` does. */
  async readAtLeast(target: Uint8Array, min: number, options?: WaitOptions): Promise<number | null> {
    checkBytes('target', target);
    checkInteger('min', min, 0, target.length);
    checkWaitOptions(options);
    const cursor = this.#cursor;
    if (cursor.available >= min && cursor.free) return cursor.takeInto(target);
    return cursor.run(orNull(atLeastParser(cursor, target, min)), options);
  }

  /** The bytes up to and including `delimiter`; `null` at a clean end, else `ERR_SOCKPEEK_UNEXPECTED_EOF` without it. */
  async readUntil(delimiter: string | Uint8Array, options?: ReadOptions): Promise<Buffer | null> {
    return this.#run(orNull(untilParser(this.#cursor, delimiterBytes(delimiter), this.#limitFor(options))), options);
  }

  /**
   * The next line without its LF or CRLF; `null` at the end. The last line need not have one, and loses a CR at its end.
   * With no `encoding`, text that is not UTF-8 is `ERR_SOCKPEEK_PROTOCOL`.
   */
  async readLine(options?: ReadTextOptions): Promise<string | null> {
    return this.#run(orNull(lineParser(this.#text.with(options), this.#limitFor(options))), options);
  }

  /** All that is left, which may be nothing. */
  async readAll(options?: ReadOptions): Promise<Buffer> {
    return this.#run(allParser(this.#cursor, this.#limitFor(options)), options);
  }

  /** Lines, as from `readLine`. A kept line can keep up to 16 KiB of its neighbours alive. `timeout` is for each item. */
  lines(options?: ReadTextOptions): ReaderIterator<string> {
    return new Items(this.#cursor, new LineBatches(this.#text.with(options), this.#itemLimit(options)), options);
  }

  /** The runs of text between Unicode white space. */
  words(options?: ReadTextOptions): ReaderIterator<string> {
    return this.#items(wordParser(this.#text.with(options), this.#itemLimit(options)), options);
  }

  /** Records of exactly `size` bytes. A torn last one is `ERR_SOCKPEEK_UNEXPECTED_EOF`. */
  records(size: number, options?: ReadOptions): ReaderIterator<Buffer> {
    checkInteger('size', size, 1, MAX_COUNT);
    return this.#items(recordParser(this.#cursor, size, this.#itemLimit(options)), options);
  }

  /** The tokens that `split` finds. Bytes at the end that make no token are `ERR_SOCKPEEK_UNEXPECTED_EOF`. */
  scan<T = Buffer>(split: SplitFunction<T>, options?: ReadOptions): ReaderIterator<T> {
    checkFunction('split', split);
    return this.#items<T>(splitParser(this.#cursor, split, this.#itemLimit(options)), options);
  }

  /** The bytes, in chunks as they come. */
  [Symbol.asyncIterator](): ReaderIterator<Buffer> {
    return this.#items(this.#cursor.parseChunk, undefined);
  }

  /**
   * Moves all that is left to `sink`, with backpressure, and gives the count. The sink is not ended. If it fails, what
   * the sink was not given is still here.
   */
  async writeTo(sink: ByteSink, options?: WaitOptions): Promise<number> {
    checkWaitOptions(options);
    this.#cursor.checkOpen();
    return writeAll(this.#cursor.input.calls, this.#cursor, sink, options);
  }

  /**
   * The rest as a `Readable`, which closes this reader when it ends, fails or is destroyed. At a clean end, a socket or
   * other duplex stream stays open for writing, and the reader closes when that does.
   */
  toStream(): Readable {
    const cursor = this.#cursor;
    cursor.checkOpen();
    const parse = orNull(cursor.parseChunk);
    const close = async (): Promise<void> => (cursor === this.#cursor ? this.close() : undefined);
    return chunkStream(
      () => cursor.run(parse, undefined),
      async (complete) => (complete && cursor.deferClose(close) ? undefined : close()),
    );
  }

  /**
   * A reader of the next `size` bytes. What it does not consume stays here, and closing it does not close this one. If
   * the source ends first then so does it, or with `exact` it fails with `ERR_SOCKPEEK_UNEXPECTED_EOF`.
   */
  take(size: number, options?: { exact?: boolean | undefined }): Reader {
    checkInteger('size', size, 0, MAX_COUNT);
    checkOptions(options);
    const exact = booleanOption('options.exact', options?.exact, false);
    this.#cursor.checkOpen();
    const cursor = new Cursor(this.#cursor.input, this.#cursor, size, exact);
    const part = new Reader(new Text(cursor, this.#text) as never);
    part.#settings = this.#settings;
    return part;
  }

  /**
   * Starts again on another source, with the same options. The old one is let go as by `detach`, but bytes that it
   * cannot take back are dropped.
   */
  reset(source: ByteSource): void {
    if (this.#closer.started) throw closedReader();
    const open = this.#opener(source);
    this.#letGo();
    this.#use(open());
  }

  /**
   * Lets go of the source and leaves it open. Calls that wait are rejected. A Node stream gets the unread bytes back;
   * the result holds those that the source could not take. Throws `ERR_SOCKPEEK_UNSUPPORTED`, and changes nothing, while
   * a source of another kind owes an answer, because that would be lost.
   */
  detach(): Buffer {
    const cursor = this.#cursor;
    cursor.checkOpen();
    if (cursor.parent === undefined && cursor.input.source.outstanding) {
      throw unsupported('A read of the source is under way and cannot be taken back; toStream() keeps its bytes');
    }
    return this.#letGo();
  }

  /**
   * Rejects calls that wait, gives the memory back, closes the source, and then runs `onClose`. Later calls only wait
   * for that. The options end the wait, not the closing. A socket that was ended gets up to 30 s to send the rest, and a
   * server's request is drained, so that it can still be answered.
   */
  close(options?: WaitOptions): Promise<void> {
    const cursor = this.#cursor;
    // Last, because it is `onClose` that closes a pull function's device, and so ends its use of a caller's target.
    const abandon = cursor.parent === undefined ? () => cursor.input.source.abandon() : undefined;
    return this.#closer.close(() => cursor.closeWithSource(), options, abandon);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #opener(source: ByteSource): () => Text {
    const { pool, size } = this.#settings;
    const open = sourceOpener(source, pool, size);
    return () => new Text(new Cursor(new Input(open(), pool, size)), this.#settings);
  }

  #use(text: Text): void {
    this.#text = text;
    this.#cursor = text.cursor;
  }

  #letGo(): Buffer {
    const cursor = this.#cursor;
    const ownsInput = !cursor.closed && cursor.parent === undefined;
    cursor.close();
    return ownsInput ? cursor.input.release() : Buffer.alloc(0);
  }

  #limitFor(options: ReadOptions | undefined): number {
    if (options === undefined) return this.#settings.limit;
    checkWaitOptions(options);
    return this.#itemLimit(options);
  }

  /** An iterator checks its wait options at each item, where an aborted signal can be a rejection. */
  #itemLimit(options: ReadOptions | undefined): number {
    checkOptions(options);
    return limitOption(options?.limit, this.#settings.limit);
  }

  #items<T>(parse: Parser<T | typeof END>, options: WaitOptions | undefined): ReaderIterator<T> {
    return new Items<T>(this.#cursor, { parse }, options);
  }

  #run<T>(parse: Parser<T>, options: WaitOptions | undefined): T | Promise<T> {
    const result = this.#cursor.free ? parse() : WAIT;
    return result === WAIT ? this.#cursor.run(parse, options) : result;
  }
}
