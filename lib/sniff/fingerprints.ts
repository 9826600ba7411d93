// JA3 (Salesforce) and JA4 (FoxIO): digests of what a TLS library puts in its ClientHello.
import { builtin } from '../core/builtin.js';
import { protocolError, unexpectedEof } from '../core/errors.js';
import { ALPN, describeHello, type Hello, idsInExtension, SERVER_NAME } from './client-hello.js';
import { findHello } from './tls.js';

const SUPPORTED_GROUPS = 10;
const POINT_FORMATS = 11;
const SIGNATURE_ALGORITHMS = 13;

const VERSION_NAMES = new Map([
  [0x0304, '13'],
  [0x0303, '12'],
  [0x0302, '11'],
  [0x0301, '10'],
  [0x0300, 's3'],
  [0x0002, 's2'],
]);

function wholeHello(bytes: Uint8Array): Hello {
  const hello = findHello(bytes);
  if (hello === 'more') throw unexpectedEof('The bytes end inside the ClientHello');
  if (hello === false) throw protocolError('The bytes do not start with a well-formed ClientHello');
  return hello;
}

/** Clients pick 0x0a0a, 0x1a1a and so on at random for each connection (RFC 8701). */
function withoutGrease(ids: number[]): number[] {
  return ids.filter((id) => (id & 0x0f0f) !== 0x0a0a || id >> 8 !== (id & 0xff));
}

function digest(algorithm: string, text: string): string {
  return builtin('node:crypto').createHash(algorithm).update(text).digest('hex');
}

/**
 * The JA3 fingerprint of the ClientHello that starts `bytes`: an MD5 digest, as 32 hexadecimal digits. It depends on
 * the order of the extensions, which browsers shuffle, so prefer `ja4` unless you must match a list of JA3 values.
 *
 * Throws `ERR_SOCKPEEK_UNEXPECTED_EOF` if the hello is incomplete, and `ERR_SOCKPEEK_PROTOCOL` if it is malformed or
 * not TLS. It keeps no reference to `bytes`.
 */
export function ja3(bytes: Uint8Array): string {
  const hello = wholeHello(bytes);
  const { cipherSuites, extensions } = describeHello(hello);
  const lists = [
    [hello.version],
    withoutGrease(cipherSuites),
    withoutGrease(extensions),
    withoutGrease(idsInExtension(hello, SUPPORTED_GROUPS, 2, 2)),
    idsInExtension(hello, POINT_FORMATS, 1, 1),
  ];
  return digest('md5', lists.map((ids) => ids.join('-')).join(','));
}

const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0');
const hexList = (ids: number[]): string => ids.map((id) => hex(id, 4)).join(',');
const sorted = (ids: number[]): number[] => ids.toSorted((a, b) => a - b);
const count = (ids: number[]): string => String(Math.min(ids.length, 99)).padStart(2, '0');
const shortDigest = (text: string): string => (text === '' ? '0'.repeat(12) : digest('sha256', text).slice(0, 12));

/** The first and last characters of a protocol's name, or of its hexadecimal form if either is no letter or digit. */
function alpnCode(name: string | undefined): string {
  if (name === undefined) return '00';
  const ends = name.charAt(0) + name.slice(-1);
  return /^[a-zA-Z\d]+$/.test(ends) ? ends : hex((ends.charCodeAt(0) & 0xf0) | (ends.charCodeAt(1) & 0x0f), 2);
}

/**
 * The JA4 fingerprint of the ClientHello that starts `bytes`, such as `t13d1516h2_8daaf6152771_e5627efa2ab1`.
 *
 * Throws `ERR_SOCKPEEK_UNEXPECTED_EOF` if the hello is incomplete, and `ERR_SOCKPEEK_PROTOCOL` if it is malformed or
 * not TLS. It keeps no reference to `bytes`.
 *
 * @example
 * const route = { protocol: 'tls', choose: ({ opening }) => (bots.has(ja4(opening)) ? slowLane : site) };
 */
export function ja4(bytes: Uint8Array): string {
  const hello = wholeHello(bytes);
  const described = describeHello(hello);
  const suites = withoutGrease(described.cipherSuites);
  const extensions = withoutGrease(described.extensions);
  const version = VERSION_NAMES.get(Math.max(...withoutGrease(described.versions))) ?? '00';
  const destination = extensions.includes(SERVER_NAME) ? 'd' : 'i';
  const summary = `t${version}${destination}${count(suites)}${count(extensions)}${alpnCode(hello.alpn.at(0))}`;

  const others = hexList(sorted(extensions.filter((id) => id !== SERVER_NAME && id !== ALPN)));
  const algorithms = hexList(withoutGrease(idsInExtension(hello, SIGNATURE_ALGORITHMS, 2, 2)));
  const extensionText = algorithms === '' ? others : `${others}_${algorithms}`;
  return `${summary}_${shortDigest(hexList(sorted(suites)))}_${shortDigest(extensionText)}`;
}
