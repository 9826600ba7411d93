// Decodes a compressed body whole or not at all. Node's decoders stop without an error where their format ends, and some
// releases take a zstd frame that is cut off for a whole one.
import { builtin } from '../core/builtin.js';
import { zstdFrames } from './zstd-frames.js';

type Decoder = (
  bytes: Buffer,
  options: { maxOutputLength: number; info: true },
  callback: (error: Error | null, result: { buffer: Buffer; engine: { bytesWritten: number } }) => void,
) => void;

const DECODERS = new Map([
  ['gzip', 'gunzip'],
  ['x-gzip', 'gunzip'],
  ['deflate', 'inflate'],
  ['br', 'brotliDecompress'],
  // From Node 22.15.
  ['zstd', 'zstdDecompress'],
]);

function decoderFor(coding: string): Decoder | undefined {
  const name = DECODERS.get(coding);
  return name === undefined ? undefined : (builtin('node:zlib') as unknown as Record<string, Decoder>)[name];
}

/** Whether this Node has a decoder for a `content-encoding`. */
export function canDecode(coding: string): boolean {
  return decoderFor(coding) !== undefined;
}

/**
 * Gives `undefined` if the bytes are corrupt, cut off, followed by others, or come to more than `limit`. The result may
 * be a view of a slab.
 */
export async function decode(coding: string, bytes: Buffer, limit: number): Promise<Buffer | undefined> {
  const parts = coding === 'zstd' ? zstdFrames(bytes) : [bytes];
  if (parts === undefined) return undefined;
  let room = Math.min(limit, builtin('node:buffer').constants.MAX_LENGTH);
  const decoded = [];
  for (const part of parts) {
    const plain = await decodeAll(decoderFor(coding)!, part, room);
    if (plain === undefined || plain.length > room) return undefined;
    room -= plain.length;
    decoded.push(plain);
  }
  return decoded.length === 1 ? decoded[0] : Buffer.concat(decoded);
}

function decodeAll(decoder: Decoder, bytes: Buffer, limit: number): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    decoder(bytes, { maxOutputLength: Math.max(limit, 1), info: true }, (error, result) => {
      resolve(error || result.engine.bytesWritten !== bytes.length ? undefined : result.buffer);
    });
  });
}
