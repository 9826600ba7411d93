import { NOTHING_YET } from '../addon/binding.js';
import type { ChannelBinding } from '../addon/channel.js';
import { allocate, copyOf } from '../core/bytes.js';
import { systemError } from '../core/errors.js';
import { handleOnCopy } from '../internals/raw-handle.js';
import type { NodeHandle } from '../internals/socket.js';
import { BatchWriter, CLOSED_SLOT, descriptorList, serializeValue, Slot, WINDOW } from './channel-format.js';
import { NO_DESCRIPTORS, NOT_RECEIVING } from './messages.js';
import { type InFlight, type Parcel, refused } from './parcel.js';

/** The most sockets in a batch, and so the most that a receiver that sticks can have copies of. */
const BATCH = 32;

/** One serves every channel, since a batch is written or copied as soon as it is built. */
let scratch: { writer: BatchWriter; list: Int32Array; wakeUps: Buffer } | undefined;

/** A slot that the receiver has not finished with. */
class Entry implements InFlight {
  readonly sender: ChannelSender;
  readonly slot: number;
  readonly removeCopy: () => void;
  /** Nothing once it has been withdrawn or settled. */
  parcel: Parcel | undefined;

  constructor(sender: ChannelSender, slot: number, parcel: Parcel) {
    this.sender = sender;
    this.slot = slot;
    this.parcel = parcel;
    this.removeCopy = parcel.addCopy();
  }

  withdraw(): boolean {
    this.detach();
    return this.sender.exchange(this.slot, Slot.offered, Slot.withdrawn) !== Slot.taken;
  }

  detach(): Parcel | undefined {
    const { parcel } = this;
    this.parcel = undefined;
    if (parcel !== undefined) parcel.inFlight = undefined;
    return parcel;
  }
}

/** The sender's end of the channel in channel-format.ts. */
export class ChannelSender {
  readonly #addon: ChannelBinding;
  readonly #channel: number;
  readonly #isJson: boolean;
  readonly #scratch = (scratch ??= { writer: new BatchWriter(), list: descriptorList(), wakeUps: allocate(256) });
  /** In the order in which the receiver meets them. */
  readonly #entries: Entry[] = [];
  #nextSlot = 0;
  /** The rest of a batch that did not fit in the kernel's buffer. */
  #unwritten: Buffer | undefined;
  #headAtLastCheck: Entry | undefined;

  /** Throws the OS's error. `onWake` runs when the receiver has had a turn, and is told if the channel is broken. */
  constructor(addon: ChannelBinding, isJson: boolean, onWake: (isBroken: boolean) => void) {
    const { wakeUps, list } = this.#scratch;
    this.#addon = addon;
    this.#isJson = isJson;
    this.#channel = addon.openChannel(-1, () => {
      const count = addon.channelReceive(this.#channel, wakeUps, 0, wakeUps.length, list);
      onWake(count <= 0 && count !== NOTHING_YET);
    });
    if (this.#channel < 0) throw systemError(this.#channel, 'socketpair');
  }

  /** A handle for the receiver to join by, which the caller must close. Throws the OS's error. */
  farEnd(): NodeHandle {
    return handleOnCopy(this.#addon.farEnd(this.#channel), false);
  }

  get isIdle(): boolean {
    return this.#entries.length === 0;
  }

  /** How many sockets the next batch can have. */
  get room(): number {
    return this.#unwritten === undefined ? Math.min(WINDOW - this.#entries.length, BATCH) : 0;
  }

  exchange(slot: number, expected: number, next: number): number {
    return this.#addon.exchangeSlot(this.#channel, slot, expected, next);
  }

  /** Runs the application's code, such as a `toJSON`, so it comes before `send`. Throws what that does. */
  prepare(parcel: Parcel): Parcel {
    parcel.serialized ??= serializeValue(parcel.detail, parcel.addresses, this.#isJson);
    return parcel;
  }

  /**
   * Writes the first of these prepared parcels as one batch, and gives their count. That is 0 while the kernel has no
   * room. Throws the OS's error, with none of them in flight.
   */
  send(parcels: readonly Parcel[], mark: number): number {
    const { writer, list } = this.#scratch;
    const firstSlot = this.#nextSlot;
    let count = 0;
    writer.reset();
    while (count < parcels.length && !writer.isLarge) {
      const parcel = parcels[count]!;
      writer.add(parcel.serialized!, parcel.carried(), parcel.isTcp);
      this.#offer((firstSlot + count) % WINDOW);
      list[++count] = parcel.descriptor;
    }
    list[0] = count;
    writer.finish(count, firstSlot, mark);
    const written = this.#addon.channelSend(this.#channel, writer.bytes, 0, writer.end, list);
    if (written > 0 && written < writer.end) this.#unwritten = copyOf(writer.bytes, written, writer.end);
    writer.reset();
    if (written === NOTHING_YET) return 0;
    if (written < 0) throw systemError(written, 'sendmsg');

    for (let i = 0; i < count; i++) {
      const entry = new Entry(this, (firstSlot + i) % WINDOW, parcels[i]!);
      this.#entries.push(entry);
      parcels[i]!.inFlight = entry;
    }
    this.#nextSlot = (firstSlot + count) % WINDOW;
    return count;
  }

  #offer(slot: number): void {
    const before = this.exchange(slot, Slot.taken, Slot.offered);
    if (before !== Slot.taken) this.exchange(slot, before, Slot.offered);
  }

  /** Goes on with a large batch. The receiver wakes the sender after each read, so nothing has to wait for room. */
  writeRest(): void {
    const rest = this.#unwritten;
    if (rest === undefined) return;
    const { list } = this.#scratch;
    list[0] = 0;
    const written = this.#addon.channelSend(this.#channel, rest, 0, rest.length, list);
    if (written > 0) this.#unwritten = written < rest.length ? rest.subarray(written) : undefined;
  }

  /** Settles the parcels that the receiver has taken or refused. */
  collect(): void {
    while (this.#entries.length > 0) {
      const entry = this.#entries[0]!;
      const state = this.exchange(entry.slot, Slot.dropped, Slot.dropped);
      if (state === Slot.offered || state === Slot.withdrawn) return;
      this.#entries.shift();
      if (state === Slot.taken) {
        entry.detach()?.succeed();
      } else {
        entry.removeCopy();
        entry.detach()?.settle(refused(reasonFor(state)));
      }
    }
  }

  /** Whether the receiver has done nothing since the last call, while a socket that was withdrawn waits for it. */
  isStuckWithCopies(): boolean {
    const head = this.#entries[0];
    const isStuck = head === this.#headAtLastCheck;
    this.#headAtLastCheck = head;
    return isStuck && this.#entries.some(({ parcel }) => parcel === undefined);
  }

  /** Withdraws what it can, and closes. It settles nothing, and gives the parcels that were in flight. */
  close(onStaleCopy: (removeCopy: () => void) => void): { taken: Parcel[]; withdrawn: Parcel[] } {
    const taken: Parcel[] = [];
    const withdrawn: Parcel[] = [];
    for (const entry of this.#entries.splice(0)) {
      const { parcel, removeCopy } = entry;
      const isOurs = entry.withdraw();
      if (parcel !== undefined) (isOurs ? withdrawn : taken).push(parcel);
      if (isOurs) onStaleCopy(removeCopy);
    }
    this.#unwritten = undefined;
    this.exchange(CLOSED_SLOT, 0, 1);
    this.#addon.closeChannel(this.#channel);
    return { taken, withdrawn };
  }
}

function reasonFor(state: number): string {
  if (state === Slot.noDescriptor) return NO_DESCRIPTORS;
  return state === Slot.notReceiving ? NOT_RECEIVING : 'it could not read the detail';
}
