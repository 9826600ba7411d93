import { NOTHING_YET } from '../addon/binding.js';
import type { ChannelBinding } from '../addon/channel.js';
import { allocate } from '../core/bytes.js';
import { systemError } from '../core/errors.js';
import { handleOnOwned } from '../internals/raw-handle.js';
import type { NodeHandle } from '../internals/socket.js';
import { BATCH_HEAD, type BatchHead, CLOSED_SLOT, descriptorList, readBatchHead } from './channel-format.js';
import { readRecord, recordEnd, Slot, WINDOW } from './channel-format.js';
import type { Carried } from './messages.js';

export type Serve = (handle: NodeHandle, carried: Carried, detail: unknown) => void;

export interface ChannelListener {
  /** What to do with a socket now, or nothing if sockets are refused. */
  server(): Serve | undefined;
  onClosed(): void;
}

interface Batch {
  readonly head: BatchHead;
  readonly records: Buffer;
  /** Fewer than its count if this process ran out. */
  readonly descriptors: number[];
}

/** The receiver's end of the channel in channel-format.ts. */
export class ChannelReceiver {
  readonly #addon: ChannelBinding;
  readonly #listener: ChannelListener;
  readonly #channel: number;
  readonly #list = descriptorList();
  readonly #head = allocate(BATCH_HEAD);
  /** The batch whose records are being read. Until there is one, `#filled` counts the bytes in `#head`. */
  #batch: Batch | undefined;
  #filled = 0;
  #descriptors: number[] = [];
  /** Whole batches, of which the first waits for its mark. */
  readonly #waiting: Batch[] = [];
  #mark = 0;
  #isClosed = false;

  /** Throws the OS's error. */
  constructor(addon: ChannelBinding, farEnd: number, listener: ChannelListener) {
    this.#addon = addon;
    this.#listener = listener;
    this.#channel = addon.openChannel(farEnd, () => this.#onReadable());
    if (this.#channel < 0) throw systemError(this.#channel, 'dup');
  }

  onMark(mark: number): void {
    this.#mark = mark;
    if (this.#serveWaiting() > 0) this.#wakeSender();
  }

  #onReadable(): void {
    // One batch at a time, so that a handler that sticks does so with few copies here. The bound lets other work run.
    for (let served = 0; served < WINDOW && this.#readBatch();) served += this.#serveWaiting();
    if (!this.#isClosed) this.#wakeSender();
  }

  #wakeSender(): void {
    this.#list[0] = 0;
    // If this finds the buffer full, the sender has yet to read an earlier one.
    this.#addon.channelSend(this.#channel, this.#head, 0, 1, this.#list);
  }

  #readBatch(): boolean {
    if (this.#batch === undefined) {
      if (!this.#fill(this.#head)) return false;
      const head = readBatchHead(this.#head);
      this.#batch = { head, records: Buffer.allocUnsafe(head.length), descriptors: this.#descriptors };
    }
    if (!this.#fill(this.#batch.records)) return false;
    this.#waiting.push(this.#batch);
    this.#batch = undefined;
    this.#descriptors = [];
    return true;
  }

  /** It never reads past the batch, so the descriptors that come are that batch's, however many were lost. */
  #fill(target: Buffer): boolean {
    const list = this.#list;
    while (this.#filled < target.length) {
      const count = this.#addon.channelReceive(this.#channel, target, this.#filled, target.length, list);
      if (count === NOTHING_YET) return false;
      for (let i = 1; i <= list[0]!; i++) this.#descriptors.push(list[i]!);
      if (count <= 0 || this.#exchange(CLOSED_SLOT, 0, 0) !== 0) return this.#close();
      this.#filled += count;
    }
    this.#filled = 0;
    return true;
  }

  /** Gives the count of sockets that it dealt with. */
  #serveWaiting(): number {
    let count = 0;
    while (this.#waiting.length > 0 && this.#waiting[0]!.head.mark <= this.#mark) {
      const { head, records, descriptors } = this.#waiting.shift()!;
      for (let i = 0, start = 0; i < head.count; i++, start = recordEnd(records, start)) {
        this.#serve((head.firstSlot + i) % WINDOW, descriptors[i], records, start);
      }
      count += head.count;
    }
    return count;
  }

  #serve(slot: number, descriptor: number | undefined, records: Buffer, start: number): void {
    if (descriptor === undefined) return this.#refuse(slot, Slot.noDescriptor);
    const serve = this.#listener.server();
    // A socket that was withdrawn is another's by now, and opening a handle would set its flags.
    const isOffered = this.#exchange(slot, Slot.offered, Slot.offered) === Slot.offered;
    const opened = serve !== undefined && isOffered ? open(descriptor, records, start) : undefined;
    if (serve === undefined || opened === undefined) {
      this.#addon.closeDescriptor(descriptor, false);
      return this.#refuse(slot, serve === undefined ? Slot.notReceiving : Slot.unreadable);
    }
    const { handle, record } = opened;
    // Only now, when nothing is left that can fail.
    if (this.#exchange(slot, Slot.offered, Slot.taken) === Slot.offered) return serve(handle, record, record.detail);
    handle.close();
    this.#exchange(slot, Slot.withdrawn, Slot.dropped);
  }

  #refuse(slot: number, reason: number): void {
    if (this.#exchange(slot, Slot.offered, reason) === Slot.withdrawn)
      this.#exchange(slot, Slot.withdrawn, Slot.dropped);
  }

  #exchange(slot: number, expected: number, next: number): number {
    return this.#addon.exchangeSlot(this.#channel, slot, expected, next);
  }

  #close(): false {
    const unserved = [...this.#waiting.splice(0).flatMap(({ descriptors }) => descriptors), ...this.#descriptors];
    for (const descriptor of unserved) this.#addon.closeDescriptor(descriptor, false);
    this.#isClosed = true;
    this.#addon.closeChannel(this.#channel);
    this.#listener.onClosed();
    return false;
  }
}

/** Gives nothing, and leaves the descriptor with the addon, if either step fails. */
function open(descriptor: number, records: Buffer, start: number) {
  try {
    const record = readRecord(records, start);
    return { record, handle: handleOnOwned(descriptor, record.isTcp) };
  } catch {
    return undefined;
  }
}
