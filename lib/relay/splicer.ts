// This thread's one native splicer, opened on first use.
import type { AsyncResource } from 'node:async_hooks';
import { Report, spliceBinding, type NativeSplicer, type Side } from '../addon/splice.js';
import { builtin } from '../core/builtin.js';

export interface ReportListener {
  onReport(side: Side, report: number, errno: number): void;
}

const NOT_TRACKED = { requireManualDestroy: true };
const subscriptions = new Map<number, Subscription>();
let opened: NativeSplicer | undefined;
let Context: typeof AsyncResource | undefined;
let nextToken = 0;
let referencedCount = 0;

/** Gives an error if the system refuses, as it does when it is out of descriptors. The next call tries again. */
export function openSplicer(): NativeSplicer | number {
  if (opened !== undefined) return opened;
  const result = spliceBinding()!.openSplicer(onReport);
  return typeof result === 'number' ? result : (opened = result);
}

function onReport(token: number, side: Side, report: number, errno: number): void {
  Subscription.dispatch(token, side, report, errno);
  if (report !== Report.finished) return;
  for (let next; (next = opened!.takeFinished()) >= 0;) Subscription.dispatch(next, side, report, errno);
}

/** Receives the splicer's reports under one token. A token is never used twice, unlike a descriptor's number. */
export class Subscription {
  readonly splicer: NativeSplicer;
  readonly token = nextToken++;
  readonly #listener: ReportListener;
  /** The splicer's own async context is that of the first relay, which was on some other connection. */
  readonly #context = new (Context ??= builtin('node:async_hooks').AsyncResource)('sockpeek:relay', NOT_TRACKED);
  #state: 'unreferenced' | 'referenced' | 'closed' = 'unreferenced';

  constructor(splicer: NativeSplicer, listener: ReportListener) {
    this.splicer = splicer;
    this.#listener = listener;
    subscriptions.set(this.token, this);
  }

  static dispatch(token: number, side: Side, report: number, errno: number): void {
    const subscription = subscriptions.get(token);
    if (subscription === undefined) return;
    const listener = subscription.#listener;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- the next argument is its `this`
    subscription.#context.runInAsyncScope(listener.onReport, listener, side, report, errno);
  }

  get closed(): boolean {
    return this.#state === 'closed';
  }

  /** Whether to keep the process alive. */
  setReferenced(referenced: boolean): void {
    if (this.#state !== (referenced ? 'unreferenced' : 'referenced')) return;
    this.#state = referenced ? 'referenced' : 'unreferenced';
    referencedCount += referenced ? 1 : -1;
    if (referencedCount === (referenced ? 1 : 0)) this.splicer.keepAlive(referenced);
  }

  close(): void {
    this.setReferenced(false);
    this.#state = 'closed';
    if (subscriptions.delete(this.token)) this.#context.emitDestroy();
  }
}
