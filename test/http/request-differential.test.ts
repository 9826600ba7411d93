// Runs seeded handlers on a request with and without a peek. The handler and the client must see the same.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Writable } from 'node:stream';
import inject from 'light-my-request';
import { describe, expect, test } from 'vitest';
import { peek, peekBody, peekUntil } from '../../lib/index.js';
import { turns, until } from '../support/sockets.js';
import { arrive, protocols, seedCount, seeded, serve, whole } from './support.js';

const bodies = [Buffer.alloc(0), Buffer.from('a\nb'), Buffer.concat([Buffer.from('a\n'), randomBytes(200_000)])];

const ignore = () => {};

const peeks = {
  peekBody: (req) => peekBody(req),
  'peekBody over its limit': (req) => peekBody(req, { limit: 2 }).catch(ignore),
  'two peekBody calls': (req) => Promise.all([peekBody(req), peekBody(req)]),
  'peekBody that is aborted': (req) => {
    const controller = new AbortController();
    const peeked = peekBody(req, { signal: controller.signal }).catch(ignore);
    controller.abort();
    return peeked;
  },
  peek: (req) => peek(req, 2),
  peekUntil: (req) => peekUntil(req, '\n').catch(ignore),
};

// What a handler can do that reads nothing. Each can be followed by any reader.
const preludes = {
  nothing: ignore,
  pause: (req) => req.pause(),
  'read nothing': (req) => req.read(0),
  'wait a turn': () => turns(1),
};

// Each reads to the end, and adds what it gets to `chunks`.
const readers = {
  "'data'": (req, chunks) => once(req.on('data', (chunk) => chunks.push(chunk)).resume(), 'end'),
  "'data' with pauses": (req, chunks) => {
    req.on('data', (chunk) => (chunks.push(chunk), req.pause(), setImmediate(() => req.resume())));
    return once(req.resume(), 'end');
  },
  "'readable'": (req, chunks) => {
    req.on('readable', () => {
      for (let chunk; (chunk = req.read()) !== null;) chunks.push(chunk);
    });
    return once(req, 'end');
  },
  'read(1000)': (req, chunks) => {
    req.on('readable', () => {
      for (let chunk; (chunk = req.read(1000)) !== null;) chunks.push(chunk);
    });
    return once(req, 'end');
  },
  'for await': async (req, chunks) => {
    for await (const chunk of req) chunks.push(chunk);
  },
  pipe: (req, chunks) => {
    const sink = new Writable({
      highWaterMark: 1,
      write: (chunk, _, done) => (chunks.push(chunk), setImmediate(done)),
    });
    return once(req.pipe(sink), 'finish');
  },
};

function programFor(seed) {
  const { below, pick } = seeded(seed);
  return {
    size: pick(bodies).length,
    declared: below(2) === 0,
    prelude: pick(Object.keys(preludes)),
    peek: pick(Object.keys(peeks)),
    awaited: below(3) > 0,
    reader: pick(Object.keys(readers)),
    answer: pick(['after reading', 'after reading', 'as reading starts']),
  };
}

async function handle(req, res, program, look) {
  const seen = { events: [] };
  for (const name of ['end', 'aborted', 'error']) req.on(name, () => seen.events.push(name));
  await preludes[program.prelude](req);
  const peeked = look(req);
  if (program.awaited) await peeked;
  const { readableFlowing, readableDidRead, destroyed } = req;
  // Without a peek, whether an empty body has ended by now depends on when its packets came.
  if (program.size > 0) seen.before = { readableFlowing, readableDidRead, destroyed, paused: req.isPaused() };
  // Node itself never restarts an HTTP/2 request that was paused before its first read, except in `resume()`.
  if (program.prelude === 'pause' && !program.reader.startsWith("'data'")) req.stream?.resume();
  const chunks = [];
  const read = req.readableEnded || readers[program.reader](req, chunks);
  if (program.answer === 'as reading starts') {
    await until(() => chunks.length > 0 || req.readableEnded);
    res.end('done');
  }
  await Promise.all([read, peeked]);
  res.end(res.writableEnded ? undefined : 'done');
  const isWhole = Buffer.concat(chunks).equals(bodyOf(program));
  return { ...seen, isWhole, ended: req.readableEnded, length: req.headers['content-length'] };
}

const bodyOf = ({ size }) => bodies.find((body) => body.length === size);

async function overSocket(protocol) {
  let onRequest;
  const { open } = await serve(protocol, (req, res) => onRequest(req, res));
  return async (program, look) => {
    const handled = new Promise((resolve) => (onRequest = (req, res) => resolve(handle(req, res, program, look))));
    const { stream, response } = open({ headers: program.declared ? { 'content-length': program.size } : {} });
    stream.write(bodyOf(program));
    stream.end();
    const [handler, { text }] = await Promise.all([handled, whole(response)]);
    return { handler, text };
  };
}

const injected = async (program, look) => {
  let handled;
  const handler = (req, res) => void (handled = handle(req, res, program, look));
  const { body } = await inject(handler, { method: 'POST', url: '/', payload: bodyOf(program) });
  return { handler: await handled, text: body };
};

test.each([...protocols, 'light-my-request'])('a request on %s is read the same with a peek', async (target) => {
  const exchange = target === 'light-my-request' ? injected : await overSocket(target);
  for (let seed = 0; seed < seedCount(60); seed++) {
    const program = programFor(seed);
    const expected = await exchange(program, ignore);
    expect(expected.handler.isWhole).toBe(true);
    expect(await exchange(program, peeks[program.peek]), `seed ${seed}: ${JSON.stringify(program)}`).toEqual(expected);
  }
});

describe.each(protocols)('a request on %s that is answered and not read', (protocol) => {
  const body = bodies[2];
  // What the handler does before the peek, and after it.
  const handlers = {
    untouched: [ignore, ignore],
    paused: [(req) => req.pause(), ignore],
    'paused after the peek': [ignore, (req) => req.pause()],
    "paused with a 'data' listener": [(req, listener) => req.pause().on('data', listener), ignore],
    "given a 'data' listener and paused after the peek": [ignore, (req, listener) => req.pause().on('data', listener)],
    'paused as soon as it flowed': [(req, listener) => req.on('data', listener).pause(), ignore],
  };

  /** Whether the body is thrown away, or is kept for a reader that comes after the response. */
  async function outcome([before, after], look) {
    const client = await serve(protocol);
    const { req, res, stream, response } = await arrive(client, { headers: { 'content-length': body.length } });
    let heard = 0;
    const listener = (chunk) => (heard += chunk.length);
    before(req, listener);
    await turns(1);
    stream.end(body);
    await look(req);
    after(req, listener);
    res.end('done');
    await response.then(({ source }) => once(source.resume(), 'end'));
    await turns();
    if (req.readableFlowing === false) {
      if (req.listenerCount('data') === 0) req.on('data', listener);
      await once(req.resume(), 'end');
    }
    const next = client.send();
    (await once(client.server, 'request'))[1].end('next');
    return { heard, next: (await next).text };
  }

  test.each(Object.keys(handlers))('is drained or kept as it is without a peek, if it was %s', async (name) => {
    const expected = await outcome(handlers[name], ignore);
    expect(expected.next).toBe('next');
    for (const look of [peeks.peek, peeks.peekBody]) expect(await outcome(handlers[name], look)).toEqual(expected);
  });
});
