import type { AsyncResource } from 'node:async_hooks';
import { spliceBinding, type NativeSplicer, type Side } from '../addon/splice.js';
import { builtin } from '../core/builtin.js';

export type OnReport = (side: Side, report: number, errno: number) => void;

const listeners = new Map<number, OnReport>();
let splicer: NativeSplicer | undefined;
let nextToken = 0;
let keepingAlive = 0;
const NOT_TRACKED = { requireManualDestroy: true };

function openSplicer(): NativeSplicer | undefined {
  const opened = spliceBinding()?.openSplicer((token, ...report) => listeners.get(token)?.(...report));
  return typeof opened === 'number' ? undefined : opened;
}

/** Two descriptors that the addon moves bytes between. Every member is safe to use after `close()`. */
export class Link {
  readonly #splicer: NativeSplicer;
  readonly #token: number;
  /** The splicer's own async context is that of the first relay, which was on some other connection. */
  readonly #context: AsyncResource = new (builtin('node:async_hooks').AsyncResource)('sockpeek:relay', NOT_TRACKED);
  #totals: readonly [number, number] | undefined;
  #keepsAlive = false;

  private constructor(splicer: NativeSplicer, token: number, onReport: OnReport) {
    this.#splicer = splicer;
    this.#token = token;
    listeners.set(token, (...report) => this.#context.runInAsyncScope(onReport, undefined, ...report));
  }

  /** Gives `undefined` if the system refuses, as it does when it is out of descriptors. The next call tries again. */
  static open(first: number, second: number, onReport: OnReport): Link | undefined {
    const token = nextToken++;
    splicer ??= openSplicer();
    if (splicer === undefined || splicer.link(token, first, second) < 0) return undefined;
    return new Link(splicer, token, onReport);
  }

  start(side: Side): void {
    this.#splicer.start(this.#token, side);
  }

  moved(side: Side): number {
    return this.#totals?.[side] ?? this.#splicer.moved(this.#token, side);
  }

  keepAlive(keep: boolean): void {
    if (keep === this.#keepsAlive || this.#totals !== undefined) return;
    this.#keepsAlive = keep;
    keepingAlive += keep ? 1 : -1;
    this.#splicer.keepAlive(keepingAlive > 0);
  }

  close(): void {
    if (this.#totals !== undefined) return;
    this.keepAlive(false);
    this.#totals = [this.moved(0), this.moved(1)];
    this.#splicer.unlink(this.#token);
    listeners.delete(this.#token);
    this.#context.emitDestroy();
  }
}
