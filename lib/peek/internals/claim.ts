import type { Socket } from 'node:net';
import { handleOf, park, type Handle } from './socket.js';

export interface Claimant {
  /** Called just before the descriptor is closed, while its number is still this socket's. */
  onClosing(): void;
  onRefChange(): void;
  /** The bytes read and written behind Node's back, for `socket.bytesRead` and `socket.bytesWritten`. */
  read(): number;
  written(): number;
}

function watch(handle: Handle, name: 'close' | 'reset' | 'ref' | 'unref', before?: () => void, after?: () => void) {
  const original = handle[name] as ((...args: unknown[]) => unknown) | undefined;
  if (original === undefined) return;
  handle[name] = (...args: unknown[]) => {
    before?.();
    const result = original.apply(handle, args);
    after?.();
    return result;
  };
}

/**
 * Takes the reading of a socket from Node for good. The socket must have a transport. Unlike a hold on that, a claim is
 * not displaced by a later peek, so the claimant always hears of the close.
 */
export function claim(socket: Socket, claimant: Claimant): void {
  const handle = handleOf(socket)!;
  park(socket);
  handle.readStart = () => 0;
  const onClosing = () => claimant.onClosing();
  const onRefChange = () => claimant.onRefChange();
  watch(handle, 'close', onClosing);
  watch(handle, 'reset', onClosing);
  watch(handle, 'ref', undefined, onRefChange);
  watch(handle, 'unref', undefined, onRefChange);

  const { bytesRead } = handle;
  const bytesWritten = () => Reflect.get(Object.getPrototypeOf(handle) as object, 'bytesWritten', handle) as number;
  Object.defineProperties(handle, {
    bytesRead: { get: () => bytesRead + claimant.read(), configurable: true },
    bytesWritten: { get: () => bytesWritten() + claimant.written(), configurable: true },
  });
}
