import { type Hello, MAX_SESSION_ID } from './client-hello.js';
import { type Scan, uint16 } from '../core/scanner.js';

const HEADER = 11;
/** With one cipher suite. OpenSSL takes a challenge of any length, though the RFC asks for 16 to 32 bytes. */
const MIN_HELLO = HEADER + 3;

/** A hello in SSLv2's framing (RFC 5246 appendix E.2), whose first byte has its top bit set. It has no extensions. */
export function scanSsl2Hello(bytes: Buffer): Scan<Hello> {
  if (bytes.length < 2) return 2;
  const end = 2 + (uint16(bytes, 0) & 0x7fff);
  if (end < MIN_HELLO) return false;
  if (bytes.length < 3) return 3;
  if (bytes[2] !== 1) return false;
  if (bytes.length < 5) return 5;
  const version = uint16(bytes, 3);
  if (version !== 2 && version < 0x0300) return false;
  if (bytes.length < HEADER) return HEADER;

  const suites = uint16(bytes, 5);
  const sessionId = uint16(bytes, 7);
  const challenge = uint16(bytes, 9);
  if (suites === 0 || suites % 3 !== 0 || sessionId > MAX_SESSION_ID) return false;
  if (HEADER + suites + sessionId + challenge !== end) return false;
  if (bytes.length < end) return end;

  return {
    bytes,
    version,
    suitesStart: HEADER,
    suitesEnd: HEADER + suites,
    suiteWidth: 3,
    extensionsStart: end,
    extensionsEnd: end,
    servername: undefined,
    alpn: [],
  };
}
