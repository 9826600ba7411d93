import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { closed, invalidType, invalidValue, overLimit } from '../core/errors.js';
import { checkBytes, checkInteger, checkOptions, isBytes, limitOption } from '../core/validate.js';
import type { BufferPool } from '../pool/buffer-pool.js';
import { ByteQueue } from '../pool/byte-queue.js';
import { END, WAIT } from '../core/call-queue.js';
import { StepQueue } from '../core/step-queue.js';
import { DEFAULT_LIMIT, DEFAULT_SIZE, poolOption } from '../pool/options.js';
import type { ByteSink } from '../io/sinks/to-sink.js';
import { type Supply, writeAll } from '../io/sinks/write-all.js';
import { asBytes } from '../io/sources/as-bytes.js';
import type { Source } from '../io/sources/source.js';
import { type ByteSource, toSource } from '../io/sources/to-source.js';

export interface PooledBufferOptions {
  /** Where the memory comes from. By default, a pool that the whole library shares. */
  pool?: BufferPool | undefined;
  /** The most bytes that it holds at once. 16 MiB by default. */
  limit?: number | undefined;
}

function closedBuffer(): Error {
  return closed('The buffer was closed');
}

/**
 * A growable queue of bytes in pooled memory. After `close()`, every other method fails with `ERR_SOCKPEEK_CLOSED`.
 *
 * @example
 * using buffer = new PooledBuffer({ limit: 1024 * 1024 });
 * await buffer.readFrom(request, { timeout: 5000 });
 * await buffer.writeTo(response);
 */
export class PooledBuffer implements Disposable, AsyncIterable<Buffer> {
  readonly #pool: BufferPool;
  readonly #limit: number;
  readonly #queue: ByteQueue;
  readonly #incoming = new StepQueue();
  readonly #outgoing = new StepQueue();
  /** Sources that a `readFrom` left part-way, with whatever they had given beyond that point. */
  readonly #interrupted = new Map<ByteSource, Source>();
  readonly #supply = {
    closed: false as boolean,
    nextChunk: () => (this.#open().length === 0 ? END : this.read(DEFAULT_SIZE)),
    unread: (chunk) => this.#queue.prepend(chunk),
  } satisfies Supply;

  constructor(options?: PooledBufferOptions) {
    checkOptions(options);
    this.#pool = poolOption(options?.pool);
    this.#limit = limitOption(options?.limit, DEFAULT_LIMIT);
    this.#queue = new ByteQueue(this.#pool);
  }

  /** The bytes that were written and not yet read. */
  get length(): number {
    return this.#queue.length;
  }

  /** Adds a copy of `data` and gives its length in bytes. Past the limit it adds nothing: `ERR_SOCKPEEK_LIMIT`. */
  write(data: Uint8Array | string, encoding: BufferEncoding = 'utf8'): number {
    const queue = this.#open();
    if (typeof data === 'string') {
      if (!Buffer.isEncoding(encoding)) throw invalidValue('encoding', 'is not an encoding that Buffer knows');
      data = Buffer.from(data, encoding);
    } else if (isBytes(data)) checkBytes('data', data);
    else throw invalidType('data', 'of type string or an instance of Uint8Array', data);
    if (queue.length + data.length > this.#limit) throw overLimit('The buffer', this.#limit);
    queue.append(data);
    return data.length;
  }

  /** Moves as many bytes as fit into `target`, and gives their count: 0 when the buffer is empty. */
  read(target: Uint8Array): number;
  /** Takes up to `size` bytes, by default all. The result is the caller's, and is empty when the buffer is. */
  read(size?: number): Buffer;
  read(wanted: Uint8Array | number = this.length): number | Buffer {
    const queue = this.#open();
    if (isBytes(wanted)) {
      checkBytes('target', wanted);
      const count = Math.min(wanted.length, queue.length);
      queue.copyTo(wanted, count);
      queue.skip(count);
      return count;
    }
    checkInteger('size', wanted, 0, Number.MAX_SAFE_INTEGER);
    const bytes = queue.copy(Math.min(wanted, queue.length));
    queue.skip(bytes.length);
    return bytes;
  }

  /**
   * Adds all that `source` gives until it ends, and resolves with the count of bytes. The source is never closed. After
   * a timeout, an abort or `ERR_SOCKPEEK_LIMIT`, what arrived is here, and a call with the same source carries on from
   * the next byte. Bytes or a string are added whole or not at all, as by `write`.
   */
  async readFrom(source: ByteSource, options?: WaitOptions): Promise<number> {
    this.#open();
    checkWaitOptions(options);
    if (source === this) throw invalidValue('source', 'is the buffer itself');
    const whole = typeof source === 'string' ? source : asBytes(source);
    if (whole !== undefined) return this.#incoming.run(() => this.write(whole), options);
    let adapter: Source | undefined;
    let total = 0;
    const step = (): number | typeof WAIT => {
      adapter ??= this.#resume(source);
      for (let status = adapter.poll(); status !== 'end'; status = adapter.poll()) {
        const queue = this.#open();
        if (status === 'wait') return WAIT;
        if (status === 'empty') continue;
        if (queue.length >= this.#limit) throw overLimit('The buffer', this.#limit);
        total += adapter.moveTo(queue, this.#limit - queue.length);
      }
      adapter.acknowledgeEnd();
      return total;
    };
    return this.#incoming.run(step, options, { cleanUp: () => adapter && this.#suspend(source, adapter) });
  }

  /**
   * Moves bytes to `sink`, with backpressure, until the buffer is empty, and resolves with their count. The sink is not
   * ended. After a timeout or an abort, what the sink was not given is still here.
   */
  async writeTo(sink: ByteSink, options?: WaitOptions): Promise<number> {
    this.#open();
    checkWaitOptions(options);
    if (sink === this) throw invalidValue('sink', 'is the buffer itself');
    return writeAll(this.#outgoing, this.#supply, sink, options);
  }

  /** Takes chunks, each the caller's, until the buffer is empty. This makes it a source for a `Reader` or `pipeline`. */
  async *[Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    while (this.#open().length > 0) yield this.read(DEFAULT_SIZE);
  }

  /** Drops the bytes, gives the memory back, and rejects calls that wait. A second call does nothing. */
  close(): void {
    this.#supply.closed = true;
    this.#incoming.withdraw(closedBuffer);
    this.#outgoing.withdraw(closedBuffer);
    for (const adapter of this.#interrupted.values()) adapter.dispose();
    this.#interrupted.clear();
    this.#queue.clear();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #open(): ByteQueue {
    if (this.#supply.closed) throw closedBuffer();
    return this.#queue;
  }

  #resume(source: ByteSource): Source {
    const adapter = this.#interrupted.get(source) ?? toSource(source, this.#pool, DEFAULT_SIZE);
    this.#interrupted.delete(source);
    adapter.onReady = () => this.#incoming.wake();
    return adapter;
  }

  #suspend(source: ByteSource, adapter: Source): void {
    adapter.release();
    if (adapter.keepsPlace && !this.#supply.closed) this.#interrupted.set(source, adapter);
    else adapter.dispose();
  }
}
