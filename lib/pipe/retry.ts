import { now, setImmediate, setTimeout, type Timer } from '../core/timers.js';

/** By default Windows fires timers every 15.6 ms. A shorter delay takes as long, and one of 16 ms can take two ticks. */
const TIMER_TICK = 15;

/** What passes within a few turns of the event loop should not cost a whole tick. */
const QUICK_TRIES = 4;

/** Spaces out the tries at something that Windows cannot signal: first by turns of the event loop, then by timers. */
export class Retry {
  readonly #maxDelay: number;
  readonly #start = now();
  #tries = 0;
  #timer: Timer | undefined;
  #state: 'idle' | 'waiting' | 'cancelled' = 'idle';

  constructor(maxDelay: number) {
    this.#maxDelay = maxDelay;
  }

  get isWaiting(): boolean {
    return this.#state === 'waiting';
  }

  /** Calls back once. The delay is half the time that has passed, which is right however coarse the timer is. */
  schedule(callback: () => void): Timer | undefined {
    const run = (): void => {
      if (this.#state !== 'waiting') return;
      this.#state = 'idle';
      callback();
    };
    this.#state = 'waiting';
    if (this.#tries++ < QUICK_TRIES) return void setImmediate(run);
    const delay = Math.min(Math.max((now() - this.#start) >> 1, TIMER_TICK), this.#maxDelay);
    return (this.#timer = setTimeout(run, delay));
  }

  cancel(): void {
    this.#state = 'cancelled';
    this.#timer?.close();
  }
}
