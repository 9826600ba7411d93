// The body of a ClientHello: RFC 8446 section 4.1.2, with the extensions of RFC 6066 section 3 and RFC 7301 section 3.1.
import { latin1, uint16 } from '../core/scanner.js';

/** A TLS ClientHello. Lists are in the client's order, and keep its GREASE values. */
export interface ClientHello {
  /** The name in the SNI extension as sent, a character for each byte. It can hold any character but NUL. */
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

/** A well-formed hello: what routing needs, and where in `bytes` the rest is, so that routing builds no other list. */
export interface Hello {
  bytes: Buffer;
  /** The hello's own version field. */
  version: number;
  suitesStart: number;
  suitesEnd: number;
  suiteWidth: 2 | 3;
  extensionsStart: number;
  extensionsEnd: number;
  servername: string | undefined;
  alpn: string[];
}

export const SERVER_NAME = 0;
export const ALPN = 16;
const SUPPORTED_VERSIONS = 43;

const HOST_NAME = 0;
const MAX_HOST_NAME = 255;
const VERSION_AND_RANDOM = 34;
export const MAX_SESSION_ID = 32;
const EXTENSION_HEADER = 4;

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

/** Whether the range holds a whole number of 16-bit ids, and at least one. */
function holdsIds(start: number, end: number): boolean {
  return start < end && (end - start) % 2 === 0;
}

function readServerName(bytes: Buffer, start: number, end: number, hello: Hello): boolean {
  if (vectorEnd(bytes, start, 2, end) !== end || start + 2 === end) return false;
  let named = false;
  for (let at = start + 2, next; at < end; at = next) {
    next = vectorEnd(bytes, at + 1, 2, end);
    if (next === OVERRUN) return false;
    if (bytes[at] !== HOST_NAME) continue;
    const name = at + 3;
    if (named || next - name > MAX_HOST_NAME) return false;
    named = true;
    // OpenSSL takes every byte but NUL, at which a server written in C would see a shorter name than the router did.
    for (let i = name; i < next; i++) if (bytes[i] === 0) return false;
    if (name < next) hello.servername = latin1(bytes, name, next);
  }
  return true;
}

function readAlpn(bytes: Buffer, start: number, end: number, hello: Hello): boolean {
  if (vectorEnd(bytes, start, 2, end) !== end || start + 2 === end) return false;
  for (let at = start + 2, next; at < end; at = next) {
    next = vectorEnd(bytes, at, 1, end);
    if (next === OVERRUN || next === at + 1) return false;
    hello.alpn.push(latin1(bytes, at + 1, next));
  }
  return true;
}

/** Given two of a kind, a router and the server behind it could each believe a different one, so that is refused. */
function readExtensions(hello: Hello): boolean {
  const { bytes, extensionsEnd: end } = hello;
  let hasName = false;
  let hasVersions = false;
  for (let at = hello.extensionsStart, next; at < end; at = next) {
    next = vectorEnd(bytes, at + 2, 2, end);
    if (next === OVERRUN) return false;
    const id = uint16(bytes, at);
    const start = at + EXTENSION_HEADER;
    if (id === SERVER_NAME) {
      if (hasName || !readServerName(bytes, start, next, hello)) return false;
      hasName = true;
    } else if (id === ALPN) {
      if (hello.alpn.length > 0 || !readAlpn(bytes, start, next, hello)) return false;
    } else if (id === SUPPORTED_VERSIONS) {
      if (hasVersions || vectorEnd(bytes, start, 1, next) !== next || !holdsIds(start + 1, next)) return false;
      hasVersions = true;
    }
  }
  return true;
}

/** Reads the whole body in `bytes[start, end)`, which is at least `MIN_BODY` long. `false` if it is malformed. */
export function readHelloBody(bytes: Buffer, start: number, end: number): Hello | false {
  const sessionId = start + VERSION_AND_RANDOM;
  const suites = vectorEnd(bytes, sessionId, 1, end);
  const compression = vectorEnd(bytes, suites, 2, end);
  const extensions = vectorEnd(bytes, compression, 1, end);
  if (extensions === OVERRUN || suites - sessionId - 1 > MAX_SESSION_ID || extensions === compression + 1) return false;
  // A server must accept a version above its own (RFC 5246 appendix E.1).
  if (!holdsIds(suites + 2, compression) || bytes[start]! < 3) return false;
  // Before TLS 1.3 the extensions may be left out, length and all.
  if (extensions !== end && vectorEnd(bytes, extensions, 2, end) !== end) return false;

  const hello: Hello = {
    bytes,
    version: uint16(bytes, start),
    suitesStart: suites + 2,
    suitesEnd: compression,
    suiteWidth: 2,
    extensionsStart: Math.min(extensions + 2, end),
    extensionsEnd: end,
    servername: undefined,
    alpn: [],
  };
  return readExtensions(hello) && hello;
}

/** The whole numbers of `width` bytes in the range. */
function readIds(bytes: Buffer, start: number, end: number, width: number): number[] {
  const ids = [];
  for (let at = start; at + width <= end; at += width) {
    let id = 0;
    for (let i = at; i < at + width; i++) id = (id << 8) | bytes[i]!;
    ids.push(id);
  }
  return ids;
}

function nextExtension(bytes: Buffer, at: number): number {
  return at + EXTENSION_HEADER + uint16(bytes, at + 2);
}

/** The list of ids that is the content of an extension. Empty if the extension is missing, or its list overruns it. */
export function idsInExtension(hello: Hello, extension: number, lengthWidth: 1 | 2, idWidth: 1 | 2): number[] {
  const { bytes } = hello;
  for (let at = hello.extensionsStart; at < hello.extensionsEnd; at = nextExtension(bytes, at)) {
    if (uint16(bytes, at) !== extension) continue;
    const list = at + EXTENSION_HEADER;
    const end = vectorEnd(bytes, list, lengthWidth, nextExtension(bytes, at));
    return end === OVERRUN ? [] : readIds(bytes, list + lengthWidth, end, idWidth);
  }
  return [];
}

/** All the lists of a hello. The result keeps no reference to its bytes. */
export function describeHello(hello: Hello): ClientHello {
  const { bytes, servername, alpn } = hello;
  const versions = idsInExtension(hello, SUPPORTED_VERSIONS, 1, 2);
  if (versions.length === 0) versions.push(hello.version);
  const cipherSuites = readIds(bytes, hello.suitesStart, hello.suitesEnd, hello.suiteWidth);
  const extensions = [];
  for (let at = hello.extensionsStart; at < hello.extensionsEnd; at = nextExtension(bytes, at)) {
    extensions.push(uint16(bytes, at));
  }
  const described: ClientHello = { alpn, versions, cipherSuites, extensions };
  if (servername !== undefined) described.servername = servername;
  return described;
}
