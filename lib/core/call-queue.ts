// The one queue for calls that overlap: on a peeked stream, a Reader, a PooledBuffer or a pipe.
//
// Order    Every call sees the bytes as the consuming calls before it left them. So a call that consumes waits for all
//          before it, and all after it wait for it. Calls that only look settle as soon as each can.
// Abort    A call whose signal has fired is never attempted again, so calls that share a signal all reject.
// Timeout  What has arrived beats a timer that a busy event loop kept waiting.
// Results  A call gives up only between attempts, so bytes that an attempt has taken cannot be lost to a deadline.
import { Deadline, type WaitOptions } from './deadline.js';
import { aborted } from './errors.js';
import { NeedHeap } from './need-heap.js';
import { now, queueMicrotask, setImmediate } from './timers.js';

/** An attempt's answer when it cannot finish yet. */
export const WAIT: unique symbol = Symbol('wait');
/** In place of an item, when there are no more. */
export const END: unique symbol = Symbol('end');

/** The `need` of an empty queue. Not `Infinity`, which V8 would box wherever it is stored. */
const UNBOUNDED = 0x3fff_ffff;

/** One call in a queue. Only `need` is for subclasses to write. */
export abstract class Call<Result> {
  /** How many bytes must have arrived before an attempt is worthwhile. An attempt may change it. */
  need: number;
  /** A call is queued while another has to settle first, then ready, and settles once, as it leaves the queue. */
  state: 'queued' | 'ready' | 'settled' = 'queued';
  previous: this | undefined = undefined;
  next: this | undefined = undefined;
  deadline: Deadline | undefined = undefined;
  resolve!: (result: Result) => void;
  reject!: (error: unknown) => void;

  constructor(need: number) {
    this.need = need;
  }

  get settled(): boolean {
    return this.state === 'settled';
  }

  get consumes(): boolean {
    return false;
  }

  /** Runs as the call settles, before the next one is attempted. */
  dispose(): void {}
}

/** Whoever makes a queue's attempts. */
export interface QueueDriver {
  /** Attempts the calls that can be served now. */
  wake(): void;
  /** The last call in the queue has timed out or was aborted. */
  onAbandoned?(): void;
}

/** Gives a call's result, or `WAIT`. */
type Attempt<C> = (call: C) => unknown;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `resolve` makes a call invariant in its result
export type AnyCall = Call<any>;

/**
 * The ready calls come first: one that consumes, or all those ahead of the first that does. No operation looks at a call
 * that it does not settle, attempt or make ready.
 */
export class CallQueue<C extends AnyCall> {
  #first: C | undefined;
  #last: C | undefined;
  /** The ready calls, from when there are two until there are none. */
  #heap: NeedHeap<C> | undefined;
  #running: C | undefined;
  /** Why the running call must end, unless its attempt has a result. */
  #interruption: { error: unknown } | undefined;

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  /** The fewest bytes that a ready call needs. */
  get need(): number {
    return this.#heap?.least ?? this.#first?.need ?? UNBOUNDED;
  }

  /** Puts a call at the back. It is not attempted. */
  add<Result>(call: C & Call<Result>): Promise<Result> {
    const last = this.#last;
    call.previous = last;
    if (last === undefined) this.#first = call;
    else last.next = call;
    this.#last = call;
    this.#admit(call);
    return new Promise<Result>((resolve, reject) => {
      call.resolve = resolve;
      call.reject = reject;
    });
  }

  /** Starts the timeout of a call that has to wait, and watches its signal. `options` must have passed `checkWaitOptions`. */
  setDeadline(call: C, options: WaitOptions | undefined, driver: QueueDriver): void {
    if (options === undefined) return;
    const due = options.timeout === undefined ? 0 : now() + options.timeout;
    call.deadline = Deadline.start(options, (error) => this.#expire(call, error, due, driver));
  }

  /** Gives false if the call had settled, or will settle when its running attempt returns. */
  reject(call: C, error: unknown): boolean {
    if (call.settled) return false;
    if (call === this.#running) {
      this.#interruption ??= { error };
      return false;
    }
    call.reject(error);
    this.#remove(call);
    return true;
  }

  protected get first(): C | undefined {
    return this.#first;
  }

  /** A copy, so that a loop over it survives an attempt that calls back in. */
  protected readyCalls(): C[] {
    const ready = [];
    for (let call = this.#first; call?.state === 'ready'; call = call.next) ready.push(call);
    return ready;
  }

  /** Attempts the ready calls that need at most `arrived` bytes, in the order made. Gives true if any settled. */
  protected attemptUpTo(arrived: number, attempt: Attempt<C>): boolean {
    if (this.#first === undefined || this.#running !== undefined || arrived < this.need) return false;
    if (this.#heap === undefined) return this.attempt(this.#first, attempt);
    let anySettled = false;
    for (const call of this.#heap.upTo(arrived)) if (call.settled || this.attempt(call, attempt)) anySettled = true;
    return anySettled;
  }

  /** Attempts a ready call, and gives true if that settled it. Attempts must not nest. */
  protected attempt(call: C, attempt: Attempt<C>): boolean {
    const signal = call.deadline?.signal;
    // The signal's listeners run one by one, and this call's turn to hear of it may not have come.
    if (signal?.aborted) return this.reject(call, aborted(signal));
    this.#running = call;
    let result: unknown = WAIT;
    let failure;
    try {
      result = attempt(call);
      failure = this.#interruption;
    } catch (error) {
      failure = { error };
    }
    this.#running = this.#interruption = undefined;
    if (result !== WAIT) {
      call.resolve(result);
      this.#remove(call);
    } else if (failure !== undefined) {
      this.reject(call, failure.error);
    } else {
      this.needChanged(call);
    }
    return call.settled;
  }

  /** To be called when a ready call's `need` has changed outside an attempt. */
  protected needChanged(call: C): void {
    this.#heap?.update(call);
  }

  protected onReady?(call: C): void;

  /** A call that was ready has settled. Its `next` is still valid. */
  protected onServed?(call: C): void;

  #expire(call: C, error: Error, due: number, driver: QueueDriver): void {
    if (call.deadline?.signal?.aborted) return this.#giveUp(call, error, driver);
    driver.wake();
    if (call.settled) return;
    // Timers run before I/O is polled, so after a late one Node may have bytes to deliver that came in time.
    if (now() <= due) return this.#giveUp(call, error, driver);
    setImmediate(() => {
      if (!call.settled) driver.wake();
      this.#giveUp(call, error, driver);
    });
  }

  #giveUp(call: C, error: Error, driver: QueueDriver): void {
    if (!this.reject(call, error)) return;
    if (this.isEmpty) driver.onAbandoned?.();
    // Not at once: the next call's signal may follow this one's, as those of `AbortSignal.any` do.
    else queueMicrotask(() => driver.wake());
  }

  /** Makes ready the calls from this one on whose turn has come. */
  #admit(call: C | undefined): void {
    for (; call?.state === 'queued'; call = call.next) {
      const { previous } = call;
      if (previous !== undefined) {
        if (previous.state !== 'ready' || previous.consumes || call.consumes) return;
        if (this.#heap === undefined) (this.#heap = new NeedHeap()).add(previous);
        this.#heap.add(call);
      }
      call.state = 'ready';
      this.onReady?.(call);
    }
  }

  #remove(call: C): void {
    const { previous, next, state } = call;
    call.state = 'settled';
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    if (state === 'ready') {
      this.#heap?.delete(call);
      if (this.#heap?.isEmpty) this.#heap = undefined;
      this.onServed?.(call);
    }
    this.#admit(next);
    call.deadline?.clear();
    call.dispose();
  }
}
