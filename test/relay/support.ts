import { createHash, randomBytes } from 'node:crypto';
import { relay } from '../../lib/relay/relay.js';
import { socketPair } from '../support/sockets.js';

export const MIB = 1024 * 1024;

/** More than the kernel's buffers along a relay can hold. */
export const flood = Buffer.alloc(48 * MIB, randomBytes(65_521));

export function digest(bytes) {
  return `${bytes.length} bytes, ${createHash('sha1').update(bytes).digest('hex')}`;
}

/** Starts a relay. Its rejection is the test's to await, at whatever point suits it. */
export function start(a, b, options?) {
  const done = relay(a, b, options);
  done.catch(() => {});
  return done;
}

/** `client` is the far end of `a`, and `server` the far end of `b`. */
export async function twoPairs(first = socketPair, second = first, options = {}) {
  const [left, right] = await Promise.all([first(options), second(options)]);
  return { client: left.peer, a: left.socket, b: right.socket, server: right.peer };
}

/** Reads until the stream ends or fails. `how` is `'end'` or the error's code. */
export function outcome(stream): Promise<{ bytes: Buffer; how: string }> {
  const chunks = [];
  return new Promise((resolve) => {
    const settle = (how) => resolve({ bytes: Buffer.concat(chunks), how });
    if (stream.errored) settle(stream.errored.code);
    stream.on('data', (chunk) => chunks.push(chunk)).resume();
    stream.on('end', () => settle('end')).on('error', (error) => settle(error.code));
  });
}

/** Sends a few bytes and waits until they have come out at the other end. */
export async function ping(from, to) {
  from.write('ping');
  let text = '';
  await new Promise<void>((resolve) => {
    to.on('data', function onData(chunk) {
      if ((text += chunk).length < 4) return;
      to.off('data', onData);
      resolve();
    }).resume();
  });
  if (text !== 'ping') throw new Error(`Expected "ping" and got "${text}"`);
}
