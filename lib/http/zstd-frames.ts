// Finds where the frames of a zstd body begin and end, from their headers alone (RFC 8878, section 3.1).

const FRAME_MAGIC = 0xfd2fb528;
/** The low four bits may be anything. */
const SKIPPABLE_MAGIC = 0x184d2a50;
const RUN_LENGTH_BLOCK = 1;

/** Each frame needs a decoder of its own, which costs far more than the nine bytes that a frame can be. */
const MAX_FRAMES = 1024;

/** The frames that carry data, or `undefined` unless `bytes` is a run of whole frames and nothing else. */
export function zstdFrames(bytes: Buffer): Buffer[] | undefined {
  const frames = [];
  let start = 0;
  // No frame is shorter than this.
  while (start + 8 <= bytes.length) {
    const magic = bytes.readUInt32LE(start);
    if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) {
      start += 8 + bytes.readUInt32LE(start + 4);
      continue;
    }
    if (magic !== FRAME_MAGIC || frames.length === MAX_FRAMES) return undefined;
    const end = endOfFrame(bytes, start);
    frames.push(bytes.subarray(start, end));
    start = end;
  }
  return start === bytes.length && frames.length > 0 ? frames : undefined;
}

/** Beyond the end of `bytes` if the frame is cut off. */
function endOfFrame(bytes: Buffer, start: number): number {
  const descriptor = bytes[start + 4]!;
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const windowSize = isSingleSegment ? 0 : 1;
  const dictionaryIdSize = [0, 1, 2, 4][descriptor & 3]!;
  const contentSizeSize = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!;
  const checksumSize = descriptor & 4 ? 4 : 0;
  let offset = start + 5 + windowSize + dictionaryIdSize + contentSizeSize;
  while (offset + 3 <= bytes.length) {
    const header = bytes.readUIntLE(offset, 3);
    offset += 3 + (((header >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : header >> 3);
    if (header & 1) return offset + checksumSize;
  }
  return Infinity;
}
