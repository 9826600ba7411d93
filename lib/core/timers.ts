// Timers that keep running while a test has faked the global ones, as Node's own sockets do. The linter keeps the rest of
// lib/ from using the globals.
import { builtin } from './builtin.js';
import { ignore } from './callbacks.js';

export interface Timer {
  ref(): this;
  unref(): this;
  /** Starts the wait again from now. */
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
    return this.#start();
  }

  close(): void {
    this.#wait?.abort();
    this.#wait = undefined;
  }

  #setReferenced(referenced: boolean): this {
    if (referenced === this.#referenced) return this;
    this.#referenced = referenced;
    return this.#wait === undefined ? this : this.#start();
  }

  #start(): this {
    this.close();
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
  return isReal(globalThis.setTimeout, 'setTimeout') ? setTimeout(callback, delay) : onBothClocks(callback, delay);
}

function onBothClocks(callback: () => void, delay: number): Timer {
  const { setTimeout: setFake, clearTimeout: clearFake } = globalThis;
  const expire = (): void => {
    timer.close();
    callback();
  };
  const real = setTimeout(expire, delay);
  // A wrapper of the real function, such as a tracer's, must not keep the process alive on its own.
  const startFake = (): NodeJS.Timeout => {
    const started = setFake(expire, delay);
    started.unref?.();
    return started;
  };
  let fake = startFake();
  const timer: Timer = {
    ref: () => (real.ref(), timer),
    unref: () => (real.unref(), timer),
    refresh() {
      real.refresh();
      clearFake(fake);
      fake = startFake();
      return timer;
    },
    close() {
      real.close();
      clearFake(fake);
    },
  };
  return timer;
}
