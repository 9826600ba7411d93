// Matchers that a program must ask for, because they change what `sniff` says of some openings.
import { literal, type Scan, uint16 } from '../core/scanner.js';
import type { Matcher } from './types.js';

function answer(scan: Scan<true>): boolean | 'more' {
  return typeof scan === 'number' ? 'more' : scan;
}

/** The opcodes of a client's hard reset, shifted past a key id of 0. Version 3 is for `--tls-crypt-v2`. */
const RESET_V2 = 7 << 3;
const RESET_V3 = 10 << 3;
/** The length prefix, the opcode and the session id. */
const AFTER_SESSION = 11;
const PLAIN_RESET = 14;
/** With the packet id and time of `--tls-auth`, but not its HMAC. */
const AUTH_RESET = PLAIN_RESET + 8;
const HMAC_SIZES = [16, 20, 28, 32, 48, 64];
const CRYPT_RESET = AUTH_RESET + 32;
/** The wrapped client key that follows a version 3 reset. */
const MIN_WRAPPED_KEY = 290;
const MAX_WRAPPED_KEY = 1024;
/** An empty list of acknowledgements, and message number 0. */
const FIRST_MESSAGE = '\0\0\0\0\0';

/** The id of an encrypted packet is small. From 2.6 its top byte is 0x0f, to say that the client can resend its key. */
function earlyPacketId(bytes: Buffer): Scan<true> {
  return literal(bytes, AFTER_SESSION, '\0\0\0') || literal(bytes, AFTER_SESSION, '\x0f\0\0');
}

function openVpn(bytes: Buffer): Scan<true> {
  if (bytes.length > 0 && bytes[0]! > (CRYPT_RESET + MAX_WRAPPED_KEY) >> 8) return false;
  if (bytes.length < 2) return 2;
  const length = uint16(bytes, 0);
  const wrappedKey = length - CRYPT_RESET;
  if (wrappedKey >= MIN_WRAPPED_KEY && wrappedKey <= MAX_WRAPPED_KEY) {
    const opcode = literal(bytes, 2, String.fromCharCode(RESET_V3));
    return opcode === true ? earlyPacketId(bytes) : opcode;
  }
  if (length !== PLAIN_RESET && !HMAC_SIZES.includes(length - AUTH_RESET)) return false;
  const opcode = literal(bytes, 2, String.fromCharCode(RESET_V2));
  if (opcode !== true) return opcode;
  // A reset with a 32-byte HMAC is as long as an encrypted one.
  const encrypted = length === CRYPT_RESET && earlyPacketId(bytes);
  return encrypted || literal(bytes, 2 + length - FIRST_MESSAGE.length, FIRST_MESSAGE);
}

/**
 * Matches an OpenVPN client over TCP in TLS mode: plain, or with `--tls-auth`, `--tls-crypt` or `--tls-crypt-v2`. With
 * a static key (`--secret`) all but the length is encrypted, and that does not match.
 *
 * @example
 * const { protocol } = await sniff(socket, { matchers: { openvpn: matchOpenVpn } });
 */
export function matchOpenVpn(bytes: Buffer): boolean | 'more' {
  return answer(openVpn(bytes));
}

const MAX_XMPP_OPENING = 1024;
const STREAMS_NAMESPACE = /=\s*(["'])http:\/\/etherx\.jabber\.org\/streams\1/;
/** A byte order mark, an XML declaration and blanks, each of which may be missing. */
const XML_PROLOG = /^(?:\xef\xbb\xbf)?[ \t\r\n]*(?:<\?xml[^<>]*>[ \t\r\n]*)?/;
const UNFINISHED_MARK = /^\xef\xbb?$/;
const UNFINISHED_TAG = /^(?:<(?:\?(?:x(?:m(?:l[^<>]*)?)?)?|[\w.:-]*))?$/;
const STREAM_TAG = /^<([\w.-]+:)?stream[ \t\r\n]([^>]*)(>?)/;

function xmpp(text: string): boolean | 'more' {
  const rest = text.replace(XML_PROLOG, '');
  const tag = STREAM_TAG.exec(rest);
  if (tag === null) return (UNFINISHED_MARK.test(text) || UNFINISHED_TAG.test(rest)) && 'more';
  const [, prefix, attributes, closed] = tag;
  // Any prefix is legal, but all clients in wide use have this one.
  return prefix === 'stream:' || STREAMS_NAMESPACE.test(attributes!) || (closed === '' && 'more');
}

/**
 * Matches the stream header of an XMPP client or server (RFC 6120 section 4.2) within the first 1,024 bytes. A client
 * that starts with TLS directly is `'tls'` instead, with `'xmpp-client'` in `alpn`.
 */
export function matchXmpp(bytes: Buffer): boolean | 'more' {
  // The first byte rules out nearly every other client, with no string made.
  if (bytes.length > 0 && !'<\xef \t\r\n'.includes(String.fromCharCode(bytes[0]!))) return false;
  const found = xmpp(bytes.toString('latin1', 0, Math.min(bytes.length, MAX_XMPP_OPENING)));
  return found === 'more' ? bytes.length < MAX_XMPP_OPENING && found : found;
}

const MONGODB_HEADER = 16;
/** No request that this one answers, and then the opcode 2004 or 2013. All numbers are little-endian. */
const OP_QUERY = '\0\0\0\0\xd4\x07\0\0';
const OP_MSG = '\0\0\0\0\xdd\x07\0\0';

function mongoDb(bytes: Buffer): Scan<true> {
  // A handshake is far below 64 KiB, so the top half of the length rules out other protocols by their fourth byte.
  const short = literal(bytes, 2, '\0\0');
  if (short !== true) return short;
  if (bytes.readUInt16LE(0) <= MONGODB_HEADER) return false;
  return literal(bytes, 8, OP_QUERY) || literal(bytes, 8, OP_MSG);
}

/**
 * Matches a MongoDB driver without TLS, by the header of a first message below 64 KiB. Without this matcher, messages
 * of some lengths read as SOCKS.
 *
 * The usual SOCKS5 greeting is also the start of a 261-byte message. `sniff` and a mux call it SOCKS5 when no further
 * byte has come for 200 ms.
 */
export function matchMongoDb(bytes: Buffer): boolean | 'more' {
  return answer(mongoDb(bytes));
}

/** Whether the matcher's clients send their opening all at once, so that a pause inside it speaks against a match. */
export function expectsNoPause(matcher: Matcher): boolean {
  // The package exports a stand-in of the same name for each function. A minified bundle has the function, renamed.
  return matcher === matchMongoDb || matcher === matchOpenVpn || /^match(?:MongoDb|OpenVpn)$/.test(matcher.name);
}
