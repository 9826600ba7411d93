// This environment's one native waiter, opened on first use.
import type { AsyncResource } from 'node:async_hooks';
import type { Binding, NativeWaiter } from '../addon/binding.js';
import { builtin } from '../core/builtin.js';

/** A socket's descriptor, which is -1 once it is closed. */
interface Watched {
  readonly addon: Binding;
  readonly descriptor: number;
}

let waiter: NativeWaiter | undefined;
let lastToken = 0;
let referencedWatches = 0;
const NOT_TRACKED = { requireManualDestroy: true };
const watches = new Map<number, Watch>();

/** Asks for wake-ups from one socket. They carry a token, since a descriptor's number may be another socket's by then. */
export class Watch {
  readonly #handle: Watched;
  readonly #sleeper: { wake(): void };
  readonly #token: number;
  /** The waiter's own async context is that of the first peek ever to wait, which was on some other connection. */
  readonly #context: AsyncResource = new (builtin('node:async_hooks').AsyncResource)('sockpeek:peek', NOT_TRACKED);
  #referenced = false;

  constructor(handle: Watched, sleeper: { wake(): void }) {
    this.#handle = handle;
    this.#sleeper = sleeper;
    do lastToken = (lastToken % 0x3fff_ffff) + 1;
    while (watches.has(lastToken));
    this.#token = lastToken;
    watches.set(this.#token, this);
  }

  static #onWake(this: void, token: number): void {
    const watch = watches.get(token);
    if (watch !== undefined) watch.#context.runInAsyncScope(() => watch.#sleeper.wake());
  }

  /** Gives `WatchFlags` flags, or an error if the OS is out of the resources that a watch takes. */
  arm(queued: number, wanted: number): number {
    if (waiter === undefined) {
      const opened = this.#handle.addon.openWaiter(Watch.#onWake);
      if (typeof opened === 'number') return opened;
      waiter = opened;
      waiter.keepAlive(referencedWatches > 0);
    }
    return waiter.watch(this.#handle.descriptor, this.#token, queued, wanted);
  }

  /** A handle that is not reading does not keep the event loop alive, so its watch does that for it. */
  setReferenced(referenced: boolean): void {
    if (referenced === this.#referenced) return;
    this.#referenced = referenced;
    referencedWatches += referenced ? 1 : -1;
    if (referencedWatches === (referenced ? 1 : 0)) waiter?.keepAlive(referenced);
  }

  /** Call it before the descriptor is closed. */
  end(): void {
    watches.delete(this.#token);
    waiter?.unwatch(this.#handle.descriptor, this.#token);
    this.setReferenced(false);
    this.#context.emitDestroy();
  }
}
