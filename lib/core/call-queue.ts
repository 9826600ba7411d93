import { Deadline, type WaitOptions } from './deadline.js';

/** A step's answer when it cannot finish yet. */
export const WAIT: unique symbol = Symbol('wait');
/** In place of an item, when there are no more. */
export const END: unique symbol = Symbol('end');

/** Gets as far as it can without waiting. It runs again at every wake-up until it returns a result or throws. */
export type Step<T> = () => T | typeof WAIT;

export interface Owner {
  readonly closed: boolean;
}

interface Call {
  readonly step: Step<unknown>;
  readonly owner: Owner;
  readonly cleanUp: (() => void) | undefined;
  readonly resolve: (value: never) => void;
  readonly reject: (error: unknown) => void;
  deadline: Deadline | undefined;
  /** Why the call must end, if that became known while its step was running. */
  interruption: Error | undefined;
  settled: boolean;
  previous: Call | undefined;
  next: Call | undefined;
}

/**
 * Serves overlapping calls one at a time, in the order they were made. A call only ever ends between steps, so a step
 * that takes bytes and returns them cannot lose them to a deadline.
 */
export class CallQueue {
  #first: Call | undefined;
  #last: Call | undefined;
  #running: Call | undefined;
  #wokenAgain = false;

  get idle(): boolean {
    return this.#first === undefined;
  }

  /** `options` must have passed `checkWaitOptions`. `cleanUp` runs as the call settles, before the next one starts. */
  run<T>(owner: Owner, step: Step<T>, options?: WaitOptions, cleanUp?: () => void): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const call: Call = {
        step,
        owner,
        cleanUp,
        resolve,
        reject,
        deadline: undefined,
        interruption: undefined,
        settled: false,
        previous: this.#last,
        next: undefined,
      };
      if (this.#last === undefined) this.#first = call;
      else this.#last.next = call;
      this.#last = call;
      if (this.#first === call) this.wake();
      if (call.settled) return;
      call.deadline = Deadline.start(options, (error) => {
        this.#interrupt(call, error);
        this.wake();
      });
    });
  }

  readonly wake = (): void => {
    if (this.#running !== undefined) {
      this.#wokenAgain = true;
      return;
    }
    for (let call = this.#first; call !== undefined; call = this.#first) {
      this.#running = call;
      this.#wokenAgain = false;
      this.#advance(call);
      this.#running = undefined;
      if (!call.settled && !this.#wokenAgain) return;
    }
  };

  /** Rejects the calls whose owner is closed. */
  sweep(reason: () => Error): void {
    for (let call = this.#first; call !== undefined; call = call.next) {
      if (call.owner.closed) this.#interrupt(call, reason());
    }
    this.wake();
  }

  #advance(call: Call): void {
    try {
      const result = call.step();
      if (result !== WAIT) this.#settle(call, call.resolve, result);
      else if (call.interruption !== undefined) this.#settle(call, call.reject, call.interruption);
    } catch (error) {
      this.#settle(call, call.reject, error);
    }
  }

  #interrupt(call: Call, error: Error): void {
    if (call === this.#running) call.interruption ??= error;
    else this.#settle(call, call.reject, error);
  }

  #settle(call: Call, settle: (outcome: never) => void, outcome: unknown): void {
    if (call.settled) return;
    call.settled = true;
    if (call.previous === undefined) this.#first = call.next;
    else call.previous.next = call.next;
    if (call.next === undefined) this.#last = call.previous;
    else call.next.previous = call.previous;
    call.deadline?.clear();
    settle(outcome as never);
    call.cleanUp?.();
  }
}
