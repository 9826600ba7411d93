// Drives the parsers as a look-ahead does, with no stream. The fuzzer uses this too, so it must not import vitest.
import { inspectProxyHeader } from '../../../lib/proxy-protocol/parse.js';
import { Sniffer } from '../../../lib/sniff/sniffer.js';

/**
 * Shows `inspect` the starts of `bytes` that end at each of `cuts`, then all of them, and with `ended` then the end of
 * the stream. Gives its result, the code of the sockpeek error it threw, or `'more'`. Unlike a look-ahead it also shows
 * lengths that were not asked for, to check that they decide nothing.
 */
export function drive(inspect, bytes, { cuts = [], ended = false, limit = Infinity } = {}) {
  const steps = [...cuts, bytes.length].filter((length) => length > 0).map((length) => [length, false]);
  if (ended) steps.push([bytes.length, true]);
  let need = 0;
  for (const [arrived, atEnd] of steps) {
    const length = Math.min(arrived, limit);
    let answer;
    try {
      answer = inspect(bytes.subarray(0, length), atEnd);
    } catch (error) {
      if (error.name !== 'SockpeekError') throw error;
      answer = error.code;
    }
    if (typeof answer !== 'number') {
      if (length < need && !atEnd) throw new Error(`Asked for ${need} bytes, and then decided on ${length}`);
      return answer;
    }
    if (answer <= length) throw new Error(`Asked for ${answer} bytes, having ${length}`);
    need = Math.max(need, answer);
  }
  return 'more';
}

export function sniffBytes(bytes, { limit = 65536, matchers, ...options } = {}) {
  const sniffer = new Sniffer(limit, matchers && Object.entries(matchers));
  return drive((start, ended) => sniffer.inspect(start, ended), bytes, { limit, ...options });
}

export function parseProxyBytes(bytes, { limit = Infinity, ...options } = {}) {
  return drive((start, ended) => inspectProxyHeader(start, ended, limit), bytes, { limit, ...options });
}

/** Every offset inside `bytes`. As `cuts`, a byte at a time. */
export function offsets(bytes) {
  return Array.from({ length: bytes.length - 1 }, (_, i) => i + 1);
}
