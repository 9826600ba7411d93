// What the fuzzer runs (scripts/fuzz/), and the tests too. Each `check` throws if its input shows a fault.
import { deepStrictEqual, match } from 'node:assert';
import { isIPv4 } from 'node:net';
import { describeHello } from '../../../lib/sniff/client-hello.js';
import { ja3, ja4 } from '../../../lib/sniff/fingerprints.js';
import { matchMongoDb, matchOpenVpn, matchXmpp } from '../../../lib/sniff/opt-in.js';
import { RequestScanner } from '../../../lib/sniff/http1.js';
import { encodeProxyHeader } from '../../../lib/proxy-protocol/encode.js';
import { HelloScanner, parseClientHello } from '../../../lib/sniff/tls.js';
import { listsMessage, openings, optInOpenings, proxyHeaders, records } from '../../support/openings.js';
import { drive, offsets, parseProxyBytes, sniffBytes } from './drive.js';

/** Requires one answer from `run` for the bytes whole, a byte at a time, and cut at places that they themselves pick. */
function sameHoweverCut(bytes, run) {
  const whole = run([]);
  const all = offsets(bytes);
  deepStrictEqual(run(all), whole);
  deepStrictEqual(run(all.filter((at) => (bytes[at] + at + bytes.length) % 13 === 0)), whole);
  return whole;
}

function scanWith(Scanner, bytes, describe = (result) => result) {
  return sameHoweverCut(bytes, (cuts) => {
    const scanner = new Scanner();
    const result = drive((start) => scanner.scan(start), bytes, { cuts });
    return typeof result === 'object' ? describe(result) : result;
  });
}

/** An end of the stream and a small limit, each for some inputs. */
function circumstances(bytes) {
  const last = bytes.at(-1) ?? 0;
  return { ended: last % 2 === 1, ...(last >= 0xc0 && { limit: last - 0xbf }) };
}

const matchers = {
  short: (bytes) => bytes[0] === 5 && (bytes.length < 6 ? 'more' : bytes[5] === 1),
  line: (bytes) => bytes[0] === 0x47 && (bytes.length < 3 ? 'more' : bytes[2] === 10 && { second: bytes[1] }),
};

const optIn = { openvpn: matchOpenVpn, xmpp: matchXmpp, mongodb: matchMongoDb };

const openingsOf = (wanted) => openings.filter(([, , { protocol }]) => protocol === wanted);

export const targets = {
  'client-hello': {
    seeds: openingsOf('tls'),
    check(bytes) {
      deepStrictEqual(parseClientHello(bytes), scanWith(HelloScanner, bytes, describeHello));
    },
  },
  fingerprints: {
    seeds: [...openingsOf('tls'), ['a hello with every list', records(listsMessage())]],
    check(bytes) {
      if (typeof parseClientHello(bytes) !== 'object') return;
      match(ja3(bytes), /^[\da-f]{32}$/);
      match(ja4(bytes), /^t[\ds]\d[di]\d{4}[\da-zA-Z]{2}(?:_[\da-f]{12}){2}$/);
    },
  },
  'opt-in': {
    seeds: [...optInOpenings, ...openingsOf('socks4'), ...openingsOf('socks5')],
    check(bytes) {
      for (const matcher of Object.values(optIn)) {
        // Once a matcher has decided, further bytes must not change its answer.
        const answers = [0, ...offsets(bytes), bytes.length].map((length) => matcher(bytes.subarray(0, length)));
        const decided = answers.findIndex((answer) => answer !== 'more');
        if (decided >= 0) deepStrictEqual(new Set(answers.slice(decided)).size, 1);
      }
      sameHoweverCut(bytes, (cuts) => sniffBytes(bytes, { cuts, matchers: optIn, ...circumstances(bytes) }));
    },
  },
  'http-head': {
    seeds: openingsOf('http1'),
    check(bytes) {
      scanWith(RequestScanner, bytes);
    },
  },
  proxy: {
    seeds: proxyHeaders,
    check(bytes) {
      const { header } = sameHoweverCut(bytes, (cuts) => parseProxyBytes(bytes, { cuts, ...circumstances(bytes) }));
      // A path that is not UTF-8 does not survive as a string.
      if (header === undefined || header.family === 'unix') return;
      const again = parseProxyBytes(encodeProxyHeader(header)).header;
      // Padding is dropped, which changes the checksum.
      const unchecked = ({ tlvs, ...rest }) => ({ ...rest, tlvs: tlvs.filter(({ type }) => type !== 3) });
      // An IPv4 address beside an IPv6 one is sent mapped.
      const mapped = (end) =>
        header.family === 'IPv6' && isIPv4(end.address) ? { ...end, address: `::ffff:${end.address}` } : end;
      const ends = header.family && { source: mapped(header.source), destination: mapped(header.destination) };
      deepStrictEqual(unchecked(again), unchecked({ ...header, ...ends }));
    },
  },
  matchers: {
    seeds: openings,
    check(bytes) {
      const options = { ...circumstances(bytes), ...(bytes.length % 2 === 0 && { matchers }) };
      sameHoweverCut(bytes, (cuts) => sniffBytes(bytes, { cuts, ...options }));
    },
  },
};
