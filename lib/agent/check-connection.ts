import type { Socket } from 'node:net';
import { nextTick, setImmediate } from '../core/timers.js';
import { probe } from '../peek/snapshot.js';

/** `destroyed` means by this process, as `agent.destroy()` does. */
export type Verdict = 'usable' | 'stale' | 'destroyed';

/** The first turn may be over before the event loop has polled. The rest allow for records that are still arriving. */
const MAX_TURNS = 4;

/**
 * Finds out whether a kept-alive connection can carry another request, and calls back on a later tick. An HTTP server
 * has nothing to say between requests, so any byte since `bytesRead` makes it stale: it would pass for the next response.
 */
export function checkConnection(socket: Socket, bytesRead: number, onVerdict: (verdict: Verdict) => void): void {
  const wasDestroyed = socket.destroyed;
  let failed = false;
  // Neither the agent nor the request listens at this point.
  const onError = () => void (failed = true);
  socket.on('error', onError);

  const judge = (turn: number): Verdict | undefined => {
    if (failed || wasDestroyed || socket.errored || socket.readableEnded) return 'stale';
    if (socket.destroyed) return 'destroyed';
    if (socket.bytesRead !== bytesRead || socket.readableLength > 0 || !socket.writable) return 'stale';
    const condition = probe(socket);
    if (condition === 'idle') return 'usable';
    // TLS 1.3 encrypts even the type of a record. Only Node can tell a session ticket from an alert or a response, so it
    // is given time to read.
    return condition === 'data' && 'encrypted' in socket && turn < MAX_TURNS ? undefined : 'stale';
  };
  const check = (turn: number) => {
    const verdict = judge(turn);
    if (verdict === undefined) return setImmediate(check, turn + 1);
    if (verdict === 'usable') socket.off('error', onError);
    onVerdict(verdict);
  };
  // As late as can be: the caller may block the event loop after it has made the request.
  nextTick(check, 0);
}
