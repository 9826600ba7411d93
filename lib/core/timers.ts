// Timers that keep running while a test has faked the global ones, as Node's own sockets do. The linter keeps the rest of
// lib/ from using the globals.
import { builtin } from './builtin.js';
import { ignore } from './callbacks.js';

export interface Timer {
  ref(): this;
  unref(): this;
  /** Starts the wait again from now, even if it has expired. After `close` it does nothing. */
  refresh(): this;
  close(): unknown;
}

type Schedule = (callback: () => void, delay: number) => Timer;

/** Jest, vitest and Sinon mark their fakes with a `clock` or a `mock`, and those of `node:test` have other names. */
function isReal(schedule: { name: string }, name: string): boolean {
  return schedule.name === name && !('clock' in schedule) && !('mock' in schedule);
}

/** Fakes replace the methods of `scheduler` itself, but never those of its class. */
function unfakedScheduler(method: 'wait' | 'yield', ...args: unknown[]): Promise<void> {
  const { scheduler } = builtin('node:timers/promises');
  const methods = Object.getPrototypeOf(scheduler) as Record<typeof method, (...args: unknown[]) => Promise<void>>;
  return methods[method].apply(scheduler, args);
}

/** Stands in for Node's timer when that was faked before this package loaded. Each change starts a new wait. */
class SchedulerTimer implements Timer {
  #wait: AbortController | undefined;
  #due = 0;
  #referenced = true;
  #closed = false;

  constructor(
    readonly callback: () => void,
    readonly delay: number,
    readonly repeats: boolean,
  ) {
    this.refresh();
  }

  ref(): this {
    return this.#setReferenced(true);
  }

  unref(): this {
    return this.#setReferenced(false);
  }

  refresh(): this {
    this.#due = now() + this.delay;
    return this.#closed ? this : this.#start();
  }

  close(): void {
    this.#closed = true;
    this.#wait?.abort();
    this.#wait = undefined;
  }

  #setReferenced(referenced: boolean): this {
    if (referenced === this.#referenced) return this;
    this.#referenced = referenced;
    return this.#wait === undefined ? this : this.#start();
  }

  #start(): this {
    this.#wait?.abort();
    const wait = (this.#wait = new AbortController());
    const options = { signal: wait.signal, ref: this.#referenced };
    unfakedScheduler('wait', Math.max(Math.ceil(this.#due - now()), 0), options).then(() => {
      if (this.#wait !== wait) return;
      this.#wait = undefined;
      if (this.repeats) this.refresh();
      this.callback();
    }, ignore);
    return this;
  }
}

const loaded = { ...builtin('node:timers') };

export const setTimeout: Schedule = isReal(loaded.setTimeout, 'setTimeout')
  ? loaded.setTimeout
  : (callback, delay) => new SchedulerTimer(callback, delay, false);

export const setInterval: Schedule = isReal(loaded.setInterval, 'setInterval')
  ? loaded.setInterval
  : (callback, delay) => new SchedulerTimer(callback, delay, true);

type Defer = <Args extends unknown[]>(callback: (...args: Args) => void, ...args: Args) => void;

export const setImmediate: Defer = isReal(loaded.setImmediate, 'setImmediate')
  ? loaded.setImmediate
  : (callback, ...args) => void unfakedScheduler('yield').then(() => callback(...args));

/* eslint-disable @typescript-eslint/unbound-method -- nextTick has no `this` */
export const nextTick: Defer = isReal(process.nextTick, 'nextTick')
  ? process.nextTick
  : // Jest fakes only the test's copy of `process`. A stream emits 'close' through the real one.
    (callback, ...args) => void new (builtin('node:stream').Readable)().destroy().on('close', () => callback(...args));
/* eslint-enable @typescript-eslint/unbound-method */

export function queueMicrotask(callback: () => void): void {
  void Promise.resolve().then(callback);
}

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  return process.uptime() * 1000;
}

/**
 * A timer for a time limit that users can see, such as a `timeout` option. It also expires when a test advances its fake
 * clock that far, so that the test need not wait.
 */
export function setTimeLimit(callback: () => void, delay: number): Timer {
  return isReal(globalThis.setTimeout, 'setTimeout') ? setTimeout(callback, delay) : new TwoClockTimer(callback, delay);
}

/** A timeout on a fake clock. Gives the function that cancels it. */
function startFake(callback: () => void, delay: number): () => void {
  const { setTimeout: setFake, clearTimeout: clearFake } = globalThis;
  let pending = true;
  const fake = setFake(() => {
    if (!pending) return;
    pending = false;
    callback();
  }, delay);
  // A wrapper of the real function, such as a tracer's, must not keep the process alive on its own.
  fake.unref?.();
  return () => {
    // Given a timer that it no longer has, node:test removes whichever one has taken its place.
    if (pending && globalThis.clearTimeout === clearFake) clearFake(fake);
    pending = false;
  };
}

/** Expires once, on whichever clock gets there first. */
class TwoClockTimer implements Timer {
  #real: Timer | undefined;
  #cancelFake = ignore;
  #referenced = true;
  #closed = false;

  constructor(
    readonly callback: () => void,
    readonly delay: number,
  ) {
    this.refresh();
  }

  ref(): this {
    this.#referenced = true;
    this.#real?.ref();
    return this;
  }

  unref(): this {
    this.#referenced = false;
    this.#real?.unref();
    return this;
  }

  refresh(): this {
    if (this.#closed) return this;
    this.#stop();
    this.#real = setTimeout(this.#expire, this.delay);
    this.#cancelFake = startFake(this.#expire, this.delay);
    return this.#referenced ? this : this.unref();
  }

  close(): void {
    this.#closed = true;
    this.#stop();
  }

  readonly #expire = (): void => {
    this.#stop();
    this.callback();
  };

  #stop(): void {
    this.#real?.close();
    this.#cancelFake();
  }
}
