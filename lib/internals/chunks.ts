// The two forms that a Readable's buffer of chunks takes: Node's array, and the linked list of `readable-stream`.
import { copyRange } from '../core/bytes.js';

interface ListNode {
  data: Buffer;
  next: ListNode | null;
}

interface ChunkList {
  head: ListNode | null;
  tail: ListNode | null;
  length: number;
  shift(): void;
}

export interface Chunks {
  buffer: (Buffer | null)[] | ChunkList;
  /** Where an array's first chunk is. */
  bufferIndex: number;
  /** The count of bytes. */
  length: number;
}

export function hasKnownForm({ buffer, bufferIndex }: Partial<Chunks>): boolean {
  return Array.isArray(buffer) ? bufferIndex !== undefined : buffer?.tail !== undefined;
}

/** Copies the bytes from `start` to `end` to the same place in `target`. Following a stream as it grows costs only what is new. */
export function copyChunks(chunks: Chunks, target: Uint8Array, start: number, end: number): void {
  const { buffer } = chunks;
  if (!Array.isArray(buffer)) return copyFromList(buffer, target, start, end);
  if (start <= chunks.length - end) {
    for (let i = chunks.bufferIndex, offset = 0; offset < end; offset += buffer[i++]!.length) {
      copyOverlap(buffer[i]!, offset, target, start, end);
    }
  } else {
    for (let i = buffer.length - 1, offset = chunks.length; offset > start; i--) {
      copyOverlap(buffer[i]!, (offset -= buffer[i]!.length), target, start, end);
    }
  }
}

/** `offset` is where the chunk stands among the bytes. */
function copyOverlap(chunk: Buffer, offset: number, target: Uint8Array, start: number, end: number): void {
  const from = Math.max(start - offset, 0);
  const to = Math.min(end - offset, chunk.length);
  if (from < to) copyRange(chunk, from, to, target, offset + from);
}

/** A list has no way back from its end, so this is where a copy last began. It is right while the head has the same data. */
const bookmarks = new WeakMap<ListNode, { headData: Buffer; node: ListNode; offset: number }>();

function copyFromList({ head }: ChunkList, target: Uint8Array, start: number, end: number): void {
  if (head === null || start === end) return;
  const mark = bookmarks.get(head);
  let { node, offset } = mark?.headData === head.data && mark.offset <= start ? mark : { node: head, offset: 0 };
  for (; offset + node.data.length <= start; node = node.next!) offset += node.data.length;
  if (node !== head) bookmarks.set(head, { headData: head.data, node, offset });
  for (; offset < end; node = node.next!) {
    copyOverlap(node.data, offset, target, start, end);
    offset += node.data.length;
  }
}

/** Removes the first `count` bytes, and gives them as views of the chunks. */
export function takeChunks(chunks: Chunks, count: number): Buffer[] {
  const { buffer } = chunks;
  const isArray = Array.isArray(buffer);
  const taken = [];
  chunks.length -= count;
  while (count > 0) {
    const chunk = isArray ? buffer[chunks.bufferIndex]! : buffer.head!.data;
    if (chunk.length > count) {
      if (isArray) buffer[chunks.bufferIndex] = chunk.subarray(count);
      else buffer.head!.data = chunk.subarray(count);
      taken.push(chunk.subarray(0, count));
      break;
    }
    if (isArray) buffer[chunks.bufferIndex++] = null;
    else buffer.shift();
    taken.push(chunk);
    count -= chunk.length;
  }
  // Node compacts the array only in `read()`.
  if (isArray && chunks.bufferIndex * 2 > buffer.length) {
    buffer.splice(0, chunks.bufferIndex);
    chunks.bufferIndex = 0;
  }
  return taken;
}

/** Fewer free slots than the 1024 at which `read()` removes them. */
const HEADROOM = 1000;

/** With no free slot in front, Node moves every chunk along for each that is put back. */
export function makeRoomInFront(chunks: Chunks): void {
  const { buffer } = chunks;
  if (!Array.isArray(buffer) || chunks.bufferIndex > 0 || buffer.length <= HEADROOM) return;
  buffer.unshift(...new Array<null>(HEADROOM).fill(null));
  chunks.bufferIndex = HEADROOM;
}

/** A buffer of up to this many chunks keeps them as they came. */
const FEW_CHUNKS = 64;
/** A chunk costs about this much memory besides its bytes. */
const SMALL_CHUNK = 256;
const MAX_BLOCK = 16 * 1024;

/** How much of each block that small chunks are copied to is in use. */
const blocks = new WeakMap<ArrayBufferLike, { used: number }>();

/**
 * Calls `push`, which may add a chunk at the back. Once there are many, a small one is joined to the small ones before it,
 * so that memory follows the bytes. Readers get the same bytes in fewer chunks.
 */
export function pushJoining<Result>(chunks: Chunks, push: () => Result): Result {
  const { buffer, length } = chunks;
  const isArray = Array.isArray(buffer);
  const count = buffer.length;
  if (count - (isArray ? chunks.bufferIndex : 0) < FEW_CHUNKS) return push();
  const node = isArray ? null : buffer.tail;
  const result = push();
  if (buffer.length !== count + 1 || chunks.length - length >= SMALL_CHUNK) return result;

  const before = isArray ? buffer[count - 1]! : node!.data;
  const chunk = isArray ? buffer[count]! : buffer.tail!.data;
  // After `setEncoding()` the chunks are strings.
  if (!ArrayBuffer.isView(before) || !ArrayBuffer.isView(chunk)) return result;
  const joined = appendInBlock(before, chunk);
  if (joined === undefined) {
    if (isArray) buffer[count] = startBlock(before, chunk);
    else buffer.tail!.data = startBlock(before, chunk);
  } else {
    buffer.length--;
    if (isArray) buffer[count - 1] = joined;
    else buffer.tail = Object.assign(node!, { data: joined, next: null });
  }
  return result;
}

function appendInBlock(before: Buffer, chunk: Buffer): Buffer | undefined {
  const memory = before.buffer;
  const block = blocks.get(memory);
  if (block?.used !== before.byteOffset + before.length || block.used + chunk.length > memory.byteLength) return;
  const joined = Buffer.from(memory, before.byteOffset, before.length + chunk.length);
  copyRange(chunk, 0, chunk.length, joined, before.length);
  block.used += chunk.length;
  return joined;
}

/** Blocks double along a run of small chunks. They are zeroed, because `.buffer` reaches past a view. */
function startBlock(before: Buffer, chunk: Buffer): Buffer {
  const size = blocks.has(before.buffer) ? Math.min(before.buffer.byteLength * 2, MAX_BLOCK) : SMALL_CHUNK;
  const copy = Buffer.alloc(size).subarray(0, chunk.length);
  copy.set(chunk);
  blocks.set(copy.buffer, { used: copy.length });
  return copy;
}
