// Protocols that a short opening gives away. Each function reads a bounded number of bytes, so it needs no memory of
// earlier calls, and asks for none that its clients keep back until the server has spoken.
import { isDigit, literal, type Scan, uint16 } from '../core/scanner.js';

/** Whether the bytes start with `shape`, where `#` stands for one to ten digits. */
function shaped(bytes: Buffer, shape: string): Scan<true> {
  let at = 0;
  for (let i = 0; i < shape.length; i++) {
    if (at === bytes.length) return at + 1;
    if (shape[i] === '#') {
      const start = at;
      while (at < bytes.length && at - start < 10 && isDigit(bytes[at]!)) at++;
      if (at === start) return false;
    } else if (bytes[at++] !== shape.charCodeAt(i)) {
      return false;
    }
  }
  return true;
}

/** The connection preface (RFC 9113 section 3.4). Some clients send no SETTINGS until they have the server's. */
export function http2(bytes: Buffer): Scan<true> {
  return literal(bytes, 0, 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
}

/** The identification string (RFC 4253 section 4.2). */
export function ssh(bytes: Buffer): Scan<true> {
  return shaped(bytes, 'SSH-#.#-');
}

/**
 * An array of bulk strings, which is how client libraries send every command, or the inline `PING` of health checks.
 * Other inline commands are lines of words, like those of many protocols.
 */
export function redis(bytes: Buffer): Scan<true> {
  return shaped(bytes, '*#\r\n$#') || literal(bytes, 0, 'PING\r\n') || literal(bytes, 0, 'PING\n');
}

const SOCKS4_USER = 8;
const MAX_SOCKS4_USER = 512;

/** CONNECT or BIND, a port, an address, and a user name that ends with NUL. SOCKS4a starts the same way. */
export function socks4(bytes: Buffer): Scan<true> {
  if (bytes[0] !== 4) return false;
  if (bytes.length < 2) return 2;
  if (bytes[1] !== 1 && bytes[1] !== 2) return false;
  for (let at = SOCKS4_USER; at <= SOCKS4_USER + MAX_SOCKS4_USER; at++) {
    if (at >= bytes.length) return at + 1;
    if (bytes[at] === 0) return true;
  }
  return false;
}

/** The list of authentication methods (RFC 1928 section 3). */
export function socks5(bytes: Buffer): Scan<true> {
  if (bytes[0] !== 5) return false;
  if (bytes.length < 2) return 2;
  const end = 2 + bytes[1]!;
  return end > 2 && (bytes.length >= end || end);
}

/** The server refuses a longer first packet. */
const MAX_POSTGRES_STARTUP = 10_004;
const POSTGRES_REQUEST = 1234;
const POSTGRES_CANCEL = 5678;
const POSTGRES_SSL = 5679;
const POSTGRES_GSS = 5680;

/** A length, then protocol version 3, or the code of a request to encrypt or to cancel. */
export function postgres(bytes: Buffer): Scan<true> {
  const started = literal(bytes, 0, '\0\0');
  if (started !== true) return started;
  if (bytes.length < 4) return 4;
  const length = uint16(bytes, 2);
  if (length < 8 || length > MAX_POSTGRES_STARTUP) return false;
  if (bytes.length < 6) return 6;
  const major = uint16(bytes, 4);
  if (major !== POSTGRES_REQUEST && (major !== 3 || length === 8)) return false;
  if (bytes.length < 8) return 8;
  if (major === 3) return true;
  const minor = uint16(bytes, 6);
  if (minor === POSTGRES_CANCEL) return length >= 16;
  return (minor === POSTGRES_SSL || minor === POSTGRES_GSS) && length === 8;
}

/** CONNECT, a length of one to four bytes, and the protocol's name, which version 3.1 spells differently. */
export function mqtt(bytes: Buffer): Scan<true> {
  if (bytes[0] !== 0x10) return false;
  for (let at = 1; at <= 4; at++) {
    if (at === bytes.length) return at + 1;
    if (bytes[at]! < 0x80) return literal(bytes, at + 1, '\0\x04MQTT') || literal(bytes, at + 1, '\0\x06MQIsdp');
  }
  return false;
}

const X224_REQUEST = 11;
const MAX_X224_REQUEST = 5 + 0xff;

/** A TPKT header around an X.224 connection request (MS-RDPBCGR section 2.2.1.1). */
export function rdp(bytes: Buffer): Scan<true> {
  const started = literal(bytes, 0, '\x03\0');
  if (started !== true) return started;
  if (bytes.length < 4) return 4;
  const length = uint16(bytes, 2);
  if (length < X224_REQUEST || length > MAX_X224_REQUEST) return false;
  // The length of the rest, and the code of a request.
  const request = literal(bytes, 4, String.fromCharCode(length - 5, 0xe0));
  if (request !== true) return request;
  if (length === X224_REQUEST) return bytes.length >= length || length;
  // Other users of X.224 go on with its parameters, whose codes have the top bit set. RDP has text or a small type.
  return bytes.length > X224_REQUEST ? bytes[X224_REQUEST]! < 0x80 : X224_REQUEST + 1;
}
