// Builders of the first bytes that clients send. They use nothing from lib/, so they are a second opinion on each
// format, and nothing from vitest, so the fuzzer can take its seeds from them.

/** Joins bytes, arrays of byte values, and strings of a character for each byte. */
export function bytesOf(...parts) {
  return Buffer.concat(
    parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : Buffer.from(part))),
  );
}

/** A big-endian number of `width` bytes. */
export function uint(width, value) {
  const bytes = Buffer.alloc(width);
  bytes.writeUIntBE(value, 0, width);
  return bytes;
}

/** The parts, after their length in `width` bytes. */
export function vector(width, ...parts) {
  const body = bytesOf(...parts);
  return bytesOf(uint(width, body.length), body);
}

const ids = (values) => bytesOf(...values.map((value) => uint(2, value)));

export const extension = (id, ...parts) => bytesOf(uint(2, id), vector(2, ...parts));
export const sniExtension = (...names) =>
  extension(0, vector(2, ...names.map((name) => bytesOf([0], vector(2, name)))));
export const alpnExtension = (...names) => extension(16, vector(2, ...names.map((name) => vector(1, name))));
export const versionsExtension = (...versions) => extension(43, vector(1, ids(versions)));

/** A ClientHello message, not yet in records. With `extensions: null` even their length is left out. */
export function helloMessage({
  version = 0x0303,
  sessionId = Buffer.alloc(32, 7),
  suites = ids([0x1301, 0xc02b]),
  compression = [0],
  extensions = [],
  trailer = '',
} = {}) {
  const start = [
    uint(2, version),
    Buffer.alloc(32, 9),
    vector(1, sessionId),
    vector(2, suites),
    vector(1, compression),
  ];
  return bytesOf([1], vector(3, ...start, extensions ? vector(2, ...extensions) : '', trailer));
}

/** A handshake message in records of at most `size` bytes. */
export function records(message, size = 2 ** 14) {
  const all = [];
  for (let at = 0; at < message.length; at += size) {
    all.push(bytesOf([22, 3, 1], vector(2, message.subarray(at, at + size))));
  }
  return Buffer.concat(all);
}

/** Shaped like a browser's: about 1.7 KB, with GREASE, and the name after an X25519MLKEM768 key share. */
export function postQuantumMessage(servername = 'pq.example.test') {
  const share = (group, size) => bytesOf(uint(2, group), vector(2, Buffer.alloc(size, 0x16)));
  return helloMessage({
    suites: ids([0x2a2a, 0x1301, 0x1302, 0x1303, 0xc02b, 0xc02f]),
    extensions: [
      extension(0x6a6a),
      extension(10, vector(2, ids([0x4a4a, 0x11ec, 0x001d]))),
      extension(51, vector(2, share(0x4a4a, 1), share(0x11ec, 1216), share(0x001d, 32))),
      versionsExtension(0x7a7a, 0x0304, 0x0303),
      extension(0xfe0d, Buffer.alloc(250, 3)),
      alpnExtension('h2', 'http/1.1'),
      sniExtension(servername),
      extension(0x1a1a, [0]),
    ],
  });
}

/** Has each list that a fingerprint reads, with GREASE. Its suites and extensions are those of JA4's own example. */
export function listsMessage() {
  const known = {
    0: sniExtension('a.test'),
    10: extension(10, vector(2, ids([0x4a4a, 29, 23, 24]))),
    11: extension(11, vector(1, [0])),
    13: extension(13, vector(2, ids([0x0403, 0x0804, 0x0401, 0x0503, 0x0805, 0x0501, 0x0806, 0x0601]))),
    16: alpnExtension('h2', 'http/1.1'),
    43: versionsExtension(0x7a7a, 0x0303, 0x0304),
  };
  const hexIds = (text) => text.split(',').map((id) => parseInt(id, 16));
  return helloMessage({
    suites: ids(hexIds('2a2a,1301,1302,1303,c02b,c02f,c02c,c030,cca9,cca8,c013,c014,9c,9d,2f,35')),
    extensions: hexIds('6a6a,1b,0,33,10,4469,17,2d,d,5,23,12,2b,ff01,b,a,15').map((id) => known[id] ?? extension(id)),
  });
}

export function ssl2Hello({
  version = 0x0301,
  suites = '\x01\x00\x80\x00\x00\x2f',
  sessionId = 0,
  challenge = 16,
} = {}) {
  const body = bytesOf(
    [1],
    ids([version, suites.length, sessionId, challenge]),
    suites,
    Buffer.alloc(sessionId + challenge),
  );
  return bytesOf(uint(2, 0x8000 | body.length), body);
}

export const tlv = (type, ...parts) => bytesOf([type], vector(2, ...parts));

/** A version 2 PROXY header, from its 13th and 14th bytes and what follows the length. */
export function proxyV2(command, protocol, ...parts) {
  return bytesOf('\r\n\r\n\0\r\nQUIT\n', [command, protocol], vector(2, ...parts));
}

/** Fills in the CRC32c of a header that ends with a zeroed checksum TLV. */
export function withChecksum(header) {
  let crc = -1;
  for (const byte of header) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (-(crc & 1) & 0x82f63b78);
  }
  return bytesOf(header.subarray(0, -4), uint(4, ~crc >>> 0));
}

const http1 = (method, target, host) => ({ protocol: 'http1', method, target, ...(host && { host }) });
const tls = (servername, ...alpn) => ({ protocol: 'tls', alpn, ...(servername && { servername }) });
const hello = (options) => records(helloMessage(options));
const postQuantum = tls('pq.example.test', 'h2', 'http/1.1');
const named = helloMessage({ extensions: [sniExtension('Example.Test'), alpnExtension('h2')] });

/** `[name, bytes, verdict]`. None has a byte that its client would keep back until the server has spoken. */
export const openings = [
  ['a post-quantum hello', records(postQuantumMessage()), postQuantum],
  ...[1, 3, 100].map((size) => [`a hello in records of ${size}`, records(named, size), tls('Example.Test', 'h2')]),
  ['a hello with no extensions', hello({ extensions: null, sessionId: '', suites: '\0\x2f' }), tls()],
  ['a hello with an empty list of extensions', hello(), tls()],
  [
    'a hello with a name of another type first',
    hello({ extensions: [extension(0, vector(2, [9], vector(2, '\0'), [0], vector(2, 'a.test')))] }),
    tls('a.test'),
  ],
  [
    'a hello with a GREASE protocol',
    hello({ extensions: [alpnExtension('\xfa\xfa', 'h2')] }),
    tls(undefined, '\xfa\xfa', 'h2'),
  ],
  ...['Lamp Cloud', 'a\r\n\x1b.test', '\xc3\xa9\xff.test', ''].map((name) => [
    `a hello with the name ${JSON.stringify(name)}`,
    hello({ extensions: [sniExtension(name)] }),
    tls(name),
  ]),
  [
    'a hello among empty records',
    bytesOf('\x14\x03\x01\0\0', records(named.subarray(0, 9)), '\x16\x03\x01\0\0', records(named.subarray(9))),
    tls('Example.Test', 'h2'),
  ],
  ['an SSLv2 hello with odd lengths', ssl2Hello({ sessionId: 5, challenge: 40 }), tls()],
  ['an SSLv2-framed hello', ssl2Hello(), tls()],
  ['an SSLv2 hello with a session', ssl2Hello({ version: 2, sessionId: 16, challenge: 32 }), tls()],
  ['a GET', 'GET /a?b HTTP/1.1\r\nAccept: */*\r\nHost: a.test:81\r\n', http1('GET', '/a?b', 'a.test:81')],
  ['a request with no Host', 'GET / HTTP/1.0\r\nHosts: a\r\nX-Host: b\r\n\r\n', http1('GET', '/')],
  ['a request with no headers', 'OPTIONS * HTTP/1.0\n\n', http1('OPTIONS', '*')],
  ['a request with an empty Host', 'GET / HTTP/1.1\r\nHost:\r\n', http1('GET', '/')],
  ['a request with bare LF', 'PUT / HTTP/1.1\nA:\nhOST:\t A.test \n', http1('PUT', '/', 'A.test')],
  ['empty lines before a request', '\r\n\nGET / HTTP/1.1\r\nhost:[::1]:80\r\n', http1('GET', '/', '[::1]:80')],
  [
    'a folded line that looks like Host',
    'GET / HTTP/1.1\r\nA: b\r\n Host: no\r\nHost: yes\r\n',
    http1('GET', '/', 'yes'),
  ],
  [
    'an absolute target',
    'GET http://u:p@a.test:81/x@y HTTP/1.1\r\n',
    http1('GET', 'http://u:p@a.test:81/x@y', 'a.test:81'),
  ],
  ['a target with no authority', 'GET urn:a HTTP/1.1\r\nHost: a.test\r\n', http1('GET', 'urn:a', 'a.test')],
  ['a target with raw UTF-8', 'GET /\xc3\xa9 HTTP/1.1\r\n\r\n', http1('GET', '/\xc3\xa9')],
  ['spaces around the target', '\rGET   /  HTTP/1.1\r\nHost: a\r\n', http1('GET', '/', 'a')],
  ['a request with no version', 'GET /\r\nHost: a\r\n', http1('GET', '/', 'a')],
  ...['HTTP/0.9', 'HTTP/2.0'].map((version) => [
    `the version ${version}`,
    `SOURCE / ${version}\r\n\r\n`,
    http1('SOURCE', '/'),
  ]),
  ['two Host headers', 'GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n', http1('GET', '/', 'a')],
  ['a backslash in the authority', 'GET http://a\\@b/ HTTP/1.1\r\n', http1('GET', 'http://a\\@b/', 'a\\@b')],
  ['a CONNECT', 'CONNECT a.test:443 HTTP/1.1\r\n', http1('CONNECT', 'a.test:443', 'a.test:443')],
  ...['M-SEARCH', 'get', 'PRI', 'SSH-2', '*1', 'PROXY'].map((method) => [
    `the method ${method}`,
    `${method} * HTTP/1.1\r\n\r\n`,
    http1(method, '*'),
  ]),
  ...[
    ['the HTTP/2 preface alone', 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 'http2'],
    ['SSH 2', 'SSH-2.0-Client_1 GET HTTP/1.1\r\n', 'ssh'],
    ['SSH 1.99', 'SSH-1.99-Client\n', 'ssh'],
    ['SOCKS4', '\x04\x01\0\x50\x7f\0\0\x01user\0', 'socks4'],
    ['SOCKS4a', '\x04\x01\0\x50\0\0\0\x01\0a.test\0', 'socks4'],
    ['SOCKS5', '\x05\x02\0\x02', 'socks5'],
    ['Postgres without a TLS request', '\0\0\0\x10\0\x03\0\0user\0a\0\0', 'postgres'],
    ['Postgres 3.2', '\0\0\0\x10\0\x03\0\x02user\0a\0\0', 'postgres'],
    ['Postgres with a TLS request', bytesOf(uint(4, 8), uint(4, 80877103)), 'postgres'],
    ['Postgres with a GSSAPI request', bytesOf(uint(4, 8), uint(4, 80877104)), 'postgres'],
    ['a Postgres cancel request', bytesOf(uint(4, 16), uint(4, 80877102), 'pid.key.'), 'postgres'],
    ['Redis', '*1\r\n$4\r\nPING\r\n', 'redis'],
    ['MQTT 5', '\x10\x0d\0\x04MQTT\x05\x02\0\x3c\0\0\0', 'mqtt'],
    ['MQTT 3.1 with a long packet', '\x10\x80\x80\x01\0\x06MQIsdp\x03', 'mqtt'],
    ['RDP with nothing to negotiate', '\x03\0\0\x0b\x06\xe0\0\0\0\0\0', 'rdp'],
    ['RDP with a cookie', '\x03\0\0\x1f\x1a\xe0\0\0\0\0\0Cookie: mstshash=a\r\n', 'rdp'],
  ].map(([name, bytes, protocol]) => [name, bytes, { protocol }]),
].map(([name, bytes, verdict]) => [name, bytesOf(bytes), verdict]);

/** The first message of a MongoDB driver, of `length` bytes. */
export function mongoMessage(length, opcode = 2004) {
  const message = Buffer.alloc(length);
  for (const [field, value] of [length, 1, 0, opcode].entries()) message.writeInt32LE(value, 4 * field);
  return message;
}

const openVpnReset = (opcode, ...parts) => vector(2, [opcode << 3], 'session.', ...parts);
const firstPacket = bytesOf(uint(4, 1), 'time');
const STREAMS = "'http://etherx.jabber.org/streams'";

/** `[name, bytes, protocol]` for the opt-in matchers. */
export const optInOpenings = [
  ['a plain OpenVPN reset', openVpnReset(7, Buffer.alloc(5)), 'openvpn'],
  ...[20, 32].map((size) => [
    `an OpenVPN reset with an HMAC of ${size} bytes`,
    openVpnReset(7, Buffer.alloc(size, 9), firstPacket, Buffer.alloc(5)),
    'openvpn',
  ]),
  ['an encrypted OpenVPN reset', openVpnReset(7, firstPacket, Buffer.alloc(37, 9)), 'openvpn'],
  ['an OpenVPN reset with a wrapped key', openVpnReset(10, '\x0f\0\0\x01time', Buffer.alloc(37 + 299, 9)), 'openvpn'],
  ['an XMPP stream', `<stream:stream to='a.test' xmlns:stream=${STREAMS}>`, 'xmpp'],
  ['an XMPP stream after a prolog', '\xef\xbb\xbf<?xml version="1.0"?>\r\n<stream:stream\n', 'xmpp'],
  ['an XMPP stream with another prefix', `\n<s:stream xmlns:s=${STREAMS}>`, 'xmpp'],
  ['an XMPP stream with no prefix', `<stream xmlns = ${STREAMS}>`, 'xmpp'],
  ['a MongoDB OP_MSG', mongoMessage(60, 2013), 'mongodb'],
  ...[256, 260, 261, 516, 517, 0x316].map((length) => [
    `a MongoDB query of ${length} bytes`,
    mongoMessage(length),
    'mongodb',
  ]),
].map(([name, bytes, protocol]) => [name, bytesOf(bytes), protocol]);

export const IPV4_BLOCK = bytesOf([192, 0, 2, 1, 198, 51, 100, 2], ids([56324, 443]));
const IPV6_BLOCK = ids([0x2001, 0xdb8, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0xffff, 0xc633, 0x6402, 56324, 443]);
const UNIX_BLOCK = bytesOf('/run/a.sock'.padEnd(108, '\0'), '\0abstract'.padEnd(108, '\0'));

function proxied(version, family, source, destination, rest) {
  const ports = family === 'unix' ? [0, 0] : [56324, 443];
  const ends = { source: { address: source, port: ports[0] }, destination: { address: destination, port: ports[1] } };
  return { version, command: 'proxy', family, transport: 'stream', ...ends, tlvs: [], ...rest };
}

const overIPv4 = (version, rest) => proxied(version, 'IPv4', '192.0.2.1', '198.51.100.2', rest);
const overIPv6 = (version) => proxied(version, 'IPv6', '2001:db8::1:0:0:1', '::ffff:198.51.100.2');
const bare = (version, command) => ({ version, command, tlvs: [] });
const checked = withChecksum(
  proxyV2(0x21, 0x11, IPV4_BLOCK, tlv(2, 'a.test'), tlv(4, '\0\0'), tlv(0xe0), tlv(3, uint(4, 0))),
);
const checkedTlvs = [
  { type: 2, value: bytesOf('a.test') },
  { type: 0xe0, value: bytesOf() },
  { type: 3, value: checked.subarray(-4) },
];

/** `[name, bytes, header]`. */
export const proxyHeaders = [
  ['v1 TCP4', 'PROXY TCP4 192.0.2.1 198.51.100.2 56324 443\r\n', overIPv4(1)],
  ['v1 TCP6', 'PROXY TCP6 2001:0DB8:0:0:1:0:0:1 ::ffff:c633:6402 56324 443\r\n', overIPv6(1)],
  ['v1 UNKNOWN', 'PROXY UNKNOWN\r\n', bare(1, 'proxy')],
  ['v1 UNKNOWN at its longest', `${'PROXY UNKNOWN '.padEnd(105, 'f')}\r\n`, bare(1, 'proxy')],
  ['v1 with leading zeros', 'PROXY TCP4 192.00.02.001 198.51.100.2 056324 0443\r\n', overIPv4(1)],
  ['v1 with a sign and further fields', 'PROXY TCP4 192.0.2.1 198.51.100.2 +56324 443 x \r\n', overIPv4(1)],
  ['v1 TCP6 with IPv4 addresses', 'PROXY TCP6 192.0.2.1 198.51.100.2 56324 443\r\n', overIPv4(1)],
  ['v1 with a zone', 'PROXY TCP6 2001:db8::1:0:0:1%eth0 ::ffff:198.51.100.02 56324 443\r\n', overIPv6(1)],
  [
    'v1 with the longest addresses',
    `PROXY TCP6 ${'0000:0000:0000:0000:0000:ffff:198.151.100.200 '.repeat(2)}56324 00443\r\n`,
    proxied(1, 'IPv6', '::ffff:198.151.100.200', '::ffff:198.151.100.200'),
  ],
  ['v1 with a longer word than UNKNOWN', 'PROXY UNKNOWNS\r\n', bare(1, 'proxy')],
  ['v2 with an unknown command', proxyV2(0x22, 0x11, IPV4_BLOCK), bare(2, 'local')],
  ['v2 with an unknown family', proxyV2(0x21, 0x41, IPV4_BLOCK), bare(2, 'proxy')],
  ['v2 with an unknown transport', proxyV2(0x21, 0x13, IPV4_BLOCK), bare(2, 'proxy')],
  ['v2 with short Unix addresses', proxyV2(0x21, 0x31, '/a\0/b\0'), bare(2, 'proxy')],
  ['v2 with part of a TLV', proxyV2(0x21, 0x11, IPV4_BLOCK, '\0\0'), overIPv4(2)],
  [
    'v2 with a TLV that overruns',
    proxyV2(0x21, 0x11, IPV4_BLOCK, tlv(1, 'h2'), '\x02\0\x02a'),
    overIPv4(2, { tlvs: [{ type: 1, value: bytesOf('h2') }] }),
  ],
  ['v2 IPv4', proxyV2(0x21, 0x11, IPV4_BLOCK), overIPv4(2)],
  ['v2 UDP', proxyV2(0x21, 0x12, IPV4_BLOCK), overIPv4(2, { transport: 'datagram' })],
  ['v2 IPv6', proxyV2(0x21, 0x21, IPV6_BLOCK), overIPv6(2)],
  ['v2 Unix', proxyV2(0x21, 0x31, UNIX_BLOCK), proxied(2, 'unix', '/run/a.sock', '\0abstract')],
  ['v2 LOCAL', proxyV2(0x20, 0), bare(2, 'local')],
  ['v2 LOCAL with a block to ignore', proxyV2(0x20, 0xff, 'junk'), bare(2, 'local')],
  ['v2 UNSPEC', proxyV2(0x21, 0, IPV4_BLOCK), bare(2, 'proxy')],
  ['v2 with TLVs and a checksum', checked, overIPv4(2, { tlvs: checkedTlvs })],
].map(([name, bytes, header]) => [name, bytesOf(bytes), header]);
