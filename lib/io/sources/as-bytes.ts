import { builtin } from '../../core/builtin.js';
import { isBytes } from '../../core/validate.js';

/** Bytes in any of the forms that JavaScript has for them. */
export type Binary = ArrayBufferView | ArrayBufferLike;

/** A view of the memory of a typed array, `DataView` or `ArrayBuffer`; `undefined` for anything else. */
export function asBytes(value: unknown): Uint8Array | undefined {
  if (isBytes(value)) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return builtin('node:util').types.isAnyArrayBuffer(value) ? new Uint8Array(value) : undefined;
}
