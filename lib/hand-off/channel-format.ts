// A channel has many sockets in flight at once. Each has a slot in memory that both sides share, and whichever side first
// changes the slot from `offered` has the socket. So a timeout needs no answer from a receiver that is stuck, and the
// slots of one that has died say exactly which sockets it took.
//
//   offered ─ receiver → taken | noDescriptor | notReceiving | unreadable
//           ─ sender   → withdrawn ─ receiver → dropped
//
// The sender writes batches. The receiver writes a byte after each turn, which means "look at the slots".
//
//   batch     count, first slot, mark, length of the records; then the records. The descriptors go with the first byte.
//   record    flags, length of the value, length of the buffered bytes; then the value and those bytes.
//
// Each number is 32 bits, little-endian. The value is `{ detail, addresses }`. Any change raises CHANNEL_VERSION.
import { MAX_DESCRIPTORS } from '../addon/channel.js';
import { allocate, copyOf } from '../core/bytes.js';
import type { Addresses } from '../internals/addresses.js';
import { deserialize, serialize } from '../internals/serialization.js';
import type { Carried } from './messages.js';

export const Slot = {
  dropped: 0,
  offered: 1,
  withdrawn: 2,
  taken: 3,
  noDescriptor: 4,
  notReceiving: 5,
  unreadable: 6,
} as const;

/** The most sockets in flight. They use the slots below this number in turn. */
export const WINDOW = 128;

/** This slot becomes 1 before the sender empties the channel. What the receiver reads from then on may have gaps. */
export const CLOSED_SLOT = WINDOW;

export const BATCH_HEAD = 16;
const RECORD_HEAD = 12;

const Flag = { tcp: 1, allowHalfOpen: 2, writableEnded: 4, json: 8 } as const;

export function descriptorList(): Int32Array {
  return new Int32Array(MAX_DESCRIPTORS + 1);
}

export interface BatchHead {
  count: number;
  firstSlot: number;
  /** The batch waits until the receiver has had this `mark` message. */
  mark: number;
  length: number;
}

export function readBatchHead(bytes: Buffer): BatchHead {
  return {
    count: bytes.readUInt32LE(0),
    firstSlot: bytes.readUInt32LE(4),
    mark: bytes.readUInt32LE(8),
    length: bytes.readUInt32LE(12),
  };
}

/** Throws what `child.send` would. */
export function serializeValue(detail: unknown, addresses: Addresses | undefined, isJson: boolean): string | Buffer {
  return isJson ? JSON.stringify({ detail, addresses }) : serialize({ detail, addresses });
}

const USUAL_SIZE = 64 * 1024;

/** Builds one batch after another in the same memory. */
export class BatchWriter {
  readonly #usual = allocate(USUAL_SIZE);
  bytes = this.#usual;
  end = BATCH_HEAD;

  get isLarge(): boolean {
    return this.end >= USUAL_SIZE / 2;
  }

  reset(): void {
    this.bytes = this.#usual;
    this.end = BATCH_HEAD;
  }

  add(value: string | Buffer, { buffered, allowHalfOpen, writableEnded }: Carried, isTcp: boolean): void {
    const isJson = typeof value === 'string';
    const valueLength = isJson ? Buffer.byteLength(value) : value.length;
    const start = this.end;
    const end = start + RECORD_HEAD + valueLength + (buffered?.length ?? 0);
    if (end > this.bytes.length) {
      const larger = allocate(end);
      this.bytes.copy(larger, 0, 0, start);
      this.bytes = larger;
    }
    const { bytes } = this;
    const halves = (allowHalfOpen ? Flag.allowHalfOpen : 0) | (writableEnded ? Flag.writableEnded : 0);
    bytes.writeUInt32LE(halves | (isTcp ? Flag.tcp : 0) | (isJson ? Flag.json : 0), start);
    bytes.writeUInt32LE(valueLength, start + 4);
    bytes.writeUInt32LE(buffered?.length ?? 0, start + 8);
    if (isJson) bytes.write(value, start + RECORD_HEAD);
    else bytes.set(value, start + RECORD_HEAD);
    if (buffered !== undefined) bytes.set(buffered, end - buffered.length);
    this.end = end;
  }

  finish(count: number, firstSlot: number, mark: number): void {
    const { bytes } = this;
    bytes.writeUInt32LE(count, 0);
    bytes.writeUInt32LE(firstSlot, 4);
    bytes.writeUInt32LE(mark, 8);
    bytes.writeUInt32LE(this.end - BATCH_HEAD, 12);
  }
}

export function recordEnd(bytes: Buffer, start: number): number {
  return start + RECORD_HEAD + bytes.readUInt32LE(start + 4) + bytes.readUInt32LE(start + 8);
}

/** The result shares no memory with the batch. Throws if the value is from a newer V8 than this one can read. */
export function readRecord(bytes: Buffer, start: number): Carried & { isTcp: boolean; detail: unknown } {
  const flags = bytes.readUInt32LE(start);
  const from = start + RECORD_HEAD;
  const to = from + bytes.readUInt32LE(start + 4);
  const end = recordEnd(bytes, start);
  const value: unknown =
    flags & Flag.json ? JSON.parse(bytes.toString('utf8', from, to)) : deserialize(copyOf(bytes, from, to));
  const { detail, addresses } = value as { detail: unknown; addresses: Addresses | undefined };
  return {
    isTcp: (flags & Flag.tcp) !== 0,
    detail,
    buffered: end > to ? copyOf(bytes, to, end) : undefined,
    addresses,
    allowHalfOpen: (flags & Flag.allowHalfOpen) !== 0,
    writableEnded: (flags & Flag.writableEnded) !== 0,
  };
}
