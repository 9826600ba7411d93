import { SockpeekError } from '../core/errors.js';

/** Whether a call failed only because its own end was closed. */
export function isClosedError(error: unknown): boolean {
  return error instanceof SockpeekError && error.code === 'ERR_SOCKPEEK_CLOSED';
}

function onValue<T>(value: T | null): IteratorResult<T, undefined> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}

function onError(error: unknown): IteratorReturnResult<undefined> {
  if (isClosedError(error)) return { done: true, value: undefined };
  throw error;
}

/** Gives what `next` does, up to a `null` or a close. It reads nothing ahead, so leaving a loop loses nothing. */
export function iterate<T>(next: () => Promise<T | null>): AsyncIterableIterator<T> {
  return {
    next: () => next().then(onValue, onError),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
