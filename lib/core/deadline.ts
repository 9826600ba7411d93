import { builtin } from './builtin.js';
import { aborted, invalidType, outOfRange, timedOut } from './errors.js';
import { checkOptions } from './validate.js';
import { setTimeLimit, type Timer } from './timers.js';

/** Taken by every call that can wait. */
export interface WaitOptions {
  /** Milliseconds to wait before `ERR_SOCKPEEK_TIMEOUT`. `Infinity` never times out. */
  timeout?: number | undefined;
  /** Ends the wait with an `AbortError` whose `cause` is the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** Node's timers fire at once when given more than this. */
const MAX_TIMEOUT = 2 ** 31 - 1;

export function checkTimeout(name: string, value: unknown): asserts value is number | undefined {
  if (value === undefined || value === Infinity) return;
  if (typeof value !== 'number') throw invalidType(name, 'of type number', value);
  if (!(value >= 0 && value <= MAX_TIMEOUT)) throw outOfRange(name, `>= 0 && <= ${MAX_TIMEOUT}, or Infinity`, value);
}

/** Throws if the options are malformed or their signal is already aborted. Call it before touching any bytes. */
export function checkWaitOptions(options: WaitOptions | undefined): void {
  if (options === undefined) return;
  checkOptions(options);
  checkTimeout('options.timeout', options.timeout);
  const { signal } = options;
  if (signal === undefined) return;
  if (typeof signal?.aborted !== 'boolean' || typeof signal.addEventListener !== 'function') {
    throw invalidType('options.signal', 'an instance of AbortSignal', signal);
  }
  if (signal.aborted) throw aborted(signal);
}

// One listener for each signal, however many calls share it: adding a listener takes time in proportion to those
// already there, and Node warns of a leak after ten.
const subscriptions = new WeakMap<AbortSignal, { deadlines: Set<Deadline>; listener: Disposable }>();

/** The one mechanism for timeouts and aborts. It calls back at most once, never at once, and never after `clear()`. */
export class Deadline {
  #onExpiry: ((error: Error) => void) | undefined;
  readonly #timer: Timer | undefined;
  readonly signal: AbortSignal | undefined;

  /** `options` must have passed `checkWaitOptions`. Gives `undefined` where they set no deadline. */
  static start(options: WaitOptions | undefined, onExpiry: (error: Error) => void): Deadline | undefined {
    if (options === undefined) return undefined;
    const { timeout = Infinity, signal } = options;
    return timeout === Infinity && signal === undefined ? undefined : new Deadline(timeout, signal, onExpiry);
  }

  private constructor(timeout: number, signal: AbortSignal | undefined, onExpiry: (error: Error) => void) {
    this.#onExpiry = onExpiry;
    this.signal = signal;
    if (timeout !== Infinity) this.#timer = setTimeLimit(() => this.#expire(timedOut(timeout)), timeout);
    if (signal !== undefined) Deadline.#subscribers(signal).add(this);
  }

  static #subscribers(signal: AbortSignal): Set<Deadline> {
    const known = subscriptions.get(signal);
    if (known !== undefined) return known.deadlines;
    const deadlines = new Set<Deadline>();
    const listener = builtin('node:events').addAbortListener(signal, () => {
      for (const deadline of deadlines) deadline.#expire(aborted(signal));
    });
    subscriptions.set(signal, { deadlines, listener });
    return deadlines;
  }

  /** Stops the timeout from keeping the process alive. */
  unref(): this {
    this.#timer?.unref();
    return this;
  }

  /** Starts the timeout again from now, which makes it an idle timeout. */
  refresh(): void {
    if (this.#onExpiry !== undefined) this.#timer?.refresh();
  }

  clear(): void {
    if (this.#onExpiry === undefined) return;
    this.#onExpiry = undefined;
    this.#timer?.close();
    if (this.signal === undefined) return;
    const { deadlines, listener } = subscriptions.get(this.signal)!;
    deadlines.delete(this);
    if (deadlines.size > 0) return;
    subscriptions.delete(this.signal);
    listener[Symbol.dispose]();
  }

  #expire(error: Error): void {
    const onExpiry = this.#onExpiry;
    this.clear();
    onExpiry?.(error);
  }
}
