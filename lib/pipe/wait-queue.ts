import { Deadline, type WaitOptions } from '../core/deadline.js';
import { queueMicrotask, setImmediate } from '../core/timers.js';
import type { Port } from './port.js';

/** Does a call's work and gives its result, or gives `undefined` if it must wait for a wake-up. */
type Attempt<T> = () => T | undefined;

interface Call {
  attempt: Attempt<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  deadline: Deadline | undefined;
  previous: Call | undefined;
  next: Call | undefined;
  settled: boolean;
}

// Calls that finish at once never leave the microtask queue, so a fast peer could starve timers and other connections.
// After this much work the next call waits for a turn of the loop. It is counted in bytes, with a flat cost a call.
const TURN_BUDGET = 8 * 1024 * 1024;
const CALL_COST = 32 * 1024;

/** Serves calls in the order they were made. A call that gives up has done nothing, so it loses nothing. */
export class WaitQueue {
  readonly #port: Port;
  #first: Call | undefined;
  #last: Call | undefined;
  #spent = 0;
  #awaitsTurn = false;

  constructor(port: Port) {
    this.#port = port;
  }

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  /** Counts bytes moved towards the next turn of the loop. */
  spend(bytes: number): void {
    this.#spent += bytes;
  }

  /** Throws what a first attempt throws. `options` must have passed `checkWaitOptions`. */
  run<T>(attempt: Attempt<T>, options: WaitOptions | undefined): T | Promise<T> {
    if (this.#first === undefined) {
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
    for (let call = this.#first; call !== undefined; call = this.#first) {
      try {
        const result = call.attempt();
        if (result === undefined) return;
        call.resolve(result);
      } catch (error) {
        call.reject(error);
      }
      this.#remove(call);
    }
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
    return new Promise((resolve, reject) => {
      const previous = this.#last;
      const call: Call = { attempt, resolve, reject, deadline: undefined, previous, next: undefined, settled: false };
      const signal = options?.signal;
      call.deadline = Deadline.start(options, (error) => this.#expire(call, error, signal?.aborted === true));
      this.#last = call;
      if (previous !== undefined) {
        previous.next = call;
      } else {
        this.#first = call;
        this.#port.hold();
      }
    });
  }

  #expire(call: Call, error: Error, isAbort: boolean): void {
    // Timers run before I/O, so what the call waits for may have come in time.
    if (!isAbort) this.wake();
    if (call.settled) return;
    call.reject(error);
    this.#remove(call);
    // Not at once: the next call may share the signal, and has yet to hear of it.
    if (this.#first !== undefined && call.previous === undefined) queueMicrotask(() => this.wake());
  }

  #remove(call: Call): void {
    const { previous, next } = call;
    call.settled = true;
    call.deadline?.clear();
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    if (this.#first === undefined) this.#port.release();
  }
}
