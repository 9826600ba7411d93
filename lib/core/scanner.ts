/**
 * What a scanner makes of the bytes so far: a result, `false` for "never", or the total length to wait for.
 *
 * That length is a promise: every shorter input with the same start is also undecided. Callers skip such inputs or not
 * as the network happens to cut them, so this is what makes a verdict independent of the cuts.
 */
export type Scan<Result> = Result | false | number;

/** Called with ever longer starts of one stream, never empty, until it decides. It may remember how far it has read. */
export interface Scanner<Result> {
  scan(bytes: Buffer): Scan<Result>;
}

export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;

export function uint16(bytes: Buffer, at: number): number {
  return (bytes[at]! << 8) | bytes[at + 1]!;
}

export function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}

/** Whether `text`, a character for each byte, stands at `at`. */
export function literal(bytes: Buffer, at: number, text: string): Scan<true> {
  for (let i = 0; i < text.length; i++) {
    if (at + i >= bytes.length) return at + i + 1;
    if (bytes[at + i] !== text.charCodeAt(i)) return false;
  }
  return true;
}

/** Below this length a loop beats the call into C++ that `toString` makes. */
const SHORT_TEXT = 9;

/** `bytes[start, end)`, a character for each byte. */
export function latin1(bytes: Buffer, start: number, end: number): string {
  if (end - start >= SHORT_TEXT) return bytes.toString('latin1', start, end);
  let text = '';
  for (let at = start; at < end; at++) text += String.fromCharCode(bytes[at]!);
  return text;
}
