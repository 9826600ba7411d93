import { SocketAddress } from 'node:net';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { applyProxyHeader, available, encodeProxyHeader, readProxyHeader, sniff } from '../../lib/index.js';
import { checksum } from '../../lib/proxy-protocol/checksum.js';
import { startsWithProxyHeader } from '../../lib/proxy-protocol/parse.js';
import { needsAddon } from '../support/addon.js';
import { bytesOf, IPV4_BLOCK, proxyHeaders, proxyV2, tlv, uint, withChecksum } from '../support/openings.js';
import { readToEnd, socketPair, turns } from '../support/sockets.js';
import { offsets, parseProxyBytes } from '../sniff/support/drive.js';
import { sendCut } from '../sniff/support/send.js';

const REST = 'SSH-2.0-rest\r\n';
const LINE = 'PROXY TCP4 192.0.2.1 198.51.100.2 56324 443\r\n';
const v2 = (...tlvs) => proxyV2(0x21, 0x11, IPV4_BLOCK, ...tlvs);
const streamOf = (...parts) => new PassThrough().end(bytesOf(...parts));

describe('readProxyHeader', () => {
  test.for(proxyHeaders)('%s, a byte at a time, is parsed and none of it is left', async ([, bytes, header]) => {
    const { socket, peer } = await socketPair();
    const [read] = await Promise.all([readProxyHeader(socket), sendCut(peer, bytes, offsets(bytes))]);
    expect(read).toStrictEqual(header);
    peer.end(REST);
    expect(String(await readToEnd(socket))).toBe(REST);
  });

  test.for(proxyHeaders)('%s is the same cut at any offset, and incomplete when it ends there', ([, bytes, header]) => {
    for (const cut of offsets(bytes)) {
      expect(parseProxyBytes(bytesOf(bytes, REST), { cuts: [cut] })).toStrictEqual({ header, length: bytes.length });
      expect(parseProxyBytes(bytes.subarray(0, cut), { ended: true })).toBe('ERR_SOCKPEEK_UNEXPECTED_EOF');
    }
  });

  test('what follows the header stays in the kernel, and can be sniffed', async (context) => {
    needsAddon(context);
    const { socket, peer } = await socketPair();
    peer.write(LINE + REST);
    await readProxyHeader(socket);
    expect(await sniff(socket)).toEqual({ protocol: 'ssh' });
    await turns();
    expect([socket.readableLength, available(socket)]).toEqual([0, REST.length]);
  });

  test('a listener that is already there gets none of the header', async () => {
    const { socket, peer } = await socketPair({ pauseOnConnect: false });
    const data = readToEnd(socket);
    const header = readProxyHeader(socket);
    await sendCut(peer, bytesOf(LINE, REST), [10]);
    peer.end();
    expect((await header).source.address).toBe('192.0.2.1');
    expect(String(await data)).toBe(REST);
  });

  test('two calls at once do not take the bytes after one header for a second', async () => {
    const source = streamOf(LINE, REST.repeat(9));
    const results = await Promise.allSettled([readProxyHeader(source), readProxyHeader(source)]);
    expect(results).toMatchObject([{ value: { version: 1 } }, { reason: { code: 'ERR_SOCKPEEK_PROTOCOL' } }]);
    expect(String(await readToEnd(source))).toBe(REST.repeat(9));
  });

  test.for([
    ['no header', 'GET / HTTP/1.1\r\n'],
    ['one wrong byte', 'x'],
    ['lower case', LINE.toLowerCase()],
    ['a bare LF', LINE.replace('\r', '')],
    ['a bare CR', LINE.replace(' 443', '\r443')],
    ['two spaces', LINE.replace(' 443', '  443')],
    ['a missing field', LINE.replace(' 443', '')],
    ['UDP in version 1', LINE.replace('TCP', 'UDP')],
    ['an address out of range', LINE.replace('192', '256')],
    ['a port out of range', LINE.replace('443', '65536')],
    ['two gaps in an address', 'PROXY TCP6 1::2::3 ::1 1 2\r\n'],
    ['a line of 108 bytes', `${'PROXY UNKNOWN '.padEnd(106, 'f')}\r\n`],
    ['a line of 117 bytes', LINE.replace('443', '443'.padStart(120 - LINE.length, '0'))],
    ['UNKNOWN with a bare LF, which would take the next line too', 'PROXY UNKNOWN\nGET / HTTP/1.1\r\n'],
    ['a negative port', LINE.replace('443', '-1')],
    ['another protocol, before its line ends', 'PROXY X'],
    ['a host name, before its line ends', 'PROXY TCP4 local'],
    ['a bare CR at the end of the line', LINE.replace('\n', 'GET')],
    ['version 3', proxyV2(0x31, 0x11, IPV4_BLOCK)],
    ['too few bytes for the addresses', proxyV2(0x21, 0x21, IPV4_BLOCK)],
    ['a wrong checksum', withChecksum(v2(tlv(3, uint(4, 0)))).fill(193, 16, 17)],
    ['a short checksum', v2(tlv(3, '\0'))],
  ])('%s is refused, with nothing consumed', async ([, sent]) => {
    const { socket, peer } = await socketPair();
    const bytes = bytesOf(sent);
    peer.write(bytes);
    await expect(readProxyHeader(socket)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_PROTOCOL' });
    peer.end();
    expect(await readToEnd(socket)).toEqual(bytes);
    expect(parseProxyBytes(bytes, { cuts: offsets(bytes) })).toBe('ERR_SOCKPEEK_PROTOCOL');
  });

  test.for([
    ['an end before any byte', '', {}, 'ERR_SOCKPEEK_PROTOCOL'],
    ['an end mid-way', 'PROXY TCP4', {}, 'ERR_SOCKPEEK_UNEXPECTED_EOF'],
    ['a header over the limit', v2(), { limit: 27 }, 'ERR_SOCKPEEK_LIMIT'],
    ['an abort', LINE, { signal: AbortSignal.abort() }, 'ABORT_ERR'],
  ])('%s has its own code, with nothing consumed', async ([, bytes, options, code]) => {
    const source = streamOf(bytes);
    await expect(readProxyHeader(source, options)).rejects.toMatchObject({ code });
    expect(await readToEnd(source)).toEqual(bytesOf(bytes));
  });

  test('after a timeout the same header can still be read', async () => {
    const { socket, peer } = await socketPair();
    peer.write(LINE.slice(0, 20));
    await expect(readProxyHeader(socket, { timeout: 5 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    peer.write(LINE.slice(20));
    expect((await readProxyHeader(socket)).destination.port).toBe(443);
  });

  test('the longest header there can be is within the default limit', async () => {
    const { socket, peer } = await socketPair();
    peer.end(bytesOf(v2(tlv(0xe0, Buffer.alloc(0xffff - 15, 1))), REST));
    expect((await readProxyHeader(socket)).tlvs[0].value.length).toBe(0xffff - 15);
    expect(String(await readToEnd(socket))).toBe(REST);
  });

  test('the memory of a TLV holds its own header and nothing else', async () => {
    const bytes = v2(tlv(5, 'id'));
    const { tlvs } = await readProxyHeader(streamOf(bytes, REST));
    await readProxyHeader(streamOf(LINE));
    expect(Buffer.from(tlvs[0].value.buffer)).toEqual(bytes);
  });

  test('IPv6 addresses are written as Node writes them, whichever groups are zero', () => {
    for (let zeros = 0; zeros < 256; zeros++) {
      const groups = ['1', 'AB', 'c00', '4', '5', 'ffff', '708', '90a'].map((group, i) =>
        zeros & (1 << i) ? 0 : group,
      );
      const { address } = new SocketAddress({ address: groups.join(':'), family: 'ipv6' });
      const { header } = parseProxyBytes(bytesOf(`PROXY TCP6 ${groups.join(':')} ${address} 0 65535\r\n`));
      expect([header.source.address, header.destination.address]).toEqual([address, address]);
    }
  });

  test.for([
    ['TCP6 2001:db8::7 127.0.0.1', ['2001:db8::7', 'IPv6', '127.0.0.1', 'IPv4']],
    ['TCP4 192.0.2.7 ::1', ['192.0.2.7', 'IPv4', '::1', 'IPv6']],
  ])('a socket takes each address of %s with its own family', async ([fields, expected]) => {
    const { socket } = await socketPair();
    applyProxyHeader(socket, await readProxyHeader(streamOf(`PROXY ${fields} 5 6\r\n`)));
    expect([socket.remoteAddress, socket.remoteFamily, socket.localAddress, socket.localFamily]).toEqual(expected);
  });

  test('the checksum is CRC32c', () => {
    // The check value in RFC 3720 appendix B.4, for 32 zeros.
    expect(checksum(Buffer.alloc(32).fill(9, 4, 8), 4)).toBe(0x8a9136aa);
  });
});

test.for([
  ['', 1],
  ['PROX', 5],
  ['PROXY ', true],
  ['POST', false],
  ['\r\n\r\n', 5],
  ['\r\n\r\nGET', false],
  ['\r\n\r\n\0\r\nQUIT\n', true],
])('whether %j starts with a header is %j', ([bytes, expected]) => {
  expect(startsWithProxyHeader(bytesOf(bytes))).toBe(expected);
});

describe('encodeProxyHeader', () => {
  const source = { address: '192.0.2.1', port: 56324 };
  const destination = { address: '198.51.100.2', port: 443 };
  const ends = { source, destination };

  test.for(proxyHeaders.filter(([, , { tlvs }]) => tlvs.length === 0))('%s is read back', ([, , header]) => {
    const bytes = encodeProxyHeader(header);
    expect(parseProxyBytes(bytes)).toStrictEqual({ header, length: bytes.length });
    expect(bytes.buffer.byteLength).toBe(bytes.length);
  });

  test.for([
    ['version 2 by default', ends, v2()],
    ['version 1', { version: 1, ...ends }, LINE],
    ['LOCAL for no addresses', {}, proxyV2(0x20, 0)],
    ['no addresses for LOCAL', { command: 'local', ...ends }, proxyV2(0x20, 0)],
    ['UNKNOWN for what version 1 cannot say', { version: 1, transport: 'datagram', ...ends }, 'PROXY UNKNOWN\r\n'],
    [
      'IPv6 for a mixed pair, with no zone',
      { version: 1, source, destination: { address: 'FE80:0::1%eth0', port: 0 } },
      'PROXY TCP6 ::ffff:192.0.2.1 fe80::1 56324 0\r\n',
    ],
    [
      'TLVs, and works out the checksum',
      {
        ...ends,
        tlvs: [
          { type: 2, value: bytesOf('a.test') },
          { type: 3, value: new Uint8Array() },
        ],
      },
      withChecksum(v2(tlv(2, 'a.test'), tlv(3, uint(4, 0)))),
    ],
  ])('writes %s', ([, header, bytes]) => {
    expect(encodeProxyHeader(header)).toEqual(bytesOf(bytes));
  });

  test('passes on the TLVs of a received header, with a checksum of the new bytes', () => {
    const received = withChecksum(v2(tlv(2, 'a.test'), tlv(4, '\0\0'), tlv(3, uint(4, 0))));
    expect(encodeProxyHeader(parseProxyBytes(received).header)).toEqual(
      withChecksum(v2(tlv(2, 'a.test'), tlv(3, uint(4, 0)))),
    );
  });

  test('passes on the longest header there can be', () => {
    const received = v2(tlv(0xe0, Buffer.alloc(0xffff - 15, 1)));
    expect(encodeProxyHeader(parseProxyBytes(received).header).equals(received)).toBe(true);
  });

  test('maps the IPv4 address of a received header that has one of each family', () => {
    const { header } = parseProxyBytes(bytesOf('PROXY TCP4 192.0.2.7 ::1 5 6\r\n'));
    expect(String(encodeProxyHeader(header))).toBe('PROXY TCP6 ::ffff:192.0.2.7 ::1 5 6\r\n');
  });

  const sum = { type: 3, value: Buffer.alloc(4) };

  test.for([
    ['nothing', undefined, 'ERR_INVALID_ARG_TYPE'],
    ['version 3', { version: 3 }, 'ERR_INVALID_ARG_VALUE'],
    ['another command', { command: 'PROXY' }, 'ERR_INVALID_ARG_VALUE'],
    ['one address alone', { source }, 'ERR_INVALID_ARG_TYPE'],
    ['a line break in an address', { source: { address: '::1\r\n', port: 1 }, destination }, 'ERR_INVALID_ARG_VALUE'],
    ['IPv6 as IPv4', { family: 'IPv4', source: { address: '::1', port: 1 }, destination }, 'ERR_INVALID_ARG_VALUE'],
    ['a long path', { family: 'unix', source: { address: 'é'.repeat(55) }, destination }, 'ERR_INVALID_ARG_VALUE'],
    ['a port out of range', { source: { ...source, port: 65536 }, destination }, 'ERR_OUT_OF_RANGE'],
    ['TLVs that are no array', { tlvs: {} }, 'ERR_INVALID_ARG_TYPE'],
    ['a TLV of text', { tlvs: [{ type: 1, value: 'h2' }] }, 'ERR_INVALID_ARG_TYPE'],
    ['two checksums', { tlvs: [sum, sum] }, 'ERR_INVALID_ARG_VALUE'],
    ['TLVs that do not fit', { tlvs: [{ type: 1, value: Buffer.alloc(0xffff) }] }, 'ERR_OUT_OF_RANGE'],
  ])('refuses %s', ([, header, code]) => {
    expect(() => encodeProxyHeader(header)).toThrow(expect.objectContaining({ code }));
  });
});
