import type { Readable } from 'node:stream';
import { discard, type PeekOptions } from '../peek/index.js';
import { lookAhead } from '../peek/look-ahead.js';
import { openingOptions } from '../peek/opening.js';
import type { ProxyHeader } from './header.js';
import { inspectProxyHeader } from './parse.js';
import { V2_MAX } from './v2.js';

export interface ReadProxyHeaderOptions extends PeekOptions {
  /** Milliseconds to wait for the whole header. 10,000 by default. */
  timeout?: number | undefined;
  /** The longest header to accept, in bytes. By default 65,551, the longest there can be. */
  limit?: number | undefined;
}

/** How many headers have been taken from each stream. */
const taken = new WeakMap<Readable, number>();

/**
 * Reads a PROXY protocol header of version 1 or 2. It consumes exactly the header, and the rest keeps the kernel
 * guarantee. Anyone can write a header, so call this only for peers that you trust.
 *
 * Rejects with `ERR_SOCKPEEK_` + `PROTOCOL` if the stream starts with a bad header or with something else, or is empty,
 * `UNEXPECTED_EOF` if it ends mid-way, `CLOSED` if it is destroyed, `TIMEOUT` or `LIMIT`. Nothing is consumed then.
 */
export async function readProxyHeader(source: Readable, options?: ReadProxyHeaderOptions): Promise<ProxyHeader> {
  const settings = openingOptions(options, V2_MAX);
  const { limit, kernelOnly } = settings;
  const inspect = (bytes: Buffer, ended: boolean) => inspectProxyHeader(bytes, ended, limit);
  const before = taken.get(source) ?? 0;
  const { header, length } = await lookAhead(source, limit, inspect, settings);
  // Calls that overlap see the same header. Were both to consume its length, the second would take other bytes.
  if ((taken.get(source) ?? 0) !== before) return readProxyHeader(source, options);
  taken.set(source, before + 1);
  // These bytes have arrived, so there is no wait to put a deadline on.
  await discard(source, length, { kernelOnly });
  return header;
}
