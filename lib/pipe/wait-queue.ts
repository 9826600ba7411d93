import { WAIT } from '../core/call-queue.js';
import type { WaitOptions } from '../core/deadline.js';
import { StepQueue } from '../core/step-queue.js';
import { setImmediate } from '../core/timers.js';
import type { Port } from './port.js';

/** Does a call's work and gives its result, or gives `undefined` if it must wait for a wake-up. */
type Attempt<T> = () => T | undefined;

// Calls that finish at once never leave the microtask queue, so a fast peer could starve timers and other connections.
// After this much work the next call waits for a turn of the loop. It is counted in bytes, with a flat cost a call.
const TURN_BUDGET = 8 * 1024 * 1024;
const CALL_COST = 32 * 1024;

/** The call queue of a pipe. It shares the event loop with other work, and keeps the process alive while a call waits. */
export class WaitQueue {
  readonly #port: Port;
  readonly #calls = new StepQueue();
  readonly #whileWaiting = { cleanUp: () => this.#port.release() };
  #spent = 0;
  #awaitsTurn = false;

  constructor(port: Port) {
    this.#port = port;
  }

  get isEmpty(): boolean {
    return this.#calls.isEmpty;
  }

  /** Counts bytes moved towards the next turn of the loop. */
  spend(bytes: number): void {
    this.#spent += bytes;
  }

  /** Throws what a first attempt throws. `options` must have passed `checkWaitOptions`. */
  run<T>(attempt: Attempt<T>, options: WaitOptions | undefined): T | Promise<T> {
    if (this.#calls.isEmpty) {
      if ((this.#spent += CALL_COST) > TURN_BUDGET) {
        this.#awaitTurn();
      } else {
        const result = attempt();
        if (result !== undefined) return result;
      }
    }
    return this.#enqueue(attempt, options);
  }

  /** Passes on a wake-up, unless the calls are waiting for a turn: Node delivers many wake-ups within one. */
  notify(): void {
    if (!this.#awaitsTurn) this.wake();
  }

  /** Lets the calls try again, up to the first that must still wait. */
  wake(): void {
    this.#calls.wake();
  }

  #awaitTurn(): void {
    if (this.#awaitsTurn) return;
    this.#awaitsTurn = true;
    setImmediate(() => {
      this.#awaitsTurn = false;
      this.#spent = 0;
      this.wake();
    });
  }

  #enqueue<T>(attempt: Attempt<T>, options: WaitOptions | undefined): Promise<T> {
    const step = (): T | typeof WAIT => {
      const result = attempt();
      return result === undefined ? WAIT : result;
    };
    this.#port.hold();
    return this.#calls.runLater(step, options, this.#whileWaiting);
  }
}
