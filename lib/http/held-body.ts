import { Recording } from './recording.js';
import type { Method } from './response.js';

/** More calls than this are merged into one, so that memory follows the bytes. */
const MAX_CALLS = 64;

/** A `flushHeaders`, or the arguments of a `write` without its callback and where its bytes end. */
type HeldCall = 'flushHeaders' | { text: unknown[] | undefined; end: number };

/**
 * The bytes of a held response, and the calls that wrote them. Repeating the calls as they were made keeps what depends on
 * them: the chunks of HTTP/1, and a test tool's separate records of text and bytes.
 */
export class HeldBody {
  length = 0;
  readonly #recording: Recording;
  readonly #calls: HeldCall[] = [];
  #bytes: Buffer | undefined;

  constructor(limit: number) {
    this.#recording = new Recording(limit);
  }

  /** Nothing can be added once this has been read. */
  get bytes(): Buffer {
    return (this.#bytes ??= this.#recording.take());
  }

  fits(size: number): boolean {
    return size <= this.#recording.room;
  }

  flushHeaders(): void {
    if (this.#calls.length === 0) this.#calls.push('flushHeaders');
  }

  write(args: unknown[], bytes: Uint8Array): void {
    this.#recording.add(bytes);
    this.length += bytes.length;
    if (this.#calls.length >= MAX_CALLS) return;
    const text = typeof args[0] === 'string' ? args.slice(0, typeof args[1] === 'string' ? 2 : 1) : undefined;
    this.#calls.push({ text, end: this.length });
  }

  /** Adds the last bytes, which `replay` leaves out. Gives arguments for `end` that the writer can no longer change. */
  end(args: unknown[], bytes: Uint8Array): unknown[] {
    this.#recording.add(bytes);
    return ArrayBuffer.isView(args[0]) ? [this.bytes.subarray(this.length), ...args.slice(1)] : args;
  }

  /** Gives false if the last write asked for a pause. */
  replay(to: Record<'flushHeaders' | 'write', Method>): boolean {
    let start = 0;
    let result;
    for (const call of this.#calls) {
      if (call === 'flushHeaders') {
        to.flushHeaders();
      } else {
        result = to.write(...(call.text ?? [this.bytes.subarray(start, call.end)]));
        start = call.end;
      }
    }
    if (start < this.length) result = to.write(this.bytes.subarray(start, this.length));
    return result !== false;
  }
}
