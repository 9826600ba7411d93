// Results own their ArrayBuffer. `Buffer.from`, `concat` and `allocUnsafe` cut small buffers from one shared slab, and
// `.buffer` would then reach other connections' bytes.

/** Below this length a loop beats the cost of setting up a block copy. */
const SHORT = 48;

/** A buffer with memory of its own. The caller must fill all of it. */
export function allocate(length: number): Buffer {
  // V8 keeps up to 64 zeroed bytes inside the object, which is far cheaper than a separate block.
  return length <= 64 ? Buffer.alloc(length) : Buffer.allocUnsafeSlow(length);
}

/** Copies `source[start, end)` to `target` at `offset`. The ranges must be in bounds and must not overlap. */
export function copyRange(source: Uint8Array, start: number, end: number, target: Uint8Array, offset: number): void {
  if (end - start < SHORT) {
    for (let i = start; i < end; i++) target[offset++] = source[i]!;
  } else if (start === 0 && end === source.length) {
    target.set(source, offset);
  } else {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), offset);
  }
}

/** A copy of `source[start, end)` with memory of its own. */
export function copyOf(source: Uint8Array, start = 0, end = source.length): Buffer {
  const copy = allocate(end - start);
  copyRange(source, start, end, copy, 0);
  return copy;
}
