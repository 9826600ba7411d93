// The one door to the addon. The headers in native/ hold each function's contract. A negative result is an error, as a
// libuv code for `systemError`.
import { loadAddon } from './load.js';

/** Stands for `EAGAIN`. */
export const NOTHING_YET = -100_000;

/** The flags that `inspect` gives; see native/socket.h. */
export const Condition = { readable: 1, hungUp: 2, failed: 4, hidden: 8 } as const;

/** The flags that `watch` gives; see native/waiter.h. */
export const WatchFlags = { cannotTell: 1, looksFull: 2, full: 4, mustPoll: 8, endHidden: 16 } as const;

export interface NativeWaiter {
  watch(socket: number, token: number, queued: number, wanted: number): number;
  unwatch(socket: number, token: number): void;
  keepAlive(keep: boolean): void;
}

export interface Binding {
  locate(fd: number, isTcp: boolean, handle: object): number;
  peek(socket: number, target: Uint8Array): number;
  peekRange(socket: number, target: Uint8Array, start: number, end: number, known: number): number;
  receive(socket: number, target: Uint8Array, length: number): number;
  queued(socket: number): number;
  inspect(socket: number): number;
  takeError(socket: number): number;
  openWaiter(onWake: (token: number) => void): NativeWaiter | number;
}

/** Whether the addon is in use. Where it is not, `reason` says why and what to do about it. */
export type AddonStatus = { loaded: true } | { loaded: false; reason: string };

let loaded: Binding | string | undefined;

function load(): Binding | string {
  return (loaded ??= loadAddon() as Binding | string);
}

/** The addon, loaded on first use, or `undefined` where it cannot be. */
export function binding(): Binding | undefined {
  const addon = load();
  return typeof addon === 'string' ? undefined : addon;
}

/** Loads the addon if that has not been tried, and says whether it is in use. Never throws. */
export function addonStatus(): AddonStatus {
  const addon = load();
  return typeof addon === 'string' ? { loaded: false, reason: addon } : { loaded: true };
}
