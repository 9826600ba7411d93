// Every state of a stream, crossed with every call.
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { available, discard, peek, peekInto, peekSync, peekUntil, probe, unread } from '../../lib/index.js';
import { addonExpected } from '../support/addon.js';
import { readToEnd, socketPair, turns, until } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';
import { text } from './support.js';

const sources = {
  socket: () => socketPair({ pauseOnConnect: false }),
  'TLS socket': () => tlsPair(),
  stream: async () => {
    const stream = new PassThrough();
    return { socket: stream, peer: stream };
  },
};

// Each state sets the stream up, and gives a function that finishes reading it.
const liveStates = {
  untouched: (socket) => () => readToEnd(socket),
  paused: (socket) => (socket.pause(), () => readToEnd(socket)),
  flowing: (socket) => {
    const all = readToEnd(socket);
    return () => all;
  },
  piped: (socket) => {
    const sink = socket.pipe(new PassThrough());
    return () => readToEnd(sink);
  },
  iterated: (socket) => {
    const chunks = socket.toArray();
    return async () => Buffer.concat(await chunks);
  },
};

// Each call, what it gives for 'abcd', what it gives at the end, and what a reader gets afterwards.
const waitingCalls = {
  peek: [(source) => text(peek(source, 4)), 'abcd', '', 'abcdef'],
  peekInto: [(source) => peekInto(source, new Uint8Array(4)), 4, 0, 'abcdef'],
  peekUntil: [(source) => text(peekUntil(source, 'd')).catch(endAs('EOF')), 'abcd', 'EOF', 'abcdef'],
  discard: [(source) => discard(source, 4), 4, 0, 'ef'],
};

const instantCalls = {
  peekSync: [(socket) => peekSync(socket, new Uint8Array(4)), null, 0, 'abcd'],
  available: [available, 0, 0, 'abcd'],
  probe: [(socket) => probe(socket) === 'closed', false, true, 'abcd'],
  unread: [(socket) => unread(socket, Buffer.from('>')), undefined, 'ERR_SOCKPEEK_CLOSED', '>abcd'],
};

function endAs(value) {
  return (error) => (error.code === 'ERR_SOCKPEEK_UNEXPECTED_EOF' ? value : Promise.reject(error));
}

function snapshot(stream) {
  return {
    flowing: stream.readableFlowing,
    paused: stream.isPaused(),
    highWaterMark: stream.readableHighWaterMark,
    listeners: Object.fromEntries(stream.eventNames().map((name) => [name, stream.listenerCount(name)])),
    own: ['read', 'push', 'unshift', 'destroy'].filter((name) => Object.hasOwn(stream, name)),
  };
}

/** Records events without listening for them, since a listener would change the stream's state. */
function record(stream) {
  const events = [];
  const { emit } = stream;
  stream.emit = (name, ...args) => {
    if (['data', 'end', 'pause', 'resume'].includes(name)) events.push(name);
    return emit.call(stream, name, ...args);
  };
  return events;
}

async function prepare(source, state) {
  const { socket, peer } = await sources[source]();
  const finish = liveStates[state](socket);
  await turns();
  return { socket, peer, finish, before: snapshot(socket), events: record(socket) };
}

describe.for(Object.keys(sources))('on a %s', (source) => {
  const instant = source !== 'stream' && addonExpected ? Object.keys(instantCalls) : ['unread'];

  describe.for(Object.keys(liveStates))('that is %s', (state) => {
    test.for(Object.keys(waitingCalls))('%s is invisible', async (name) => {
      const [call, result, , rest] = waitingCalls[name];
      const { socket, peer, finish, before, events } = await prepare(source, state);
      const called = call(socket);
      peer.write('ab');
      await turns();
      expect(events).toEqual([]);
      peer.write('cd');
      expect(await called).toBe(result);
      expect(events).toEqual([]);
      await turns();
      expect(snapshot(socket)).toEqual(before);
      if (before.flowing !== true && state !== 'iterated') expect(socket.readableDidRead).toBe(false);
      peer.end('ef');
      expect(await text(finish())).toBe(rest);
    });

    test.for(instant)('%s is invisible', async (name) => {
      const [call, result, , rest] = instantCalls[name];
      const { socket, peer, finish, before, events } = await prepare(source, state);
      expect(call(socket)).toBe(result);
      expect([events, snapshot(socket)]).toEqual([[], before]);
      peer.end('abcd');
      expect(await text(finish())).toBe(rest);
    });
  });

  describe.for([...Object.keys(waitingCalls), ...instant])('%s', (name) => {
    const [call, , atEnd] = waitingCalls[name] ?? instantCalls[name];
    const outcome = (socket) => (async () => call(socket))().catch((error) => error.code);

    test('answers at once, and is invisible, after the end', async () => {
      const { socket, peer } = await sources[source]();
      peer.end();
      await readToEnd(socket);
      await turns();
      const [before, events] = [snapshot(socket), record(socket)];
      expect(await outcome(socket)).toBe(atEnd);
      await turns();
      expect([events, snapshot(socket)]).toEqual([[], before]);
    });

    test('answers at once, and is invisible, after an error', async () => {
      const { socket } = await sources[source]();
      await once(socket.destroy(Object.assign(new Error('broken'), { code: 'BROKEN' })), 'error');
      await turns();
      const [before, events] = [snapshot(socket), record(socket)];
      expect(await outcome(socket)).toBe(name in waitingCalls || name === 'peekSync' ? 'BROKEN' : atEnd);
      await turns();
      expect([events, snapshot(socket)]).toEqual([[], before]);
    });
  });

  test('a reader that starts during a peek gets every byte, after the peek', async () => {
    const { socket, peer } = await sources[source]();
    const peeked = peek(socket, 4);
    const all = readToEnd(socket);
    peer.write('ab');
    await turns();
    peer.end('cd');
    expect([await text(peeked), await text(all)]).toEqual(['abcd', 'abcd']);
  });

  test('a pause during a peek holds afterwards', async () => {
    const { socket, peer, events } = await prepare(source, 'flowing');
    const peeked = peek(socket, 2);
    socket.pause();
    peer.write('ab');
    await peeked;
    await turns();
    expect(events).toEqual(['pause']);
    peer.end();
    socket.resume();
  });

  test('a flowing stream shows the same bytes to one peek after another', async () => {
    const { socket, peer, finish } = await prepare(source, 'flowing');
    const first = peek(socket, 2);
    peer.write('abcd');
    expect([await text(first), await text(peek(socket, 4))]).toEqual(['ab', 'abcd']);
    peer.end();
    expect(await text(finish())).toBe('abcd');
  });
});

test.for(['a paused socket', 'a stream'])(
  "a peek that finds %s empty and ended leaves 'end' to a reader",
  async (kind) => {
    const { socket, peer } = kind === 'a stream' ? await sources.stream() : await socketPair();
    const peeked = peek(socket, 1);
    peer.end();
    expect(await peeked).toHaveLength(0);
    await turns();
    expect(socket.readableEnded).toBe(false);
    expect(await readToEnd(socket)).toHaveLength(0);
  },
);

test.for(['socket', 'TLS socket'])('a %s that Node was reading still notices the end by itself', async (source) => {
  const { socket, peer } = await sources[source]();
  await turns();
  const peeked = peek(socket, 1);
  peer.end();
  expect(await peeked).toHaveLength(0);
  await until(() => socket.readableEnded);
});
