import type { Socket } from 'node:net';
import { binding } from '../addon/binding.js';
import { nodeHandleOf, pauseReading, socketsAreUnderstood, type NodeHandle } from './socket.js';
import { stateOf } from './stream.js';
import { kernelHandleOf } from './handle.js';

export interface Claimant {
  /** Called just before the descriptor is closed, while its number is still this socket's. */
  onClosing(): void;
  onRefChange(): void;
  /** The bytes read and written behind Node's back, for `socket.bytesRead` and `socket.bytesWritten`. */
  read(): number;
  written(): number;
}

function watch(handle: NodeHandle, name: 'close' | 'reset' | 'ref' | 'unref', before?: () => void, after?: () => void) {
  const original = handle[name] as ((...args: unknown[]) => unknown) | undefined;
  if (original === undefined) return;
  handle[name] = (...args: unknown[]) => {
    before?.();
    const result = original.apply(handle, args);
    after?.();
    return result;
  };
}

/** The descriptor of a plain, connected POSIX socket. It is negative for any other. */
export function descriptorToTakeOver(socket: Socket): number {
  const transport = kernelHandleOf(socket);
  if (transport !== undefined) return transport.descriptor;
  // A socket has no transport once Node has seen its end, but it can still be written to.
  const handle = nodeHandleOf(socket);
  if (handle === undefined || !stateOf(socket).ended || !socketsAreUnderstood()) return -1;
  return binding()?.locate(handle.fd, false, handle) ?? -1;
}

/**
 * Takes the reading of a socket from Node for good. It must have a `descriptorToTakeOver`. Unlike a hold on its transport,
 * a claim is not displaced by a later peek, so the claimant always hears of the close.
 */
export function claim(socket: Socket, claimant: Claimant): void {
  const handle = nodeHandleOf(socket)!;
  pauseReading(socket);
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
