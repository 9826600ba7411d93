// The reading side of a pipe. No method waits: `undefined` means that a wake-up will follow.
//
// Bytes that are already there go straight into the caller's memory. A wait is a small read into the addon's memory, so
// an idle pipe costs little and the caller's target is never lent to the kernel. That read is not cancelled when its
// caller gives up: its bytes are held for the next one, and there is no race to lose them in.
import { ENDED, type NativePipes } from '../addon/pipes.js';
import { NOTHING_YET } from '../addon/binding.js';
import { allocate, copyOf, copyRange } from '../core/bytes.js';
import { overLimit, systemError, unexpectedEof } from '../core/errors.js';

export interface PipeReadResult {
  bytesRead: number;
  /** False while the message goes on (`ERROR_MORE_DATA`). Always true on a byte-type pipe. */
  complete: boolean;
}

export interface PipePeekResult {
  /** Bytes copied to the target, all from the next message. */
  bytesRead: number;
  /** Bytes of all the messages that have arrived. */
  available: number;
  /** Bytes of the next message beyond those copied. Always 0 on a byte-type pipe. */
  leftInMessage: number;
}

/** The most that a wait reads. */
const WAIT_SIZE = 4096;
const SCRATCH_SIZE = 64 * 1024;

// Shared by every pipe: their contents never outlive a synchronous call.
let scratch: Buffer | undefined;
let shortScratch: Buffer | undefined;
const backlog = new Uint32Array(2);
const NO_BYTES = new Uint8Array(0);
let lastCopied: Uint8Array = NO_BYTES;

function countOf(piece: number): number {
  return Math.floor(piece / 2);
}

export class Inbox {
  readonly #native: NativePipes;
  readonly #id: number;
  readonly #hasMessages: boolean;
  readonly #scratch = (scratch ??= allocate(SCRATCH_SIZE));
  readonly #shortScratch = (shortScratch ??= this.#scratch.subarray(0, WAIT_SIZE));
  /** Taken from the kernel and not yet delivered. Never more than one message. */
  #held: Buffer | undefined;
  /** The last bytes taken from the kernel did not end their message. */
  #midMessage = false;
  #inFlight = false;
  /** The last read did not wait. A direct read is the cheaper one if it finds bytes, and the dearer one if not. */
  #expectBytes = false;
  /** The length of the last whole message, and whether the one before it had that length too. */
  #lastLength = 0;
  #lengthRepeats = false;

  constructor(native: NativePipes, id: number, hasMessages: boolean) {
    this.#native = native;
    this.#id = id;
    this.#hasMessages = hasMessages;
  }

  read(target: Uint8Array): PipeReadResult | null | undefined {
    if (this.#held === undefined) {
      const count = this.#expectBytes && target.length > 0 ? this.#take(target) : NOTHING_YET;
      if (count >= 0) return { bytesRead: count, complete: !this.#midMessage };
      const status = count === NOTHING_YET ? this.#wait(target.length) : count;
      if (status < 0) return this.#withoutBytes(status);
    }

    const held = this.#held!;
    let bytesRead = Math.min(held.length, target.length);
    copyRange(held, 0, bytesRead, target, 0);
    if (bytesRead < held.length) {
      this.#held = held.subarray(bytesRead);
      return { bytesRead, complete: !this.#hasMessages };
    }
    this.#held = undefined;
    // Fill the target, as one read of its size would have. An error comes again at the next read.
    if (bytesRead < target.length && (this.#hasMessages ? this.#midMessage : bytesRead === WAIT_SIZE)) {
      bytesRead += Math.max(0, this.#take(target.subarray(bytesRead)));
    }
    return { bytesRead, complete: !this.#midMessage };
  }

  /** Whatever comes next, in a buffer of its own: an empty one only for an empty message. */
  readChunk(): Buffer | null | undefined {
    const result = this.read(this.#scratch);
    return result && this.#copyOfScratch(result.bytesRead);
  }

  readMessage(limit: number): Buffer | null | undefined {
    if (this.#held === undefined) {
      const status = this.#takeMessage(limit);
      if (status < 0 && status !== NOTHING_YET) return this.#withoutBytes(status);
    }
    while (this.#held === undefined || this.#midMessage) {
      const status = this.#held !== undefined && this.#takeRest(this.#held, limit) ? 0 : this.#wait(WAIT_SIZE);
      if (status < 0) return this.#withoutBytes(status);
    }
    const message = this.#held;
    if (message.length > limit) throw overLimit('The message', limit);
    this.#held = undefined;
    this.#lengthRepeats = message.length === this.#lastLength;
    this.#lastLength = message.length;
    // After a `read`, what is held is a view.
    return message.byteOffset === 0 ? message : copyOf(message);
  }

  /** Gives `null` at the end. */
  peek(target: Uint8Array = NO_BYTES): PipePeekResult | null {
    if (this.#inFlight) this.#wait(0);
    // A read that is still in flight shows that the kernel has nothing.
    const status = this.#inFlight ? NOTHING_YET : this.#native.peek(this.#id, NO_BYTES, backlog);
    if (status < 0 && this.#held === undefined) {
      if (status === ENDED) return null;
      if (status !== NOTHING_YET) throw systemError(status, 'peek');
    }
    const held = this.#held ?? NO_BYTES;
    const queued = status < 0 ? 0 : backlog[0]!;
    let next = queued;
    if (this.#hasMessages && queued > 0) next = this.#held === undefined || this.#midMessage ? backlog[1]! : 0;

    let bytesRead = Math.min(held.length, target.length);
    copyRange(held, 0, bytesRead, target, 0);
    const room = Math.min(target.length - bytesRead, next);
    if (room > 0) {
      bytesRead += Math.max(0, this.#native.peek(this.#id, target.subarray(bytesRead, bytesRead + room), backlog));
    }
    const leftInMessage = this.#hasMessages ? held.length + next - bytesRead : 0;
    return { bytesRead, available: held.length + queued, leftInMessage };
  }

  /** Ends the read that waits, and gives all that was read ahead. Those bytes are still the next to be read. */
  stopReadingAhead(): Buffer | undefined {
    if (!this.#inFlight) return this.#held;
    const piece = this.#native.cancelRead(this.#id, this.#scratch);
    this.#inFlight = false;
    // The end or an error comes again at the next read.
    if (piece > 0 || (piece === 0 && this.#hasMessages)) this.#keep(piece);
    return this.#held;
  }

  /** Drops what was read ahead. */
  clear(): void {
    this.#held = undefined;
  }

  /** Reads bytes that are already there into `target`. Gives their count or a negative status. */
  #take(target: Uint8Array): number {
    if (this.#inFlight) return NOTHING_YET;
    const piece = this.#native.tryRead(this.#id, target);
    // An empty write is no message on a byte-type pipe, though it can end a read.
    if (piece === 0 && !this.#hasMessages) return NOTHING_YET;
    if (piece < 0) return piece;
    this.#midMessage = piece % 2 === 1;
    return countOf(piece);
  }

  /**
   * Takes the next message, or its start, if that is already there. The last one's length picks the cheapest way. Gives
   * a negative status if it took nothing.
   */
  #takeMessage(limit: number): number {
    const expected = this.#lastLength;
    const isLong = expected > SCRATCH_SIZE;
    // Asking for a long message's length costs a system call, and guessing it wrong costs a copy.
    if (isLong && !(this.#lengthRepeats && this.#expectBytes && expected <= limit)) {
      return this.#takeRest(NO_BYTES, limit) ? 0 : NOTHING_YET;
    }
    if (!this.#expectBytes) return NOTHING_YET;
    // A read checks every page of its target, however few bytes it has for it.
    const target = isLong ? allocate(expected) : expected > WAIT_SIZE ? this.#scratch : this.#shortScratch;
    const count = this.#take(target);
    if (count < 0) return count;
    if (!isLong) this.#held = this.#copyOfScratch(count);
    else this.#held = count === expected ? target : copyOf(target, 0, count);
    return count;
  }

  /** The view is kept, because making one costs more than copying a short message. */
  #copyOfScratch(count: number): Buffer {
    if (lastCopied.length !== count) lastCopied = new Uint8Array(this.#scratch.buffer, 0, count);
    return copyOf(lastCopied);
  }

  /** Adds the rest of its message to `held`, and says whether there was any. */
  #takeRest(held: Uint8Array, limit: number): boolean {
    // A sender that dies or cancels takes back what was not yet read.
    const left = this.#inFlight || this.#native.peek(this.#id, NO_BYTES, backlog) < 0 ? 0 : backlog[1]!;
    if (held.length + left > limit) throw overLimit('The message', limit);
    if (left === 0) return false;
    const whole = allocate(held.length + left);
    const count = this.#take(whole.subarray(held.length));
    if (count < 0) return false;
    whole.set(held);
    this.#held = count === left ? whole : copyOf(whole, 0, held.length + count);
    return true;
  }

  /** Starts or finishes the read that waits. Gives 0 once its bytes are held, or a negative status. */
  #wait(wanted: number): number {
    let piece;
    do {
      // What a read of no bytes does is not documented.
      piece = this.#native.read(this.#id, Math.max(1, Math.min(wanted, WAIT_SIZE)), this.#scratch);
      this.#expectBytes = piece >= 0 && !this.#inFlight;
      this.#inFlight = piece === NOTHING_YET;
    } while (piece === 0 && !this.#hasMessages);
    if (piece < 0) return piece;
    this.#keep(piece);
    return 0;
  }

  /** Adds a piece that was read into the scratch memory to what is held. */
  #keep(piece: number): void {
    const before = this.#held ?? NO_BYTES;
    this.#held = allocate(before.length + countOf(piece));
    this.#held.set(before);
    copyRange(this.#scratch, 0, countOf(piece), this.#held, before.length);
    this.#midMessage = piece % 2 === 1;
  }

  #withoutBytes(status: number): null | undefined {
    if (status === NOTHING_YET) return undefined;
    if (status !== ENDED) throw systemError(status, 'read');
    if (this.#midMessage) throw unexpectedEof('The pipe ended in the middle of a message');
    return null;
  }
}
