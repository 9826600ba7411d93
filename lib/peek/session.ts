import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { binding } from '../addon/binding.js';
import type { QueueDriver } from '../core/call-queue.js';
import { notInKernel, unsupported } from '../core/errors.js';
import { shared } from '../core/shared.js';
import { nextTick, setImmediate } from '../core/timers.js';
import { isPlain, SocketHandle } from '../internals/handle.js';
import { ReadLock, type ReadLockOwner } from '../internals/read-lock.js';
import type { SocketUser } from '../internals/socket-state.js';
import { bypassesBuffer, isOnEventLoop, isSocket, nodeHandleOf, pauseReading } from '../internals/socket.js';
import { checkSource, cutOff, failureOf, ignoreError, sentAway, whyNoKernel } from '../internals/source.js';
import { stateOf } from '../internals/stream.js';
import type { Backend, BackendOwner } from './backend.js';
import { startDeferredCall } from './deferred-call.js';
import { drainIfUnwanted, guardDraining } from './draining.js';
import { KernelBackend } from './kernel-backend.js';
import { PipeBackend } from './pipe-backend.js';
import { RequestQueue } from './request-queue.js';
import type { PeekOptions, Request } from './request.js';
import { StreamBackend } from './stream-backend.js';
import { counted } from './window.js';

/**
 * A check looks at the stream, and settles the calls that it can. What may follow each state:
 *
 *   no calls          a call is added: checking, or check scheduled. The grace period ends: the session is over.
 *   waiting           bytes, an end or a deadline wake it: checking. The stream may have changed: check scheduled.
 *   check scheduled   the next tick, or a wake-up before that: checking.
 *   checking          calls are left: waiting. None is: no calls. Something changes meanwhile: check again.
 *   check again       the check that is running ends: checking.
 */
type State = 'no calls' | 'waiting' | 'check scheduled' | 'checking' | 'check again';

/** Shared with other copies of the package, so that all the calls on one stream are in one queue. */
const sessions = shared('peekSessions', () => new WeakMap<Readable, PeekSession>());

const hasSession = (stream: Readable) => sessions.has(stream);

function onEvent(this: Readable): void {
  sessions.get(this)?.scheduleCheck();
}

function onError(this: Readable, error: unknown): void {
  sessions.get(this)?.fail(error);
}

/**
 * Everything that the peek family has going on with one stream. While a call waits, nobody else takes the stream's
 * bytes: Node is kept from reading the socket, and a read lock keeps readers from the stream's buffer.
 *
 * After the last call settles, the session has a grace period until the next `setImmediate`, so that the caller can peek
 * again after its `await` and find the same bytes in the same place.
 */
export class PeekSession implements BackendOwner, QueueDriver, ReadLockOwner, SocketUser {
  readonly #stream: Readable;
  readonly #queue = new RequestQueue();
  #state: State = 'no calls';

  // What the session has taken. The backend and the listeners go with the last call, the rest with the grace period.
  #backend: Backend | undefined;
  #listening = false;
  #handle: SocketHandle | undefined;
  #lock: ReadLock | undefined;

  // What the next check or turn of the loop has to act on.
  #failure: unknown;
  /** `destroy()` came before the end. Some streams then show an end all the same, and some show nothing. */
  #wasCut = false;
  #mustPause = false;
  #endIsScheduled = false;

  private constructor(stream: Readable) {
    this.#stream = stream;
  }

  static of(stream: Readable): PeekSession {
    startDeferredCall(stream);
    let session = sessions.get(stream);
    if (session === undefined) sessions.set(stream, (session = new PeekSession(stream)));
    return session;
  }

  static existing(stream: Readable): PeekSession | undefined {
    return sessions.get(stream);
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
    if (this.#state === 'no calls') {
      this.#forgetOldConnection();
      this.#state = 'waiting';
    }
    guardDraining(stream, hasSession);
    request.kernelOnly = options?.kernelOnly === true;
    const promise = this.#queue.add(request);
    if (request.kernelOnly && this.#pauseForKernelOnly()) this.scheduleCheck();
    else this.wake();
    if (request.settled) return promise;

    this.#listen();
    this.#queue.setDeadline(request, options, this);
    // A wait on a socket keeps the process alive only as the socket does.
    if (request.deadline !== undefined && isOnEventLoop(stream)) request.deadline.unref();
    return promise;
  }

  /** Keeps the bytes of a socket that Node is reading in the kernel, for the rest of this turn. */
  startGracePeriod(): void {
    this.#forgetOldConnection();
    this.#takeSocket();
    this.#onLastCallSettled();
  }

  /** The stream may have changed. Checks it on the next tick. */
  scheduleCheck(): void {
    if (this.#state === 'checking') {
      this.#state = 'check again';
    } else if (this.#state === 'waiting') {
      this.#state = 'check scheduled';
      nextTick(PeekSession.#checkIfScheduled, this);
    }
  }

  static #checkIfScheduled(this: void, session: PeekSession): void {
    if (session.#state === 'check scheduled') session.wake();
  }

  /** Checks the stream now. */
  wake(): void {
    if (this.#state === 'no calls') return;
    const wasChecking = this.#isChecking;
    this.#state = 'check again';
    if (wasChecking) return;
    while (this.#state === 'check again' && !this.idle) {
      this.#state = 'checking';
      try {
        if (this.#check()) this.#state = 'check again';
      } catch (error) {
        this.#rejectAll(error);
      }
    }
    if (this.idle) this.#onLastCallSettled();
    else this.#state = 'waiting';
  }

  onAbandoned(): void {
    this.wake();
  }

  onDestroying(error: unknown): void {
    if (this.idle) return;
    const stream = this.#stream;
    const state = stateOf(stream);
    if (error) {
      // The 'error' event comes once the calls have settled, and before their callers can listen for it.
      stream.once('error', ignoreError);
      this.#failure ??= error;
    }
    this.#wasCut ||= !state.ended;
    while (this.#queue.serve(stream, undefined, state.length, !this.#wasCut));
    if (this.idle) this.wake();
  }

  restart(): void {
    this.#queue.restart();
    // The bytes are in the stream's buffer now, where its readers could take them.
    if (!this.idle) this.#lockReaders();
    this.scheduleCheck();
  }

  fail(error: unknown): void {
    if (this.idle) return;
    this.#failure ??= error;
    this.wake();
  }

  append(chunk: Buffer): void {
    this.#lockReaders().append(chunk);
  }

  refuse(reason: string, all: boolean): boolean {
    if (!all && !this.#queue.hasKernelOnly) return false;
    return all ? this.#queue.rejectReady(notInKernel(reason)) : this.#queue.rejectKernelOnly(notInKernel(reason));
  }

  onClosing(): void {
    this.#stopBackend();
    this.scheduleCheck();
  }

  onRefChange(): void {
    this.#backend?.onRefChange?.();
  }

  onDisplaced(reason: Error): void {
    this.#stopBackend();
    this.#handle = undefined;
    this.#rejectAll(reason);
    this.wake();
  }

  get #isChecking(): boolean {
    return this.#state === 'checking' || this.#state === 'check again';
  }

  /** Gives true if another check may settle more. */
  #check(): boolean {
    const stream = this.#stream;
    const state = checkSource(stream);
    const handle = this.#takeSocket();
    const lost = this.#handle?.carries(stream as Socket) === false && !state.ended;
    const failure = this.#failure ?? failureOf(stream) ?? (this.#wasCut ? cutOff() : lost ? sentAway() : undefined);
    const awaitsConnect = failure === undefined && this.#awaitsConnect();

    if (failure === undefined && this.#queue.hasKernelOnly) {
      if (state.length > 0) this.refuse('Node has already read some of them', false);
      else if (!handle && !awaitsConnect && !(state.ended && isSocket(stream))) this.refuse(whyNoKernel(stream), false);
    }

    // With no read lock, nothing has reported an `unshift()`.
    if (state.length > 0 && !this.#lock?.isLocked) this.#queue.restart();
    const ended = (state.ended && !this.#wasCut) || this.#backend?.ended === true;
    const queued = handle && !this.#backend?.drained ? counted(stream, handle.addon.queued(handle.descriptor)) : 0;
    const unblocked = this.#queue.serve(stream, handle, state.length + queued, ended);
    if (state.length > 0 && (!this.idle || state.flowing === true)) this.#lockReaders();
    if (this.idle || unblocked) return true;

    if (failure !== undefined) return this.#queue.rejectReady(failure);
    // An attempt can have found the socket's error, or have run code that closed it.
    if (state.destroyed || (handle !== undefined && handle.descriptor < 0)) return true;
    if (awaitsConnect) return false;
    return (this.#backend ??= this.#startBackend(handle)).want(this.#queue.need, state.length, queued);
  }

  #rejectAll(error: unknown): void {
    while (this.#queue.rejectReady(error));
  }

  /** A socket has no descriptor to peek at before it connects, and Node reads nothing from it. */
  #awaitsConnect(): boolean {
    const stream = this.#stream;
    return isPlain(stream) && stream.pending && !stream.destroyed && binding() !== undefined;
  }

  /**
   * Pauses a socket whose bytes can stay in the kernel. Its handle is stopped by a check a tick from now, because a
   * `resume()` that is already scheduled would start it again.
   */
  #pauseForKernelOnly(): boolean {
    const stream = this.#stream;
    const { length, ended } = stateOf(stream);
    if (length > 0 || ended || !isPlain(stream)) return false;
    const handle = SocketHandle.of(stream);
    if (handle === undefined ? !this.#awaitsConnect() : !handle.locate() || handle.refusal('peeking')) return false;
    stream.pause();
    return (this.#mustPause = true);
  }

  /**
   * Moves a plain socket to the peeking state, and throws if that is refused. Gives its handle if the kernel may hold more
   * bytes for it, and can be asked.
   */
  #takeSocket(): SocketHandle | undefined {
    const socket = this.#stream;
    const state = stateOf(socket);
    if (state.ended || state.destroyed) return undefined;
    if (this.#handle === undefined && this.#backend === undefined && isPlain(socket)) {
      const handle = SocketHandle.of(socket);
      handle?.locate();
      handle?.enter('peeking', this);
      this.#handle = handle;
    }
    const handle = this.#handle;
    if (handle === undefined || !handle.carries(socket as Socket) || handle.descriptor < 0) return undefined;
    handle.wasPeeked = true;
    if (this.#mustPause && state.flowing !== true) {
      handle.pausedByPeek ||= handle.reading;
      pauseReading(socket as Socket);
    }
    this.#mustPause = false;
    return handle;
  }

  /** A socket can be connected again during the grace period. */
  #forgetOldConnection(): void {
    const socket = this.#stream as Socket;
    if (this.#handle?.carries(socket) === false && nodeHandleOf(socket) !== undefined) this.#handle = undefined;
  }

  #startBackend(handle: SocketHandle | undefined): Backend {
    const stream = this.#stream;
    if (handle !== undefined && process.platform === 'win32' && !handle.isTcp) {
      return new PipeBackend(stream as Socket, handle, this, () => this.#lockReaders());
    }
    if (handle !== undefined) return new KernelBackend(stream as Socket, handle, this);
    if (isSocket(stream) && bypassesBuffer(stream)) {
      throw unsupported(`A socket with "onread" can be peeked at only in the kernel, and ${whyNoKernel(stream)}`);
    }
    this.#lockReaders();
    return new StreamBackend(stream, this);
  }

  #stopBackend(): void {
    this.#backend?.stop();
    this.#backend = undefined;
  }

  #lockReaders(): ReadLock {
    if (!this.#lock?.isLocked) this.#lock = new ReadLock(this.#stream, this, this.#lock);
    this.#lock.stopDirectFlow();
    return this.#lock;
  }

  #listen(): void {
    if (this.#listening) return;
    this.#listening = true;
    this.#stream.on('error', onError).on('close', onEvent);
    if (this.#awaitsConnect()) this.#stream.on('connect', onEvent);
  }

  #stopListening(): void {
    if (!this.#listening) return;
    this.#listening = false;
    const stream = this.#stream.off('error', onError).off('close', onEvent).off('connect', onEvent);
    const { errored, errorEmitted } = stateOf(stream);
    if (errored && !errorEmitted && stream.listenerCount('error') === 0) stream.once('error', ignoreError);
  }

  #onLastCallSettled(): void {
    const stream = this.#stream;
    this.#state = 'no calls';
    this.#failure = undefined;
    this.#wasCut = false;
    this.#stopBackend();
    this.#stopListening();
    // The caller may read at once, or give the stream to a server that does.
    if (stateOf(stream).flowing !== true) this.#lock?.unlock();

    if (this.#endIsScheduled) return;
    if (this.#lock === undefined && this.#handle === undefined) return void sessions.delete(stream);
    this.#endIsScheduled = true;
    setImmediate(PeekSession.#endGracePeriod, this);
  }

  static #endGracePeriod(this: void, session: PeekSession): void {
    session.#endIsScheduled = false;
    if (session.#state !== 'no calls') return;
    sessions.delete(session.#stream);
    session.#handle?.leave(session);
    session.#lock?.unlock();
    session.#lock?.catchUp();
    drainIfUnwanted(session.#stream);
  }
}
