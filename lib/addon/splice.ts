// The addon's functions that exist only on Linux. native/splice.h holds each one's contract.
import { binding } from './binding.js';

/** One of a link's two sockets, and also the direction that reads from it. */
export type Side = 0 | 1;

/** What a splicer reports about a side; see native/splice.h. */
export const Report = { ended: 0, readFailed: 1, writeFailed: 2 } as const;

export interface NativeSplicer {
  link(token: number, first: number, second: number): number;
  start(token: number, side: Side): void;
  moved(token: number, side: Side): number;
  unlink(token: number): void;
  keepAlive(keep: boolean): void;
}

export interface SpliceBinding {
  openSplicer(onReport: (token: number, side: Side, report: number, errno: number) => void): NativeSplicer | number;
  undelivered(socket: number): number;
}

/** The addon, where it is in use and can splice. */
export function spliceBinding(): SpliceBinding | undefined {
  const addon = binding();
  return addon !== undefined && 'openSplicer' in addon ? (addon as unknown as SpliceBinding) : undefined;
}
