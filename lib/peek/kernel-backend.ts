import type { Socket } from 'node:net';
import { Condition, NOTHING_YET, WatchFlags } from '../addon/binding.js';
import { allocate, copyOf } from '../core/bytes.js';
import { now, setTimeout, type Timer } from '../core/timers.js';
import { backOff, type Backend, type BackendOwner } from './backend.js';
import { bypassesBuffer, noteActivity } from '../internals/socket.js';
import type { SocketHandle } from '../internals/handle.js';
import { failSocket } from '../internals/source.js';
import { Watch } from './waiter.js';
import { counted, SCRATCH_SIZE } from './window.js';

/** How long a queue that may be full must stand still before it is taken to be. */
const STALL_MS = 250;
const END_HIDDEN = 'no more have come, and this kernel cannot tell whether the peer has ended';

/**
 * Waits for bytes to gather in the kernel, while Node is kept from reading. When the queue cannot grow to what is
 * wanted, it spills: it moves the queued bytes to the stream's buffer, never more than are wanted, and waits on.
 */
export class KernelBackend implements Backend {
  ended = false;
  drained = false;
  readonly #socket: Socket;
  readonly #handle: SocketHandle;
  readonly #owner: BackendOwner;
  #watch: Watch | undefined;
  #timer: Timer | undefined;
  #lastArrived = 0;
  #lastProgress = 0;

  constructor(socket: Socket, handle: SocketHandle, owner: BackendOwner) {
    this.#socket = socket;
    this.#handle = handle;
    this.#owner = owner;
  }

  want(need: number, buffered: number, queued: number): boolean {
    const { addon, descriptor } = this.#handle;
    const wanted = need - buffered;
    if (buffered + queued !== this.#lastArrived) {
      this.#lastArrived = buffered + queued;
      this.#lastProgress = now() | 0;
      noteActivity(this.#socket);
    }

    // A new watch reports what is already there, so the first look at an empty queue can skip this.
    if (queued > 0 || this.#watch !== undefined) {
      const condition = counted(this.#socket, addon.inspect(descriptor));
      if (condition & Condition.failed && this.#fail()) return true;
      // After the end, only bytes that are counted and not shown can keep a call waiting.
      if (condition & Condition.hidden || wanted <= queued || this.ended) {
        if (this.#giveUp('the kernel does not show all that it holds', wanted, queued)) return true;
      } else if (condition & Condition.hungUp) {
        // The next look counts the queue again, and so includes the bytes that came just ahead of the FIN.
        return (this.ended = true);
      }
    }
    return this.#wait(Math.max(wanted, queued + 1), buffered, queued);
  }

  #wait(wanted: number, buffered: number, queued: number): boolean {
    this.#watch ??= new Watch(this.#handle, this.#owner);
    let flags = this.#watch.arm(queued, wanted);
    // With no descriptor or memory for a watch, a slow look is better than a dropped connection.
    if (flags < 0) flags = WatchFlags.mustPoll | WatchFlags.cannotTell;

    let delay = Infinity;
    if (flags & WatchFlags.mustPoll || queued > 0) {
      // Whole milliseconds that wrap keep the field a small integer.
      if (this.#lastProgress === 0) this.#lastProgress = now() | 0;
      const still = (now() - this.#lastProgress) | 0;
      if (flags & WatchFlags.mustPoll) delay = backOff(still);

      const suspect =
        flags & (WatchFlags.looksFull | WatchFlags.endHidden) ||
        (flags & WatchFlags.cannotTell && this.#owner.maySpill);
      if (queued > 0 && (suspect || flags & WatchFlags.full)) {
        // Once some bytes have left the kernel there is no guarantee left to be patient for.
        if (flags & WatchFlags.full || buffered > 0 || still >= STALL_MS) {
          const reason = flags & WatchFlags.endHidden ? END_HIDDEN : 'more are wanted than the kernel will queue';
          if (this.#giveUp(reason, wanted, queued)) return true;
        }
        delay = Math.min(delay, Math.max(STALL_MS - still, 1));
      }
    }

    this.#timer?.close();
    this.#timer = delay === Infinity ? undefined : setTimeout(() => this.#owner.wake(), delay);
    this.onRefChange();
    return false;
  }

  /** Gives true if that changed anything. */
  #giveUp(reason: string, wanted: number, queued: number): boolean {
    if (this.#owner.refuse(reason, bypassesBuffer(this.#socket))) return true;
    return this.#spill(Math.min(wanted, queued || SCRATCH_SIZE));
  }

  #spill(size: number): boolean {
    const chunk = allocate(size);
    const result = this.#handle.addon.receive(this.#handle.descriptor, chunk, size);
    if (result === NOTHING_YET) return false;
    if (counted(this.#socket, result) === 0) return (this.ended = this.drained = true);
    this.#handle.countAsRead(result);
    this.#owner.append(result === size ? chunk : copyOf(chunk, 0, result));
    return true;
  }

  /** Gives true if there was an error to pass on. */
  #fail(): boolean {
    const { addon, descriptor } = this.#handle;
    const errno = addon.takeError(descriptor);
    if (errno === 0) return false;
    // The bytes that came before the error would close with the descriptor.
    const queued = addon.queued(descriptor);
    if (queued > 0) this.#spill(queued);
    failSocket(this.#socket, errno);
    return true;
  }

  onRefChange(): void {
    const { referenced } = this.#handle;
    this.#watch?.setReferenced(referenced);
    if (referenced) this.#timer?.ref();
    else this.#timer?.unref();
  }

  stop(): void {
    this.#watch?.end();
    this.#timer?.close();
    this.#watch = this.#timer = undefined;
  }
}
