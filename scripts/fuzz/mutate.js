const MAX_INPUT = 4096;

/** Values at which a length or a class of characters tends to change its meaning. */
const EDGES = [0, 1, 2, 3, 4, 9, 10, 13, 16, 32, 33, 43, 58, 0x7e, 0x7f, 0x80, 0xff, 0x100, 0x4000, 0x4001, 0xffff];

/** @param {number} bound */
export function below(bound) {
  return Math.floor(Math.random() * bound);
}

/** @type {<T>(list: T[]) => T} */
export const pick = (list) => /** @type {never} */ (list[below(list.length)]);

/**
 * Replaces `count` bytes at `at`. Half the time it also corrects what look like the lengths of the fields around them,
 * without which few changes of size would get past the outermost length of a nested format.
 * @param {Buffer} bytes
 * @param {number} at
 * @param {number} count
 * @param {Uint8Array} insert
 */
function splice(bytes, at, count, insert) {
  const end = Math.min(at + count, bytes.length);
  const result = Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(end)]);
  if (below(2) === 0) return result;
  for (let field = 0; field + 2 <= at; field++) {
    const length = bytes.readUInt16BE(field);
    const fieldEnd = field + 2 + length;
    if (fieldEnd < end || fieldEnd > bytes.length || (fieldEnd < bytes.length && below(2) === 0)) continue;
    result.writeUInt16BE((length + result.length - bytes.length) & 0xffff, field);
  }
  return result;
}

/** @param {Buffer} bytes */
function somePart(bytes) {
  const start = below(bytes.length);
  return bytes.subarray(start, start + 1 + below(2 ** below(9)));
}

/** @type {((bytes: Buffer, at: number, other: Buffer) => Buffer)[]} */
const MUTATIONS = [
  (bytes, at) => splice(bytes, at, 1, Uint8Array.of((bytes[at] ?? 0) ^ (1 << below(8)))),
  (bytes, at) => splice(bytes, at, 1, Uint8Array.of((bytes[at] ?? 0) + below(9) - 4)),
  (bytes, at) => splice(bytes, at, below(2), Uint8Array.of(below(256))),
  (bytes, at) => splice(bytes, at, below(2), Uint8Array.of(pick(EDGES))),
  (bytes, at) => splice(bytes, at, 2, Buffer.from(Uint16Array.of(pick(EDGES)).buffer).swap16()),
  (bytes, at) => splice(bytes, at, 1 + below(2 ** below(7)), Uint8Array.of()),
  (bytes, at) => splice(bytes, at, 0, Buffer.alloc(below(2 ** below(11)), bytes[at] ?? 0)),
  (bytes, at) => splice(bytes, at, 0, somePart(bytes)),
  (bytes, at, other) => splice(bytes, at, below(8), somePart(other)),
  (bytes, at, other) => Buffer.concat([bytes.subarray(0, at), other.subarray(at)]),
  (bytes, at) => bytes.subarray(0, at),
];

/**
 * A variation on one input of the corpus, which is left as it was.
 * @param {Buffer[]} corpus
 */
export function mutate(corpus) {
  // Short inputs run faster, so the shorter of two is taken.
  const [a, b] = [pick(corpus), pick(corpus)];
  let bytes = a.length < b.length ? a : b;
  for (let left = 2 ** below(3); left > 0; left--)
    bytes = pick(MUTATIONS)(bytes, below(bytes.length + 1), pick(corpus));
  return bytes.subarray(0, MAX_INPUT);
}
