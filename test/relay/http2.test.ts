// HTTP/2 CONNECT tunnels, from both ends of the stream.
import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { listen, owned, readToEnd, socketPair, until } from '../support/sockets.js';
import { digest, flood, MIB, outcome, ping, start } from './support.js';

const { NGHTTP2_CANCEL, NGHTTP2_CONNECT_ERROR } = http2.constants;
const ignore = () => {};

describe.each(["server's", "client's"])('the %s stream', (end) => {
  /** `near` is relayed to a socket. `far` is the other end of the stream, and `peer` the other end of the socket. */
  async function tunnel() {
    const proxy = http2.createServer();
    const connection = owned(net.connect({ ...(await listen(proxy)), noDelay: true }));
    const session = owned(http2.connect('http://127.0.0.1', { createConnection: () => connection })).on(
      'error',
      ignore,
    );
    const request = session.request({ ':method': 'CONNECT', ':authority': 'up:1' }).on('error', ignore);
    const [[accepted], { socket, peer }] = await Promise.all([once(proxy, 'stream'), socketPair()]);
    accepted.on('error', ignore).respond();
    const [near, far] = end === "server's" ? [accepted, request] : [request, accepted];
    const done = start(near, socket);
    await ping(far, peer);
    await ping(peer, far);
    return { connection, near, far, peer, done };
  }

  // The last two fill the flow-control window exactly, and overfill it.
  describe.each([0, 10, 65_531, 400_000])('with %i more bytes each way', (size) => {
    const sent = flood.subarray(0, size);

    test.for(['the stream', 'the socket'])('ends cleanly when %s ends first', async (which) => {
      const { near, far, peer, done } = await tunnel();
      const [first, second] = which === 'the stream' ? [far, peer] : [peer, far];
      first.end(sent);
      expect(digest(await readToEnd(second))).toBe(digest(sent));
      second.end(sent);
      expect(digest(await readToEnd(first))).toBe(digest(sent));
      expect(await done).toEqual({ aToB: size + 4, bToA: size + 4 });
      expect([near.destroyed, near.errored, far.aborted, far.rstCode]).toEqual([true, null, false, 0]);
    });
  });

  test.for([
    ['its connection is lost', ({ connection }) => connection.destroy()],
    ['its connection is reset', ({ connection }) => connection.resetAndDestroy()],
    ['the caller destroys it', ({ near }) => near.destroy()],
    ['the caller closes it with a code', ({ near }) => near.close(NGHTTP2_CONNECT_ERROR)],
    ['its peer destroys it with an error', ({ far }) => far.destroy(new Error('broken'))],
  ])('does not end cleanly when %s', async ([, cut]) => {
    const parts = await tunnel();
    const seen = outcome(parts.peer);
    cut(parts);
    expect((await seen).how).toBe('ECONNRESET');
    await expect(parts.done).rejects.toThrow();
  });

  describe.each([
    ['destroys', (far) => far.destroy()],
    ['cancels', (far) => far.close(NGHTTP2_CANCEL)],
  ])('whose peer %s it', (_, cut) => {
    test('fails although the socket then ends', async () => {
      const { near, far, peer, done } = await tunnel();
      cut(far);
      await until(() => near.closed);
      peer.end();
      await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
    });

    test('fails if the last bytes for it were still waiting', async () => {
      const { near, far, peer, done } = await tunnel();
      far.end().pause();
      await readToEnd(peer);
      peer.end(flood.subarray(0, MIB));
      await until(() => near.writableLength > 0 && far.readableLength > 0);
      cut(far);
      await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
    });
  });

  test('does not pass a reset with no code on as an end, after the socket has ended', async () => {
    const { far, peer, done } = await tunnel();
    peer.end();
    await readToEnd(far);
    const seen = outcome(peer);
    // More than the window, so that no end can go ahead of the reset.
    far.write(flood.subarray(0, MIB));
    far.destroy();
    await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
    expect((await seen).how).toBe('ECONNRESET');
  });
});
