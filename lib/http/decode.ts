import type { CompressCallback } from 'node:zlib';
import { builtin } from '../core/builtin.js';

type Decoder = (bytes: Buffer, options: { maxOutputLength: number }, callback: CompressCallback) => void;

const DECODERS = new Map([
  ['gzip', 'gunzip'],
  ['x-gzip', 'gunzip'],
  ['deflate', 'inflate'],
  ['br', 'brotliDecompress'],
  // From Node 22.15.
  ['zstd', 'zstdDecompress'],
]);

/** The decoder for a `content-encoding`, if this Node has one. */
export function decoderFor(coding: string): Decoder | undefined {
  const name = DECODERS.get(coding);
  return name === undefined ? undefined : (builtin('node:zlib') as unknown as Record<string, Decoder>)[name];
}

/** Gives `undefined` if the bytes are corrupt or come to more than `limit`. The result may be a view of a slab. */
export function decode(decoder: Decoder, bytes: Buffer, limit: number): Promise<Buffer | undefined> {
  const maxOutputLength = Math.min(Math.max(limit, 1), builtin('node:buffer').constants.MAX_LENGTH);
  return new Promise((resolve) => {
    decoder(bytes, { maxOutputLength }, (error, plain) => resolve(error ? undefined : plain));
  });
}
