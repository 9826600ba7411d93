// The body of a ClientHello: RFC 8446 section 4.1.2, with the extensions of RFC 6066 section 3 and RFC 7301 section 3.1.
import { SPACE, uint16 } from '../core/scanner.js';

/** A TLS ClientHello. Lists are in the client's order, and keep its GREASE values. */
export interface ClientHello {
  /** The name in the SNI extension, as sent: printable ASCII, in any letter case. */
  servername?: string;
  /** The protocols on offer, a character for each byte. */
  alpn: string[];
  /** The `supported_versions` extension, or else the hello's own version. TLS 1.3 is `0x0304`. */
  versions: number[];
  /** The ids of the cipher suites. Those of an SSLv2-framed hello have 24 bits. */
  cipherSuites: number[];
  /** The ids of the extensions. */
  extensions: number[];
}

const SERVER_NAME = 0;
const ALPN = 16;
const SUPPORTED_VERSIONS = 43;

const HOST_NAME = 0;
const MAX_HOST_NAME = 255;
const VERSION_AND_RANDOM = 34;
const MAX_SESSION_ID = 32;

/** The bounds that the grammar puts on the length of a body. */
export const MIN_BODY = VERSION_AND_RANDOM + 1 + 4 + 2;
export const MAX_BODY = VERSION_AND_RANDOM + (1 + MAX_SESSION_ID) + (2 + 0xfffe) + (1 + 0xff) + (2 + 0xffff);

/** Past every `end`, so that one overrun fails each later step too. */
const OVERRUN = 2 ** 30 - 1;

/** Where the vector ends whose length stands in the `width` bytes at `at`, or `OVERRUN` if that is after `end`. */
function vectorEnd(bytes: Buffer, at: number, width: 1 | 2, end: number): number {
  if (at > end - width) return OVERRUN;
  const next = at + width + (width === 1 ? bytes[at]! : uint16(bytes, at));
  return next > end ? OVERRUN : next;
}

/** `false` unless the range holds a whole number of ids, and at least one. */
function readIds(bytes: Buffer, start: number, end: number): number[] | false {
  if (start === end || (end - start) % 2 !== 0) return false;
  const ids = [];
  for (let at = start; at < end; at += 2) ids.push(uint16(bytes, at));
  return ids;
}

function readServerName(bytes: Buffer, start: number, end: number, hello: ClientHello): boolean {
  if (vectorEnd(bytes, start, 2, end) !== end || start + 2 === end) return false;
  for (let at = start + 2, next; at < end; at = next) {
    next = vectorEnd(bytes, at + 1, 2, end);
    if (next === OVERRUN) return false;
    if (bytes[at] !== HOST_NAME) continue;
    const name = at + 3;
    if (hello.servername !== undefined || name === next || next - name > MAX_HOST_NAME) return false;
    // The name is routed on and logged, so a NUL or a line break must not get through.
    for (let i = name; i < next; i++) if (bytes[i]! <= SPACE || bytes[i]! > 0x7e) return false;
    hello.servername = bytes.toString('latin1', name, next);
  }
  return true;
}

function readAlpn(bytes: Buffer, start: number, end: number, hello: ClientHello): boolean {
  if (vectorEnd(bytes, start, 2, end) !== end || start + 2 === end) return false;
  for (let at = start + 2, next; at < end; at = next) {
    next = vectorEnd(bytes, at, 1, end);
    if (next === OVERRUN || next === at + 1) return false;
    hello.alpn.push(bytes.toString('latin1', at + 1, next));
  }
  return true;
}

function readVersions(bytes: Buffer, start: number, end: number, hello: ClientHello): boolean {
  const versions = vectorEnd(bytes, start, 1, end) === end && readIds(bytes, start + 1, end);
  if (versions !== false) hello.versions = versions;
  return versions !== false;
}

function readerOf(id: number): typeof readAlpn | undefined {
  if (id === SERVER_NAME) return readServerName;
  if (id === ALPN) return readAlpn;
  return id === SUPPORTED_VERSIONS ? readVersions : undefined;
}

/** Reads the whole body in `bytes[start, end)`, which is at least `MIN_BODY` long. `false` if it is malformed. */
export function readHelloBody(bytes: Buffer, start: number, end: number): ClientHello | false {
  const sessionId = start + VERSION_AND_RANDOM;
  const suites = vectorEnd(bytes, sessionId, 1, end);
  const compression = vectorEnd(bytes, suites, 2, end);
  const extensions = vectorEnd(bytes, compression, 1, end);
  if (extensions === OVERRUN || suites - sessionId - 1 > MAX_SESSION_ID || extensions === compression + 1) return false;
  const cipherSuites = readIds(bytes, suites + 2, compression);
  // A server must bear a version above its own (RFC 5246 appendix E.1).
  if (cipherSuites === false || bytes[start]! < 3) return false;

  const hello: ClientHello = { alpn: [], versions: [uint16(bytes, start)], cipherSuites, extensions: [] };
  // Before TLS 1.3 the extensions may be left out, length and all.
  if (extensions === end) return hello;
  if (vectorEnd(bytes, extensions, 2, end) !== end) return false;
  for (let at = extensions + 2, next; at < end; at = next) {
    next = vectorEnd(bytes, at + 2, 2, end);
    if (next === OVERRUN) return false;
    const id = uint16(bytes, at);
    const read = readerOf(id);
    // Given two of a kind, a router and the server behind it could each believe a different one.
    if (read !== undefined && (hello.extensions.includes(id) || !read(bytes, at + 4, next, hello))) return false;
    hello.extensions.push(id);
  }
  return hello;
}
