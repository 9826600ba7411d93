import { binding, Condition, NOTHING_YET, type Binding } from '../../addon/binding.js';
import { systemError } from '../../core/errors.js';
import type { BareSocket } from '../../internals/bare-socket.js';
import { Watch } from '../../peek/waiter.js';
import type { Inspector } from '../connection.js';

/** Each look copies from the first byte, so longer openings are left to a `net.Socket`, whose peeks stay linear. */
const MOST = 16 * 1024;

/** Not the peek family's scratch memory, which a user's matcher could overwrite. */
let memory: Buffer | undefined;

/** Up to `size` of the queued bytes, in a view that the next call overwrites. Gives `null` at the end, and throws. */
export function peekBare(socket: BareSocket, size: number): Buffer | null {
  const target = size <= MOST ? (memory ??= Buffer.alloc(MOST)) : Buffer.allocUnsafeSlow(size);
  const count = binding()!.peekRange(socket.descriptor, target, 0, size, 0);
  if (count < 0 && count !== NOTHING_YET) throw systemError(count, 'read');
  return count === 0 ? null : target.subarray(0, Math.max(count, 0));
}

export interface BareWatchOwner {
  /** The client has failed. The watch is over. */
  onWatchFailed(error: unknown, inspector: Inspector): void;
  /** The wait cannot go on in the kernel alone, or is not worth it there. The watch is over. */
  onWatchStuck(need: number, limit: number, inspector: Inspector): void;
}

/**
 * Waits for a bare socket's opening, in the plain case: it is short, the kernel can queue all of it, and it does not end
 * half-way. Every other case has its answer in the peek family, so it is handed back to be tried there.
 */
export class BareWatch {
  readonly addon: Binding = binding()!;
  readonly #socket: BareSocket;
  readonly #limit: number;
  readonly #inspector: Inspector;
  readonly #owner: BareWatchOwner;
  #need: number;
  /** Undefined once the watch is over. */
  #watch: Watch | undefined;

  constructor(socket: BareSocket, need: number, limit: number, inspector: Inspector, owner: BareWatchOwner) {
    this.#socket = socket;
    this.#need = need;
    this.#limit = limit;
    this.#inspector = inspector;
    this.#owner = owner;
  }

  get descriptor(): number {
    return this.#socket.descriptor;
  }

  start(): void {
    this.#socket.enter('peeking', this);
    this.#watch = new Watch(this, this);
    this.#watch.setReferenced(true);
    // A new watch reports the bytes that are already there.
    this.#waitOn(0);
  }

  stop(): void {
    this.#watch?.end();
    this.#watch = undefined;
    this.#socket.leave(this);
  }

  onClosing(): void {
    this.stop();
  }

  wake(): void {
    let bytes;
    try {
      bytes = peekBare(this.#socket, Math.min(this.#limit, MOST));
    } catch (error) {
      this.stop();
      return this.#owner.onWatchFailed(error, this.#inspector);
    }
    const count = bytes?.length ?? 0;
    if (bytes === null || count >= this.#need) {
      this.#need = this.#inspector.inspect(bytes ?? Buffer.alloc(0), bytes === null);
      // A user's matcher may have closed the mux.
      if (this.#watch === undefined) return;
    }
    if (this.#need === 0) {
      this.stop();
      this.#inspector.onInspected();
    } else if (this.#isPlain()) {
      this.#waitOn(count);
    } else {
      this.#giveUp();
    }
  }

  #isPlain(): boolean {
    const condition = this.addon.inspect(this.descriptor);
    return condition >= 0 && (condition & ~Condition.readable) === 0;
  }

  #waitOn(queued: number): void {
    if (this.#need > MOST || this.#watch!.arm(queued, this.#need) !== 0) this.#giveUp();
  }

  #giveUp(): void {
    this.stop();
    this.#owner.onWatchStuck(this.#need, this.#limit, this.#inspector);
  }
}
