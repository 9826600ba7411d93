import { takeOverDraining } from '../peek/internals/http-message.js';
import type { IncomingBody } from './message.js';

const known = new WeakMap<IncomingBody, Draining>();

/**
 * Drains a request that was looked at but not read, once it has been answered. Otherwise its connection would stall, and
 * it would never emit `'end'`. A call that still waits for the body, or a reader that has started, keeps every byte.
 */
export class Draining {
  readonly #message: IncomingBody;
  #waiting = 0;
  #drain: (() => void) | undefined;

  private constructor(message: IncomingBody) {
    this.#message = message;
    takeOverDraining(message, (drain) => {
      this.#drain = drain;
      this.#drainIfUnwanted();
    });
  }

  /** Keeps the body until `release()`. */
  static postpone(message: IncomingBody): Draining {
    let draining = known.get(message);
    if (draining === undefined) known.set(message, (draining = new Draining(message)));
    draining.#waiting++;
    return draining;
  }

  release(): void {
    this.#waiting--;
    // Later, because the caller may start to read after its `await`.
    if (this.#drain !== undefined) setImmediate(() => this.#drainIfUnwanted());
  }

  #drainIfUnwanted(): void {
    const message = this.#message;
    if (this.#waiting > 0 || message.readableDidRead) return;
    if (message.listenerCount('data') === 0 && message.listenerCount('readable') === 0) this.#drain?.();
  }
}
