// Runs seeded sequences of calls on a response with and without sockpeek. The writer and the client must see the same.
import { createHash } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { gzipSync } from 'node:zlib';
import inject from 'light-my-request';
import mocks from 'node-mocks-http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { rewriteResponse, tapResponse } from '../../lib/index.js';
import { turns } from '../support/sockets.js';
import { arrive, seedCount, seeded, serve, whole } from './support.js';

const big = Buffer.alloc(70_000, 'x');
const brief = (bytes) => `${bytes.length} ${createHash('sha1').update(bytes).digest('hex')}`;
const CALLBACK = 'a callback';

// A call is a method with its arguments, or an assignment.
const headCalls = [
  ['setHeader', 'X-One', 'a'],
  ['setHeader', 'x-one', ['b', 'c']],
  ['setHeader', 'ETag', '"1"'],
  ['setHeader', 'bad name', 'a'],
  ['setHeader', 'x-two', undefined],
  ['setHeader', 'Transfer-Encoding', 'chunked'],
  ['setHeaders', new Map([['x-map', '1']])],
  ['appendHeader', 'X-One', 'd'],
  ['removeHeader', 'x-one'],
  ['removeHeader', 'transfer-encoding'],
  ['removeHeader', 'date'],
  ['=', 'statusCode', 404],
  ['=', 'statusCode', 202],
  ['=', 'statusMessage', 'Set'],
  ['=', 'sendDate', false],
  ['writeHead', 201],
  ['writeHead', 200, 'Fine'],
  ['writeHead', 203, { 'X-Head': 'é', 'X-One': 'e' }],
  ['writeHead', 200, 'Listed', ['X-Head', '1', 'X-Other', '2']],
  ['writeHead', 200, ['X-Head', '1', 'odd']],
  ['writeHead', 200, { 'x-head': undefined }],
  ['writeHead', 200, { 'Content-Type': ['a/b', 'c/d'] }],
  ['writeHead', 99],
  ['writeHead', 1000],
  ['flushHeaders'],
  ['writeEarlyHints', { link: '</a>; rel=preload' }],
];
const bodyCalls = [
  ['write', 'text é'],
  ['write', ''],
  ['write', 'é', 'latin1', CALLBACK],
  ['write', 'c3a9', 'hex'],
  ['write', Buffer.from('bytes'), CALLBACK],
  ['write', big, CALLBACK],
  ['write', null],
  ['write', 42],
  ['end', 42],
  ['addTrailers', { 'X-Sum': '1', 'Content-Digest': 'x' }],
  ['addTrailers', { 'X-Other': '2' }],
  ['addTrailers', { 'bad name': '2' }],
  ['wait'],
  ['wait'],
];
const ends = [
  ['end'],
  ['end', CALLBACK],
  ['end', ''],
  ['end', 'last é'],
  ['end', null, CALLBACK],
  ['end', 'AQID', 'base64', CALLBACK],
  ['end', Buffer.from('last'), CALLBACK],
  ['end', big],
];
const lateCalls = [...headCalls, ['end'], ['end', CALLBACK]];
const lateWrites = [
  ['write', 'late', CALLBACK],
  ['write', 42],
  ['end', 'late'],
];

function programFor(seed, target) {
  const { below, pick } = seeded(seed);
  const some = (most, list) => Array.from({ length: below(most + 1) }, () => pick(list));
  // HTTP/2 resets the stream at a write after the end, so what the client got by then is a matter of timing.
  const late = some(3, target === 'HTTP/1' ? [...lateCalls, ...lateWrites] : lateCalls);
  const kind = pick(['plain', 'plain', 'plain', 'plain', 'gzip', 'HEAD', '304', 'late 304']);
  const head = some(3, headCalls);
  const program = (...calls) => ({ method: kind === 'HEAD' ? 'HEAD' : 'GET', calls: [...calls, ...late] });
  if (kind === 'HEAD') return program(...head, pick(ends));
  if (kind === '304') return program(['=', 'statusCode', 304], pick(ends.slice(0, 2)));
  if (kind === 'gzip') {
    const encoded = gzipSync('some text');
    const coding = ['setHeader', 'content-Encoding', 'gzip'];
    const length = ['setHeader', 'X-Length', encoded.length];
    return program(coding, length, ...head, ['end', encoded]);
  }
  const status = kind === 'late 304' ? [['flushHeaders'], ['=', 'statusCode', 304]] : [];
  return program(...status, ...head, ...some(5, [...bodyCalls, ...bodyCalls, ...headCalls]), pick(ends));
}

/** Makes the calls, and gives all that the writer could see. */
async function run(res, calls, target) {
  const seen = { calls: [], events: [], callbacks: [] };
  let needsDrain = false;
  res.on('drain', () => ((needsDrain = false), seen.events.push('drain')));
  for (const name of ['finish', 'close']) res.on(name, () => seen.events.push(name));
  res.on('error', (error) => seen.events.push(error.code));
  const writes = [];

  const attempt = (call, label) => {
    const [name, ...given] = call;
    const { promise, resolve } = withResolvers();
    const callback = (error) => (seen.callbacks.push(`${label}: ${error?.code ?? 'done'}`), resolve());
    // The mock never calls back from a write.
    if (target === 'node-mocks-http' && name === 'write' && given.at(-1) === CALLBACK) given.pop();
    const args = given.map((arg) => (arg === CALLBACK ? callback : Array.isArray(arg) ? [...arg] : arg));
    try {
      if (name === '=') return void (res[args[0]] = args[1]);
      if (res[name] === undefined) return 'missing';
      const result = res[name](...args);
      if (name === 'write' && args.includes(callback)) writes.push(promise);
      if (name === 'write' && result === false) needsDrain = true;
      // What the real calls will give cannot be known while they are held, and only Node's own results are imitated.
      if (!target.startsWith('HTTP') && ['write', 'end'].includes(name)) return 'sent';
      return result === res ? 'this' : result;
    } catch (error) {
      // Node leaves the socket corked when `end` throws, and would never call back from a write.
      if (name === 'end' && target === 'HTTP/1') res.socket.uncork();
      return `${error.code}: ${error.message}`;
    }
  };

  for (const [i, call] of calls.entries()) {
    if (call[0] === 'wait') {
      await Promise.all(writes);
      if (needsDrain) await once(res, 'drain');
      await turns(1);
      continue;
    }
    const wasOpen = !res.writableEnded;
    const result = attempt(call, i);
    const { headersSent, writableEnded, statusCode, sendDate } = res;
    const message = target === 'HTTP/2' ? '' : res.statusMessage;
    seen.calls.push({ call: call[0], result, headersSent, writableEnded, statusCode, sendDate, message });
    // Node is left half-way by a head that it refuses inside `end`.
    if (wasOpen && call[0] === 'end' && call[1] !== 42 && /^ERR_/.test(result)) return { ...seen, stuck: true };
  }
  return seen;
}

function withResolvers() {
  let resolve;
  return { promise: new Promise((given) => (resolve = given)), resolve };
}

const undated = (headers) => Object.entries(headers).map(([name, value]) => (name === 'date' ? name : [name, value]));

/** Each gives a function that runs a program on a new response, after `prepare`. */
const targets = {
  async real(protocol) {
    const client = await serve(protocol);
    return async ({ method, calls }, prepare) => {
      const { res, stream, response } = await arrive(client, { method });
      stream.end();
      const closed = new Promise((resolve) => res.on('close', resolve));
      const got = whole(response).catch((error) => ({ error: error.code }));
      prepare(res);
      const writer = await run(res, calls, protocol);
      if (writer.stuck) return (res.destroy(new Error('stuck')), { writer });
      const [{ status, statusMessage, headers = {}, body, trailers = {}, error }] = await Promise.all([got, closed]);
      await turns(1);
      const head = { status, statusMessage, headers: undated(headers), trailers: Object.entries(trailers), error };
      return { writer, client: head, body };
    };
  },
  'HTTP/1': () => targets.real('HTTP/1'),
  'HTTP/2': () => targets.real('HTTP/2'),
  'light-my-request': () => async (program, prepare) => {
    let running;
    const handler = (_, res) => {
      prepare(res);
      running = run(res, program.calls, 'light-my-request');
    };
    const { statusCode, headers, rawPayload, trailers } = await inject(handler, { method: program.method, url: '/' });
    const writer = await running;
    await turns(2);
    return { writer, client: { statusCode, headers: undated(headers), trailers }, body: rawPayload };
  },
  'node-mocks-http': () => async (program, prepare) => {
    const res = mocks.createResponse({ eventEmitter: EventEmitter });
    prepare(res);
    const [, writer] = await Promise.all([once(res, 'finish'), run(res, program.calls, 'node-mocks-http')]);
    await turns(1);
    return { writer, client: { data: res._getData(), buffer: brief(res._getBuffer()), status: res._getStatusCode() } };
  },
};

const variants = {
  'a tap': (res) => tapResponse(res),
  'a rewrite that changes nothing': (res) => rewriteResponse(res, (body) => body),
  'an async rewrite that changes nothing': (res) => rewriteResponse(res, () => turns(1)),
  'a rewrite that is declined': (res) => rewriteResponse(res, () => 'no', { when: () => false }),
  'a rewrite that passes its limit': (res) => rewriteResponse(res, () => undefined, { limit: 8 }),
  'two rewrites around a tap': (res) => {
    rewriteResponse(res, () => undefined);
    const tap = tapResponse(res);
    rewriteResponse(res, () => undefined);
    return tap;
  },
};

describe.each(['HTTP/1', 'HTTP/2', 'light-my-request', 'node-mocks-http'])('a response on %s', (target) => {
  test('behaves the same with a tap, or a rewrite that changes nothing', async () => {
    // HTTP/2 warns of status messages.
    const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    const exchange = await targets[target]();
    const comparable = ({ writer, client, body }) => {
      return { ...writer, callbacks: writer.callbacks.toSorted(), client, body: body && brief(body) };
    };
    let compared = 0;
    for (let seed = 0; seed < seedCount(40); seed++) {
      const program = programFor(seed, target);
      // Some releases of Node send early hints in the middle of a body, which breaks the connection.
      if (target === 'HTTP/1')
        program.calls = program.calls.filter(([name], i) => name !== 'writeEarlyHints' || i === 0);
      if (!target.startsWith('HTTP')) program.calls = program.calls.filter(suitsTestTools(target));
      const expected = await exchange(program, () => {});
      if (expected.writer.stuck) continue;
      compared++;
      for (const [name, prepare] of Object.entries(variants)) {
        let tap;
        const got = await exchange(program, (res) => (tap = prepare(res)));
        const label = `seed ${seed}, ${name}: ${JSON.stringify(program, (_, v) => (v?.type === 'Buffer' ? 'bytes' : v))}`;
        expect(comparable(got), label).toEqual(comparable(expected));
        if (tap === undefined || got.body === undefined) continue;
        const { body, truncated } = await tap;
        expect([brief(body), truncated], label).toEqual([brief(got.body), false]);
      }
    }
    expect(compared).toBeGreaterThan(seedCount(40) / 2);
  });
});

/** The tools report the status that `res` has when it really finishes, so they are given none after `end`. */
function suitsTestTools(target) {
  let ended = false;
  return ([name, chunk, ...rest]) => {
    // The mock takes a list of headers for a status message.
    if (target === 'node-mocks-http' && name === 'writeHead' && rest.some(Array.isArray)) return false;
    if (ended) return name === 'end' || (target === 'light-my-request' && name !== '=');
    ended = name === 'end' && (chunk !== 42 || target === 'node-mocks-http');
    return true;
  };
}
