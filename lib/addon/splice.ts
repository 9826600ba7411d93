// The addon's functions that exist only on Linux. native/splice.h and native/connect.h hold their contracts.
import { binding } from './binding.js';

/** One of a link's two sockets, and also the direction that reads from it. */
export type Side = 0 | 1;

/** What a splicer reports about a side; see native/splice.h. */
export const Report = { ended: 0, readFailed: 1, writeFailed: 2, finished: 3, connectSettled: 4 } as const;

export interface NativeSplicer {
  link(token: number, first: number, second: number): number;
  start(token: number, side: Side): void;
  run(token: number, header?: Uint8Array): void;
  isDrained(token: number, side: Side): 0 | 1;
  takeFinished(): number;
  watchConnect(token: number, socket: number): number;
  unwatchConnect(socket: number): void;
  moved(token: number, side: Side): number;
  unlink(token: number): void;
  keepAlive(keep: boolean): void;
}

export interface SpliceBinding {
  openSplicer(onReport: (token: number, side: Side, report: number, errno: number) => void): NativeSplicer | number;
  undelivered(socket: number): number;
  /** The descriptor that these two give is the addon's, as in descriptors.ts. */
  connectTcp(address: string, port: number): number;
  connectUnix(path: Uint8Array): number;
  connectResult(descriptor: number): number;
}

/** The addon, where it is in use and can splice. */
export function spliceBinding(): SpliceBinding | undefined {
  const addon = binding() as Partial<SpliceBinding> | undefined;
  return addon?.openSplicer === undefined ? undefined : (addon as SpliceBinding);
}
