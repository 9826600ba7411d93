// HTTP/2 streams, which Node ends as if they were whole when they are cut.
import { once } from 'node:events';
import http2 from 'node:http2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { discard, peek, peekUntil, PooledBuffer, Reader, Replay, sniff, tee } from '../../lib/index.js';
import { collect } from '../support/libraries.js';
import { listen, until, write } from '../support/sockets.js';
import { coded, pattern } from '../support/sources.js';

const ignore = () => {};

/** `stream` is the one to look at, and `peer` is the other end of it. */
async function open(kind) {
  const server = http2.createServer();
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  const session = http2.connect(`http://127.0.0.1:${(await listen(server)).port}`).on('error', ignore);
  onTestFinished(() => session.destroy());
  const client = session.request({ ':method': kind === 'a response' ? 'GET' : 'POST' }).on('error', ignore);
  const [accepted] = await once(server, kind === 'a request' ? 'request' : 'stream');
  accepted.on('error', ignore);
  const drop = () => sockets[0].destroy();
  if (kind !== 'a response') return { stream: accepted, peer: client, drop };
  accepted.respond();
  return { stream: client, peer: accepted, drop };
}

const cuts = Object.entries({
  'loses its connection': ({ drop }) => drop(),
  'is reset with an error': ({ peer }) => peer.destroy(new Error('Broken')),
});

const peeks = Object.entries({
  peek: (stream) => peek(stream, 100),
  discard: (stream) => discard(stream, 100),
  peekUntil: (stream) => peekUntil(stream, '\n'),
  sniff: (stream) => sniff(stream),
});

const readers = Object.entries({
  Reader: (stream) => new Reader(stream).readAll(),
  Replay: (stream) => new Replay(stream).reader().readAll(),
  tee: (stream) => collect(tee(stream, ignore)),
  async PooledBuffer(stream) {
    const buffer = new PooledBuffer();
    await buffer.readFrom(stream);
    return buffer.read();
  },
});

const isCut = { code: expect.stringMatching(/^ERR_(SOCKPEEK_(CLOSED|UNEXPECTED_EOF)|HTTP2_STREAM_ERROR)$/) };

describe.for(['a response', 'a request', "a server's stream"])('%s', (kind) => {
  test.for(readers)('is peeked at past its window, and then read by %s', async ([, read]) => {
    const { stream, peer } = await open(kind);
    const bytes = pattern(300_000);
    peer.end(bytes);
    expect((await peek(stream, 400_000)).equals(bytes)).toBe(true);
    expect((await read(stream)).equals(bytes)).toBe(true);
  });

  describe.for(cuts)('that %s', ([, cutOff]) => {
    test.for(peeks)("fails a waiting %s, and gives a 'data' listener the bytes that came", async ([, call]) => {
      const pair = await open(kind);
      const seen = [];
      const called = call(pair.stream.on('data', (chunk) => seen.push(chunk)));
      pair.peer.write('GET');
      await until(() => pair.stream.readableLength === 3);
      cutOff(pair);
      await expect(called).rejects.toMatchObject(isCut);
      await until(() => seen.join('') === 'GET');
    });

    test('gives a later peek the bytes that came, and no clean end', async () => {
      const pair = await open(kind);
      pair.peer.write('GET');
      await peek(pair.stream, 3);
      pair.stream.pause();
      cutOff(pair);
      await expect(peek(pair.stream, 4)).rejects.toMatchObject(isCut);
      await expect(peek(pair.stream, 4)).rejects.toMatchObject(isCut);
      expect(`${await peek(pair.stream, 3)}`).toBe('GET');
    });

    test.for(readers)('fails %s', async ([, read]) => {
      const pair = await open(kind);
      const failed = expect(read(pair.stream)).rejects.toMatchObject(isCut);
      await write(pair.peer, 'part');
      cutOff(pair);
      await failed;
    });
  });
});

test('a response that is destroyed on this side is not read as if it were whole', async () => {
  const { stream, peer } = await open('a response');
  const reader = new Reader(stream);
  peer.write('part');
  await reader.peek(4);
  stream.destroy();
  await expect(reader.readAll()).rejects.toMatchObject(coded('UNEXPECTED_EOF'));
});

test.for([
  ['writeTo', (bytes, sink) => new Reader(bytes).writeTo(sink).then(() => sink.end())],
  ['tee', (bytes, sink) => collect(tee(bytes, sink))],
])('%s sends every byte to a stream, and fails if that is cut', async ([, send]) => {
  const bytes = pattern(300_000);
  const whole = await open('a response');
  const [received] = await Promise.all([collect(whole.stream), send(bytes, whole.peer)]);
  expect(received.equals(bytes)).toBe(true);

  const { stream, peer } = await open('a response');
  const failed = expect(send(bytes, peer)).rejects.toMatchObject({ code: expect.any(String) });
  await once(stream, 'readable');
  stream.close(http2.constants.NGHTTP2_CANCEL);
  await failed;
});
