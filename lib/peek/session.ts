import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { binding } from '../addon/binding.js';
import { Deadline } from '../core/deadline.js';
import { notInKernel, unsupported } from '../core/errors.js';
import { nextTick, setImmediate } from '../core/timers.js';
import { drainIfUnwanted, guardDraining } from './draining.js';
import type { Backend, BackendOwner } from './backend.js';
import { ReadLock, type ReadLockOwner } from '../internals/read-lock.js';
import { bypassesBuffer, nodeHandleOf, isSocket, pauseReading } from '../internals/socket.js';
import { stateOf } from '../internals/stream.js';
import { kernelHandleOf, type SocketHandle, type HandleUser } from '../internals/handle.js';
import { KernelBackend } from './kernel-backend.js';
import { RequestQueue } from './request-queue.js';
import type { PeekOptions, Request } from './request.js';
import { checkSource, failureOf, ignoreError, sentAway, whyNoKernel } from '../internals/source.js';
import { StreamBackend } from './stream-backend.js';
import { counted } from './window.js';

const holds = new WeakMap<Readable, PeekSession>();

const isHeld = (stream: Readable) => holds.has(stream);

function onEvent(this: Readable): void {
  holds.get(this)?.scheduleCheck();
}

function onError(this: Readable, error: unknown): void {
  holds.get(this)?.fail(error);
}

/**
 * Everything that the peek family has going on with one stream. While a call waits, nobody else takes the stream's
 * bytes: Node is kept from reading the socket, and a gate keeps readers from the stream's buffer.
 *
 * After the last call settles the hold lingers until the next `setImmediate`, so that the caller can peek again after
 * its `await` and find the same bytes in the same place.
 */
export class PeekSession implements BackendOwner, ReadLockOwner, HandleUser {
  readonly #stream: Readable;
  readonly #queue = new RequestQueue();
  #handle: SocketHandle | undefined;
  #gate: ReadLock | undefined;
  #feed: Backend | undefined;
  #failure: unknown;
  #listening: 'no' | 'yes' | 'also for connect' = 'no';
  #mustPark = false;
  #poked = false;
  #running = false;
  #runAgain = false;
  #lingering = false;

  private constructor(stream: Readable) {
    this.#stream = stream;
  }

  static of(stream: Readable): PeekSession {
    let hold = holds.get(stream);
    if (hold === undefined) holds.set(stream, (hold = new PeekSession(stream)));
    else if (hold.idle) hold.#forgetOldConnection();
    return hold;
  }

  static existing(stream: Readable): PeekSession | undefined {
    return holds.get(stream);
  }

  get idle(): boolean {
    return this.#queue.isEmpty;
  }

  get need(): number {
    return this.idle ? 0 : Math.max(this.#queue.need, 1);
  }

  get maySpill(): boolean {
    return this.#queue.maySpill;
  }

  /** `options` must have passed `checkPeekOptions`. */
  add<Result>(request: Request<Result>, options: PeekOptions | undefined): Promise<Result> {
    const stream = this.#stream;
    guardDraining(stream, isHeld);
    request.kernelOnly = options?.kernelOnly === true;
    const promise = this.#queue.add(request);
    if (request.kernelOnly && stateOf(stream).length === 0 && (kernelHandleOf(stream) || this.#awaitsConnect())) {
      // Parked a tick from now: a `resume()` that is already scheduled would start the socket again.
      stream.pause();
      this.#mustPark = true;
      this.scheduleCheck();
    } else {
      this.wake();
    }
    if (request.settled) return promise;

    this.#listen();
    request.deadline = Deadline.start(options, (error) => this.#expire(request as Request<unknown>, error));
    // A wait on a socket keeps the process alive only as the socket does.
    if (request.deadline !== undefined && isSocket(stream) && nodeHandleOf(stream)) request.deadline.unref();
    return promise;
  }

  /** Keeps the bytes of a socket that Node is reading in the kernel, for the rest of this turn. */
  linger(): void {
    this.#attach();
    this.#finish();
  }

  scheduleCheck(): void {
    if (this.#poked || this.idle) return;
    this.#poked = true;
    nextTick(() => {
      this.#poked = false;
      this.wake();
    });
  }

  wake(): void {
    this.#runAgain = true;
    if (this.#running || this.idle) return;
    this.#running = true;
    while (this.#runAgain && !this.idle) {
      try {
        this.#runAgain = false;
        if (this.#step()) this.#runAgain = true;
      } catch (error) {
        while (this.#queue.rejectReady(error));
      }
    }
    this.#running = false;
    if (this.idle) this.#finish();
  }

  onFailing(error: unknown): void {
    if (this.idle) return;
    const stream = this.#stream;
    // The 'error' event comes once the calls have settled, and before their callers can listen for it.
    stream.once('error', ignoreError);
    this.#failure ??= error;
    while (this.#queue.serve(stream, undefined, stateOf(stream).length, false));
    if (this.idle && !this.#running) this.#finish();
  }

  restart(): void {
    this.#queue.restart();
    // The bytes are in the stream's buffer now, where its readers could take them.
    if (!this.idle) this.#shutGate();
    this.scheduleCheck();
  }

  fail(error: unknown): void {
    this.#failure ??= error;
    this.wake();
  }

  append(chunk: Buffer): void {
    this.#shutGate().append(chunk);
  }

  refuse(reason: string, all: boolean): boolean {
    if (!all && !this.#queue.hasKernelOnly) return false;
    return this.#queue.rejectReady(notInKernel(reason), (request) => all || request.kernelOnly);
  }

  onClosing(): void {
    this.#stopFeed();
    this.scheduleCheck();
  }

  onRefChange(): void {
    this.#feed?.onRefChange?.();
  }

  /** Looks at the stream once. Gives true if another look may settle more. */
  #step(): boolean {
    const stream = this.#stream;
    const state = checkSource(stream);
    const handle = this.#attach();
    const lost = this.#handle !== undefined && handle === undefined && !state.ended;
    const failure = this.#failure ?? failureOf(stream) ?? (lost ? sentAway() : undefined);
    const awaitsConnect = failure === undefined && this.#awaitsConnect();

    if (failure === undefined && this.#queue.hasKernelOnly) {
      if (state.length > 0) this.refuse('Node has already read some of them', false);
      else if (!handle && !awaitsConnect && !(state.ended && isSocket(stream))) {
        this.refuse(whyNoKernel(stream), false);
      }
    }

    // With no gate, nothing has reported an `unshift()`.
    if (state.length > 0 && !this.#gate?.isShut) this.#queue.restart();
    const ended = state.ended || this.#feed?.ended === true;
    const queued = handle && !this.#feed?.drained ? counted(stream, handle.addon.queued(handle.descriptor)) : 0;
    const unblocked = this.#queue.serve(stream, handle, state.length + queued, ended);
    if (state.length > 0 && (!this.idle || state.flowing === true)) this.#shutGate();
    if (this.idle || unblocked) return true;

    if (failure !== undefined) return this.#queue.rejectReady(failure);
    // An attempt can have found the socket's error.
    if (state.destroyed) return true;
    if (awaitsConnect) return false;
    return (this.#feed ??= this.#startFeed(handle)).want(this.#queue.need, state.length, queued);
  }

  /** A socket has no descriptor to peek at before it connects, and Node reads nothing from it. */
  #awaitsConnect(): boolean {
    const stream = this.#stream;
    return (
      isSocket(stream) && stream.pending && !stream.destroyed && !('encrypted' in stream) && binding() !== undefined
    );
  }

  /** Takes the socket from Node, if it is one that the kernel may hold more bytes for. */
  #attach(): SocketHandle | undefined {
    const socket = this.#stream as Socket;
    const state = stateOf(socket);
    if (state.ended || state.destroyed) return undefined;
    if (this.#handle === undefined && this.#feed === undefined) {
      this.#handle = kernelHandleOf(socket);
      this.#handle?.hold(this);
    }
    if (!this.#handle?.carries(socket)) return undefined;
    if (this.#mustPark && state.flowing !== true) pauseReading(socket);
    this.#mustPark = false;
    return this.#handle;
  }

  /** A socket can be connected again while its hold lingers. */
  #forgetOldConnection(): void {
    const socket = this.#stream as Socket;
    if (this.#handle?.carries(socket) === false && nodeHandleOf(socket) !== undefined) this.#handle = undefined;
  }

  #startFeed(handle: SocketHandle | undefined): Backend {
    const stream = this.#stream;
    if (handle !== undefined) return new KernelBackend(stream as Socket, handle, this);
    if (isSocket(stream) && bypassesBuffer(stream)) {
      throw unsupported(`A socket with "onread" can be peeked at only in the kernel, and ${whyNoKernel(stream)}`);
    }
    this.#shutGate();
    return new StreamBackend(stream, this);
  }

  #stopFeed(): void {
    this.#feed?.stop();
    this.#feed = undefined;
  }

  #shutGate(): ReadLock {
    if (!this.#gate?.isShut) this.#gate = new ReadLock(this.#stream, this, this.#gate);
    this.#gate.closeShortcut();
    return this.#gate;
  }

  #expire(request: Request<unknown>, error: Error): void {
    // Bytes that have arrived beat a timer that was kept waiting by a busy event loop.
    if (error.name !== 'AbortError') this.wake();
    if (!this.#queue.reject(request, error)) return;
    if (this.idle && !this.#running) this.#finish();
    else this.wake();
  }

  #listen(): void {
    if (this.#listening !== 'no') return;
    this.#listening = this.#awaitsConnect() ? 'also for connect' : 'yes';
    this.#stream.on('error', onError).on('close', onEvent);
    if (this.#listening === 'also for connect') this.#stream.on('connect', onEvent);
  }

  /** No call waits any more. */
  #finish(): void {
    const stream = this.#stream;
    const state = stateOf(stream);
    this.#stopFeed();
    this.#failure = undefined;
    if (this.#listening !== 'no') {
      stream.off('error', onError).off('close', onEvent);
      if (this.#listening === 'also for connect') stream.off('connect', onEvent);
      if (state.errored && !state.errorEmitted && stream.listenerCount('error') === 0)
        stream.once('error', ignoreError);
      this.#listening = 'no';
    }
    // The caller may read at once, or give the stream to a server that does.
    if (state.flowing !== true) this.#gate?.open();

    if (this.#lingering) return;
    if (this.#gate === undefined && this.#handle === undefined) return void holds.delete(stream);
    this.#lingering = true;
    setImmediate(PeekSession.#release, this);
  }

  static #release(this: void, hold: PeekSession): void {
    hold.#lingering = false;
    if (!hold.idle) return;
    holds.delete(hold.#stream);
    hold.#handle?.release(hold.#stream as Socket);
    hold.#gate?.open();
    hold.#gate?.catchUp();
    drainIfUnwanted(hold.#stream);
  }
}
