// Text in UTF-16 or UTF-32 with no byte order mark is often well-formed UTF-8 too: the high bytes of Latin, Greek, Cyrillic,
// Hebrew and Arabic letters are control characters. Other text with a NUL in it must still be read, so this goes by the pattern.

const CR = 0x0d;
const THAI = 0x0e;

/** Whether a byte is the high one of such a letter, and is not found in plain text. */
function isHighByte(byte: number): boolean {
  return byte < 0x09 || byte === THAI;
}

/**
 * A quick test of a line or word, by the bytes at its edges. A first one in a script other than Latin may have no NUL. Every
 * later one starts with one, from the line ending or space before it.
 */
export function mayBeWide(bytes: Buffer, start: number, end: number, isFirst: boolean): boolean {
  if (end - start < 2) return false;
  if (bytes[start] === 0 || bytes[start + 1] === 0 || bytes[end - 1] === 0) return true;
  if (end - start > 3 && bytes[start + 3] === 0) return true;
  return isFirst && (isHighByte(bytes[start]!) || isHighByte(bytes[start + 1]!));
}

/** Whether at least two in three units of `width` bytes have a low byte at `low`, and only high bytes beside it. */
function mostlyLetters(bytes: Buffer, width: number, low: number): boolean {
  const units = Math.floor(bytes.length / width);
  let letters = 0;
  for (let at = 0; at + width <= bytes.length; at += width) {
    let isLetter = bytes[at + low] !== 0;
    for (let i = 0; i < width; i++) isLetter &&= i === low || isHighByte(bytes[at + i]!);
    if (isLetter) letters++;
  }
  return letters > 0 && letters * 3 >= units * 2;
}

/**
 * The wide encoding that a line or word seems to be in, given that it was cut out as if it were UTF-8. That leaves a first
 * little-endian one whole. Any other starts with the zeros of a neighbour or its own, and reads as big-endian.
 */
export function wideEncodingOf(bytes: Buffer): 'UTF-16' | 'UTF-32' | undefined {
  for (const width of [4, 2]) {
    const rest = bytes.subarray(bytes.length - (bytes.length % width));
    if (rest.some((byte) => byte !== 0)) continue;
    const isLittleEndian = rest.length === 0 && (mostlyLetters(bytes, width, 0) || endsInWideCR(bytes, width));
    if (isLittleEndian || mostlyLetters(bytes, width, width - 1)) return width === 2 ? 'UTF-16' : 'UTF-32';
  }
  return undefined;
}

/** This tells of text in any script that was saved on Windows. */
function endsInWideCR(bytes: Buffer, width: number): boolean {
  return bytes.length > 0 && bytes.readUIntLE(bytes.length - width, width) === CR;
}
