import { builtin } from '../../core/builtin.js';
import { invalidType, invalidValue } from '../../core/errors.js';

/** What splitting text as bytes needs to know of an encoding. In all of them, LF and spaces are never part of another character. */
export interface Encoding {
  /** Bytes in a code unit. */
  readonly unit: 1 | 2 | 4;
  /** Whether many lines can be decoded at once: each LF byte, and nothing else, gives an LF, and no byte gives two units. */
  readonly batches: boolean;
  unitAt(bytes: Buffer, at: number): number;
  /** The length in bytes of the white space character at `at`; 0 if there is none, or not all of it before `end`. */
  spaceAt(bytes: Buffer, at: number, end: number): number;
  /** `undefined` if the bytes are refused. */
  decode(bytes: Buffer, start: number, end: number): string | undefined;
}

function isAsciiSpace(code: number): boolean {
  return code === 0x20 || (code >= 0x09 && code <= 0x0d);
}

/** Unicode's White_Space property. */
function isSpace(code: number): boolean {
  if (code < 0x1680) return isAsciiSpace(code) || code === 0x85 || code === 0xa0;
  if (code <= 0x200a) return code === 0x1680 || code >= 0x2000;
  return code === 0x2028 || code === 0x2029 || code === 0x202f || code === 0x205f || code === 0x3000;
}

function byteAt(bytes: Buffer, at: number): number {
  return bytes[at]!;
}

function utf8SpaceAt(bytes: Buffer, at: number, end: number): number {
  const lead = bytes[at]!;
  if (lead < 0x80) return isAsciiSpace(lead) ? 1 : 0;
  const length = lead === 0xc2 ? 2 : lead >= 0xe1 && lead <= 0xe3 ? 3 : 0;
  if (length === 0 || at + length > end) return 0;
  let code = lead & 0x0f;
  for (let i = 1; i < length; i++) {
    if ((bytes[at + i]! & 0xc0) !== 0x80) return 0;
    code = (code << 6) | (bytes[at + i]! & 0x3f);
  }
  return isSpace(code) ? length : 0;
}

/** From this length, the setting up of a faster way than V8's decoder pays. */
const LONG = 1024;
const SAMPLES = 32;
let buffers: typeof import('node:buffer') | undefined;

/** Judges by a sample whether bytes outside ASCII are common. V8's decoder is slow on those, and only on those. */
function isDense(bytes: Buffer): boolean {
  // Odd, so that it does not fall in step with lines of one length.
  const stride = (bytes.length / SAMPLES) | 1;
  let count = 0;
  for (let at = 0; at < bytes.length; at += stride) count += bytes[at]! >> 7;
  return count >= 2;
}

/** Decodes long, well-formed text of the kinds that there is a faster way for. */
function decodeQuickly(bytes: Buffer, start: number, end: number): string | undefined {
  if (end - start < LONG) return undefined;
  const { isAscii, isUtf8, transcode } = (buffers ??= builtin('node:buffer'));
  const view = bytes.subarray(start, end);
  if (isAscii(view)) return view.toString('latin1');
  // A Node without ICU has no `transcode`.
  if (transcode === undefined || !isDense(view) || !isUtf8(view)) return undefined;
  return transcode(view, 'utf8', 'utf16le').toString('utf16le');
}

const UTF8: Encoding = {
  unit: 1,
  batches: true,
  unitAt: byteAt,
  spaceAt: utf8SpaceAt,
  decode: (bytes, start, end) => decodeQuickly(bytes, start, end) ?? bytes.toString('utf8', start, end),
};

/** For text of no stated encoding, where malformed UTF-8 most likely means a code page, which cannot be guessed. */
export const ASSUMED_UTF8: Encoding = {
  ...UTF8,
  decode(bytes, start, end) {
    const wellFormed = decodeQuickly(bytes, start, end);
    if (wellFormed !== undefined) return wellFormed;
    const text = bytes.toString('utf8', start, end);
    return text.includes('\ufffd') && !builtin('node:buffer').isUtf8(bytes.subarray(start, end)) ? undefined : text;
  },
};

const LATIN1: Encoding = {
  ...UTF8,
  spaceAt: (bytes, at) => (isSpace(bytes[at]!) ? 1 : 0),
  decode: (bytes, start, end) => bytes.toString('latin1', start, end),
};

function wide(unit: 2 | 4, unitAt: Encoding['unitAt']): Encoding {
  return {
    unit,
    batches: false,
    unitAt,
    spaceAt: (bytes, at, end) => (at + unit <= end && isSpace(unitAt(bytes, at)) ? unit : 0),
    decode(bytes, start, end) {
      const torn = (end - start) % unit;
      const rest = torn > 0 ? '\ufffd' : '';
      if (unitAt === utf16leAt) return bytes.toString('utf16le', start, end - torn) + rest;
      let text = '';
      for (let at = start; at < end - torn; at += unit) {
        const code = unitAt(bytes, at);
        text += code > 0x10ffff ? '\ufffd' : String.fromCodePoint(code);
      }
      return text + rest;
    },
  };
}

function utf16leAt(bytes: Buffer, at: number): number {
  return bytes.readUInt16LE(at);
}

const UTF16LE = wide(2, utf16leAt);
const UTF16BE = wide(2, (bytes, at) => bytes.readUInt16BE(at));
const UTF32LE = wide(4, (bytes, at) => bytes.readUInt32LE(at));
const UTF32BE = wide(4, (bytes, at) => bytes.readUInt32BE(at));

/** Byte order marks. UTF-32LE's starts with UTF-16LE's, so it comes first. */
export const MARKS: readonly { bytes: readonly number[]; encoding: Encoding }[] = [
  { bytes: [0xef, 0xbb, 0xbf], encoding: UTF8 },
  { bytes: [0xff, 0xfe, 0, 0], encoding: UTF32LE },
  { bytes: [0xff, 0xfe], encoding: UTF16LE },
  { bytes: [0xfe, 0xff], encoding: UTF16BE },
  { bytes: [0, 0, 0xfe, 0xff], encoding: UTF32BE },
];

/** By name in lower case without hyphens. `latin1` means what it does to Buffer, not to TextDecoder. */
const NAMED: Readonly<Record<string, Encoding>> = {
  utf8: UTF8,
  latin1: LATIN1,
  binary: LATIN1,
  utf16: UTF16LE,
  utf16le: UTF16LE,
  ucs2: UTF16LE,
  utf16be: UTF16BE,
  utf32le: UTF32LE,
  utf32be: UTF32BE,
};

function named(name: string): Encoding | undefined {
  const key = name.toLowerCase().replaceAll('-', '');
  return Object.hasOwn(NAMED, key) ? NAMED[key] : undefined;
}

function codePage(decoder: InstanceType<typeof TextDecoder>): Encoding {
  // Without `stream`, some Node releases decode windows-1252 as Latin-1.
  const decode = (bytes: Uint8Array): string => decoder.decode(bytes, { stream: true }) + decoder.decode();
  const noBreakSpace = decode(Uint8Array.of(0xa0)) === '\xa0' && !MULTI_BYTE.test(decoder.encoding) ? 0xa0 : -1;
  return {
    unit: 1,
    batches: false,
    unitAt: byteAt,
    spaceAt: (bytes, at) => (isAsciiSpace(bytes[at]!) || bytes[at] === noBreakSpace ? 1 : 0),
    decode: (bytes, start, end) => decode(bytes.subarray(start, end)),
  };
}

const MULTI_BYTE = /^(gb|big5|euc|shift_jis|iso-2022)/;

export function encodingOption(value: unknown): Encoding {
  if (value === undefined) return ASSUMED_UTF8;
  if (typeof value !== 'string') throw invalidType('options.encoding', 'of type string', value);
  const known = named(value);
  if (known !== undefined) return known;
  let decoder;
  try {
    decoder = new TextDecoder(value);
  } catch {
    throw invalidValue('options.encoding', `names no text encoding that this Node has: ${JSON.stringify(value)}`);
  }
  return named(decoder.encoding) ?? codePage(decoder);
}
