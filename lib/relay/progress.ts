// The addon runs no JavaScript as bytes move, so nothing can restart a timer for each chunk. These watches sample a
// count instead. They count samples and not time, so that a blocked event loop does not pass for a silent peer. Each
// runs until the caller closes its timer.
import { spliceBinding } from '../addon/splice.js';
import { setInterval, type Timer } from '../core/timers.js';

/** How far the bytes of one direction of a relay have come. */
export interface Direction {
  /** The source has no more to give, and all that it gave has been written to the sink. */
  readonly ended: boolean;
  /** The bytes written to the sink. */
  readonly bytes: number;
  /** Those of them that are still in the sink's own buffer. */
  readonly buffered: number;
  /** Those that a reset would throw away in the kernel, or `undefined` where there is no way to ask. */
  readonly inKernel: number | undefined;
}

type Directions = readonly [Direction, Direction];

const IDLE_SAMPLES = 8;
const DELIVERY_STEP = 25;
/** How long a sink may take nothing before the bytes that it is owed are given up. */
const DELIVERY_LIMIT = 5000;
/** Time for the peer to read the last bytes: Windows drops unread bytes at a reset, and libuv misses the reset. */
const GRACE = 50;
/** The same where the kernel cannot be asked whether it has sent them. */
const BLIND_GRACE = 250;

/** The bytes that a TCP socket's peer has yet to acknowledge, or `undefined` where there is no way to ask. */
export function unacknowledged(descriptor: number): number | undefined {
  const count = spliceBinding()?.undelivered(descriptor);
  return count === undefined || count < 0 ? undefined : count;
}

/** A number that changes whenever bytes get nearer to the sink's peer. */
function progressOf({ bytes, buffered, inKernel = 0 }: Direction): number {
  return bytes - buffered - inKernel;
}

/** Calls back every `step` milliseconds with the time for which `measure` has not changed. */
function sample(measure: () => number, step: number, onSample: (still: number) => void): Timer {
  let last = measure();
  let still = 0;
  return setInterval(() => {
    const now = measure();
    still = now === last ? still + step : 0;
    last = now;
    onSample(still);
  }, step);
}

function sampleBoth([ab, ba]: Directions, timeout: number, onSample: (still: number) => void): Timer {
  return sample(() => progressOf(ab) + progressOf(ba), Math.ceil(timeout / IDLE_SAMPLES) || 1, onSample);
}

/** Calls back once neither direction has made progress for `timeout` milliseconds. */
export function watchIdle(directions: Directions, timeout: number, onIdle: () => void): Timer {
  return sampleBoth(directions, timeout, (still) => still >= timeout && onIdle());
}

/** Calls back several times in every `timeout` milliseconds, for as long as either direction makes progress. */
export function watchActivity(directions: Directions, timeout: number, onActive: () => void): Timer {
  return sampleBoth(directions, timeout, (still) => still === 0 && onActive());
}

/** Whether a direction has ended without ever having had anything to deliver. */
export function owesNothing(direction: Direction): boolean {
  return direction.ended && direction.bytes === 0 && direction.buffered === 0 && !direction.inKernel;
}

/** Calls back once a reset of the sink would cost none of the direction's bytes, or the sink has stalled. */
export function watchDelivery(direction: Direction, onDone: () => void): Timer {
  return sample(
    () => progressOf(direction),
    DELIVERY_STEP,
    (still) => {
      const { ended, buffered, inKernel } = direction;
      const delivered = ended && buffered === 0 && !inKernel;
      if (still >= (!delivered ? DELIVERY_LIMIT : inKernel === undefined ? BLIND_GRACE : GRACE)) onDone();
    },
  );
}
