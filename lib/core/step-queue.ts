// The call queue, for calls that are plain functions and fetch their own bytes.
import { Call, CallQueue, type QueueDriver, type WAIT } from './call-queue.js';
import type { WaitOptions } from './deadline.js';

/** Gets as far as it can without waiting. It runs again at every wake-up until it returns a result or throws. */
export type Step<T> = () => T | typeof WAIT;

/** Whoever a call was made for. Its calls are also its parent's, and an owner with no parent has all of a queue's. */
export interface Owner {
  readonly parent?: Owner | undefined;
}

interface StepOptions {
  owner?: Owner;
  /** Runs as the call settles, before the next one starts. */
  cleanUp?: () => void;
  /** Says that the step consumes nothing, and gives the count of bytes that it is waiting for. */
  need?: () => number;
}

class StepCall<T> extends Call<T> {
  readonly step: Step<T>;
  readonly options: StepOptions;
  /** Whether it is among its owners' calls. One that is first from the start is not: it is found there. */
  isIndexed = false;

  constructor(step: Step<T>, options: StepOptions) {
    super(0);
    this.step = step;
    this.options = options;
  }

  override get consumes(): boolean {
    return this.options.need === undefined;
  }

  override dispose(): void {
    if (this.isIndexed) for (const owner of this.owners()) callsOf(owner).delete(this);
    this.options.cleanUp?.();
  }

  /** Those of its owners that have only some of the queue's calls. */
  owners(): Owner[] {
    const owners = [];
    for (let { owner } = this.options; owner?.parent !== undefined; owner = owner.parent) owners.push(owner);
    return owners;
  }
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as for AnyCall
type AnyStepCall = StepCall<any>;

/** Lets an owner withdraw its calls without a look at everyone else's. */
const owned = new WeakMap<Owner, Set<AnyStepCall>>();

function callsOf(owner: Owner): Set<AnyStepCall> {
  let calls = owned.get(owner);
  if (calls === undefined) owned.set(owner, (calls = new Set()));
  return calls;
}

function runStep(call: AnyStepCall): unknown {
  const result: unknown = call.step();
  if (call.options.need !== undefined) call.need = call.options.need();
  return result;
}

export class StepQueue extends CallQueue<AnyStepCall> implements QueueDriver {
  readonly #arrived: { readonly length: number } | undefined;
  #state: 'resting' | 'serving' | 'woken while serving' = 'resting';

  /** `arrived` is where steps gather the bytes that a `need` counts. */
  constructor(arrived?: { readonly length: number }) {
    super();
    this.#arrived = arrived;
  }

  /** Runs a step at once if it is its turn. `wait` must have passed `checkWaitOptions`. */
  run<T>(step: Step<T>, wait: WaitOptions | undefined, options: StepOptions = {}): Promise<T> {
    const call = new StepCall(step, options);
    const promise = this.#add(call);
    if (call.state === 'ready') this.wake();
    if (!call.settled) this.setDeadline(call, wait, this);
    return promise;
  }

  /** Like `run`, but leaves the first attempt to the next wake-up. */
  runLater<T>(step: Step<T>, wait: WaitOptions | undefined, options: StepOptions = {}): Promise<T> {
    const call = new StepCall(step, options);
    const promise = this.#add(call);
    this.setDeadline(call, wait, this);
    return promise;
  }

  wake(): void {
    if (this.#state !== 'resting') {
      this.#state = 'woken while serving';
      return;
    }
    try {
      while (this.#serveFirst() || (this.#state as string) === 'woken while serving');
    } finally {
      this.#state = 'resting';
    }
  }

  /** Rejects the calls of an owner, or all of them. */
  withdraw(reason: () => Error, owner?: Owner): void {
    const { first } = this;
    if (first === undefined) return;
    let calls = [];
    if (owner?.parent === undefined)
      for (let call: AnyStepCall | undefined = first; call; call = call.next) calls.push(call);
    else calls = first.owners().includes(owner) ? [first, ...callsOf(owner)] : [...callsOf(owner)];
    for (const call of calls) this.reject(call, reason());
    this.wake();
  }

  #add<T>(call: StepCall<T>): Promise<T> {
    call.isIndexed = !this.isEmpty;
    if (call.isIndexed) for (const owner of call.owners()) callsOf(owner).add(call);
    return this.add<T>(call);
  }

  /** Gives true if another call may be first now. */
  #serveFirst(): boolean {
    this.#state = 'serving';
    const { first } = this;
    if (first === undefined) return false;
    if (this.attempt(first, runStep)) return true;
    // It has fetched all that there is, which may be enough for those that look at less.
    if (!first.consumes) this.attemptUpTo(this.#arrived?.length ?? 0, runStep);
    return first.settled;
  }
}
