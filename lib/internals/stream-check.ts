// Tries on streams of this runtime, once, all that the peek family does with a stream's private state. A release that
// keeps its chunks in another way is then refused with the cause, and gives no wrong bytes.
import type { Readable } from 'node:stream';
import { builtin } from '../core/builtin.js';
import { ignore } from '../core/callbacks.js';
import { ReadLock } from './read-lock.js';
import { askSource, copyBuffered, prepend, stateOf, takeBuffered } from './stream.js';

let checked = false;
let fault: string | undefined;

/**
 * What this runtime's streams do that keeps them from being peeked at, if anything. The trials of a flowing stream end on
 * the tick after the first call, ahead of any stream that starts to flow later, so ask again before each look.
 */
export function streamFault(): string | undefined {
  if (checked) return fault;
  checked = true;
  trial('its buffer cannot be looked at and changed in place', bufferIsReachable);
  trial('a flowing stream cannot be kept from its listeners', lockStopsFlow);
  trial("a 'data' listener cannot be shown the next bytes", listenerSeesNextBytes);
  return fault;
}

/** Runs a step of a trial, which passes by giving true. */
type Expect = (step: () => boolean) => void;

function trial(cause: string, run: (stream: Readable, expect: Expect) => boolean): void {
  const expect: Expect = (step) => {
    try {
      if (step()) return;
    } catch {
      // The state was not as it was taken to be.
    }
    fault ??= cause;
  };
  expect(() => run(fromChunks('ab', 'cd', 'ef', 'gh'), expect));
}

/** Its source answers at once, which is when Node takes its short cuts. */
function fromChunks(...chunks: string[]): Readable {
  const stream: Readable = new (builtin('node:stream').Readable)({
    highWaterMark: 1,
    read: () => stream.push(chunks.length > 0 ? Buffer.from(chunks.shift()!) : null),
  });
  return stream.on('error', ignore);
}

function buffered(stream: Readable): string {
  const bytes = Buffer.alloc(stream.readableLength);
  copyBuffered(stateOf(stream), bytes, 0, bytes.length);
  return bytes.toString();
}

function lock(stream: Readable): void {
  const owner = { need: Infinity, scheduleCheck: ignore, restart: ignore, onDestroying: ignore };
  new ReadLock(stream, owner, undefined).stopDirectFlow();
}

function bufferIsReachable(stream: Readable): boolean {
  askSource(stream);
  askSource(stream);
  prepend(stream, Buffer.from('xy'));
  takeBuffered(stream, 1);
  return buffered(stream) === 'yabcd' && !stateOf(stream).reading && String(stream.read(5)) === 'yabcd';
}

function lockStopsFlow(stream: Readable, expect: Expect): boolean {
  stream.read(0);
  lock(stream.on('data', () => expect(() => false)));
  return buffered(stream) === 'ab';
}

function listenerSeesNextBytes(stream: Readable, expect: Expect): boolean {
  let calls = 0;
  const look = (): boolean => {
    if (++calls !== 2) return calls === 1;
    lock(stream);
    askSource(stream);
    return buffered(stream).startsWith('ef');
  };
  stream.on('data', () => expect(look));
  return true;
}
