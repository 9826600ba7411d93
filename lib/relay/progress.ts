// A splice runs no JavaScript as bytes move, so nothing can restart a timer for each chunk. These watches sample a
// count instead. They count samples and not time, so that a blocked event loop does not pass for a silent peer. Each
// runs until the caller clears its interval.
import type { Flow, Flows } from './flow.js';
import { undelivered } from './streams.js';
import { setInterval, type Timer } from '../core/timers.js';

const IDLE_SAMPLES = 8;
const LINGER_STEP = 25;
/** How long a sink may take nothing before the bytes that it is owed are given up. */
const LINGER_LIMIT = 5000;
/** Time for the peer to read the last bytes: Windows drops unread bytes at a reset, and libuv misses the reset. */
const GRACE = 50;
/** The same where the kernel cannot be asked whether it has sent them. */
const BLIND_GRACE = 250;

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

function sampleBoth([ab, ba]: Flows, timeout: number, onSample: (still: number) => void): Timer {
  return sample(() => ab.progress + ba.progress, Math.ceil(timeout / IDLE_SAMPLES) || 1, onSample);
}

/** Calls back once neither flow has made progress for `timeout` milliseconds. */
export function watchIdle(flows: Flows, timeout: number, onIdle: () => void): Timer {
  return sampleBoth(flows, timeout, (still) => still >= timeout && onIdle());
}

/** Calls back several times in every `timeout` milliseconds, for as long as either flow makes progress. */
export function watchActivity(flows: Flows, timeout: number, onActive: () => void): Timer {
  return sampleBoth(flows, timeout, (still) => still === 0 && onActive());
}

/** Whether a flow has ended without ever having had anything to deliver. */
export function owesNothing(flow: Flow): boolean {
  return flow.ended && flow.bytes === 0 && flow.sink.writableLength === 0 && !undelivered(flow.sink);
}

/** Calls back once a reset of the sink would cost none of the flow's bytes, or the sink has stalled. */
export function watchDelivery(flow: Flow, onDone: () => void): Timer {
  return sample(
    () => flow.progress,
    LINGER_STEP,
    (still) => {
      const inKernel = undelivered(flow.sink);
      const delivered = flow.ended && flow.sink.writableLength === 0 && !inKernel;
      if (still >= (!delivered ? LINGER_LIMIT : inKernel === undefined ? BLIND_GRACE : GRACE)) onDone();
    },
  );
}
