// Finds a ClientHello in TLS records (RFC 8446 section 5.1), which may cut it anywhere, even inside its own header.
import { allocate, copyRange } from '../core/bytes.js';
import { checkBytes } from '../core/validate.js';
import { type ClientHello, describeHello, type Hello, MAX_BODY, MIN_BODY, readHelloBody } from './client-hello.js';
import { literal, type Scan, type Scanner, uint16 } from '../core/scanner.js';
import { scanSsl2Hello } from './ssl2.js';

/** The type "handshake" and the major version. The minor version means nothing here. */
const RECORD_START = '\x16\x03';
/** OpenSSL passes over empty records of either type, up to a number in a row. */
const CHANGE_CIPHER_SPEC_START = '\x14\x03';
const MAX_EMPTY_RECORDS = 32;
const RECORD_HEADER = 5;
const MAX_RECORD = 2 ** 14;
const MESSAGE_HEADER = 4;
const CLIENT_HELLO = 1;

/** The first `length` bytes that the records carry. They must all be there. */
function joinRecords(bytes: Buffer, length: number): Buffer {
  const message = allocate(length);
  for (let at = 0, filled = 0; filled < length;) {
    const size = Math.min(uint16(bytes, at + 3), length - filled);
    at += RECORD_HEADER;
    copyRange(bytes, at, at + size, message, filled);
    at += size;
    filled += size;
  }
  return message;
}

/** Keeps offsets and no bytes, so a client that stalls costs no memory here. */
export class HelloScanner implements Scanner<Hello> {
  #at = 0;
  #recordEnd = 0;
  /** How many bytes of the handshake message lie before `#at`. */
  #seen = 0;
  #bodyLength = 0;
  #emptyRecords = 0;

  /** True once a handshake record has begun with the type of a ClientHello. */
  certain = false;

  scan(bytes: Buffer): Scan<Hello> {
    if (bytes[0]! >= 0x80) return scanSsl2Hello(bytes);
    for (;;) {
      while (this.#at === this.#recordEnd) {
        const entered = this.#enterRecord(bytes);
        if (entered !== true) return entered;
      }
      if (this.#seen < MESSAGE_HEADER) {
        if (this.#at === bytes.length) return this.#at + 1;
        if (!this.#takeHeaderByte(bytes[this.#at++]!)) return false;
        continue;
      }
      const length = MESSAGE_HEADER + this.#bodyLength;
      const end = Math.min(this.#recordEnd, this.#at + length - this.#seen);
      if (bytes.length < end) return end;
      this.#seen += end - this.#at;
      this.#at = end;
      if (this.#seen < length) continue;
      if (end === RECORD_HEADER + length) return readHelloBody(bytes, RECORD_HEADER + MESSAGE_HEADER, end);
      return readHelloBody(joinRecords(bytes, length), MESSAGE_HEADER, length);
    }
  }

  #enterRecord(bytes: Buffer): Scan<true> {
    const started = literal(bytes, this.#at, RECORD_START) || literal(bytes, this.#at, CHANGE_CIPHER_SPEC_START);
    if (started !== true) return started;
    if (bytes.length < this.#at + RECORD_HEADER) return this.#at + RECORD_HEADER;
    const size = uint16(bytes, this.#at + 3);
    const most = bytes[this.#at] === RECORD_START.charCodeAt(0) ? MAX_RECORD : 0;
    this.#emptyRecords = size === 0 ? this.#emptyRecords + 1 : 0;
    this.#at += RECORD_HEADER;
    this.#recordEnd = this.#at + size;
    return size <= most && this.#emptyRecords <= MAX_EMPTY_RECORDS;
  }

  #takeHeaderByte(byte: number): boolean {
    if (this.#seen++ === 0) return (this.certain = byte === CLIENT_HELLO);
    this.#bodyLength = (this.#bodyLength << 8) | byte;
    return this.#seen < MESSAGE_HEADER || (this.#bodyLength >= MIN_BODY && this.#bodyLength <= MAX_BODY);
  }
}

/** The hello at the start of bytes that a caller gave. It is a view of them. */
export function findHello(bytes: Uint8Array): Hello | 'more' | false {
  checkBytes('bytes', bytes);
  if (bytes.length === 0) return 'more';
  const view = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const hello = new HelloScanner().scan(view);
  return typeof hello === 'number' ? 'more' : hello;
}

/**
 * Parses the ClientHello at the start of `bytes`, which are as they came off the wire: in any number of records, or in
 * SSLv2's framing. It answers as a `Matcher` does, and can be used as one: the hello, `'more'` if it is incomplete, or
 * `false` if it is malformed or not TLS. The result keeps no reference to `bytes`.
 */
export function parseClientHello(bytes: Uint8Array): ClientHello | 'more' | false {
  const hello = findHello(bytes);
  return typeof hello === 'object' ? describeHello(hello) : hello;
}
