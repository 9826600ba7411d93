import type { Socket } from 'node:net';
import { EPERM, PipeFlag } from '../addon/pipes.js';
import { checkWaitOptions, Deadline, type WaitOptions } from '../core/deadline.js';
import { closed, outOfRange, systemError, unsupported } from '../core/errors.js';
import { queueMicrotask } from '../core/timers.js';
import { booleanOption, checkBytes, checkOptions, limitOption } from '../core/validate.js';
import { openPipeSocket } from '../internals/pipe-socket.js';
import { Drainer } from './drainer.js';
import { identifyClient, type PipePeerIdentity } from './identity.js';
import { Inbox, type PipePeekResult, type PipeReadResult } from './inbox.js';
import { iterate } from './iterate.js';
import type { Settings } from './options.js';
import { Outbox } from './outbox.js';
import { Port } from './port.js';
import { createStream, type PipeStream, type PipeStreamOptions } from './stream.js';
import { WaitQueue } from './wait-queue.js';

export interface ReadMessageOptions extends WaitOptions {
  /** The longest message, in bytes. 64 MiB by default. */
  limit?: number | undefined;
}

const DEFAULT_MESSAGE_LIMIT = 64 * 1024 * 1024;
const MAX_WRITE = 2 ** 31 - 1;
/** How long a `close()` with no timeout waits for the peer to take another write. */
const GRACE_PERIOD = 10_000;

/** A pipe is `'closing'` while the writes that came before `close()` or `toSocket()` finish. */
type State = 'open' | 'closing' | 'closed';

/**
 * One end of a Windows named pipe, from `connectPipe` or a server's `accept`. Calls may overlap, and are served in
 * order. It keeps the process alive only while a call waits. After `close()` calls give `ERR_SOCKPEEK_CLOSED`.
 */
export class Pipe implements AsyncDisposable, AsyncIterable<Buffer> {
  readonly name: string;
  /**
   * Whether the pipe keeps message boundaries. The server chooses, but it is `'byte'` for a client that the pipe's
   * security descriptor does not let switch to reading messages.
   */
  readonly type: 'message' | 'byte';
  /** The id of the process that opened the other end, where Windows knows it. */
  readonly peerPid: number | undefined;

  readonly #port: Port;
  /** Apart from the other, so that a stream's `unref()` does not let the process exit during a write. */
  readonly #readPort = new Port();
  readonly #id: number;
  readonly #role: 'server' | 'client';
  readonly #access: number;
  readonly #outbox: Outbox;
  readonly #reads: WaitQueue;
  readonly #writes: WaitQueue;
  readonly #drains: WaitQueue;
  readonly #inbox: Inbox;
  readonly #drainer: Drainer;
  #state: State = 'open';
  #gracePeriod: Deadline | undefined;

  /** @internal */
  constructor(port: Port, id: number, settings: Settings, role: 'server' | 'client', hasMessages: boolean) {
    const pid = port.native.peerProcess(id);
    this.name = settings.name;
    this.type = hasMessages ? 'message' : 'byte';
    this.peerPid = pid > 0 ? pid : undefined;
    this.#port = port;
    this.#id = id;
    this.#role = role;
    this.#access = settings.access;
    this.#inbox = new Inbox(port.native, id, hasMessages);
    this.#outbox = new Outbox(port.native, id, settings.writeLimit);
    this.#drainer = new Drainer(port.native, id, this.#outbox, () => this.#drains.notify());
    this.#reads = new WaitQueue(this.#readPort);
    this.#writes = new WaitQueue(port);
    this.#drains = new WaitQueue(port);
    port.own(id, () => this.#onWake());
  }

  /**
   * Reads from the next message into `target`. What does not fit is left for the next read, and `complete` is false.
   * Gives `null` at the end, and `ERR_SOCKPEEK_UNEXPECTED_EOF` if that cuts a message short.
   */
  async read(target: Uint8Array, options?: WaitOptions): Promise<PipeReadResult | null> {
    checkBytes('target', target);
    checkWaitOptions(options);
    return this.#reads.run(() => {
      checkBytes('target', target);
      const result = this.#open().read(target);
      if (result) this.#reads.spend(result.bytesRead);
      return result;
    }, options);
  }

  /**
   * Reads a whole message, or the rest of one that `read` began. The result is the caller's; `null` is the end. After
   * `ERR_SOCKPEEK_LIMIT` or `ERR_SOCKPEEK_UNEXPECTED_EOF`, `read` still gives the message's bytes. A byte-type pipe
   * gives `ERR_SOCKPEEK_UNSUPPORTED`.
   */
  async readMessage(options?: ReadMessageOptions): Promise<Buffer | null> {
    checkWaitOptions(options);
    const limit = limitOption(options?.limit, DEFAULT_MESSAGE_LIMIT);
    if (this.type === 'byte') throw unsupported('A byte-type pipe has no messages; use read() or toStream()');
    return this.#reads.run(() => this.#counted(this.#open().readMessage(limit)), options);
  }

  /** Says what has arrived, and copies the start of the next message to `target`. Never waits, and consumes nothing. */
  peek(target?: Uint8Array): PipePeekResult {
    if (target !== undefined) checkBytes('target', target);
    return this.#peek(target) ?? { bytesRead: 0, available: 0, leftInMessage: 0 };
  }

  /** Whether nothing is left to read and nothing more can come. It asks Windows now, and throws what `peek` does. */
  get ended(): boolean {
    return this.#state !== 'open' || this.#peek(undefined) === null;
  }

  /**
   * Writes one message, and resolves once the pipe has taken it. The bytes are copied at once. A timeout or abort ends
   * only the wait: the message is still sent, whole and in its turn, unless the pipe is closed first.
   */
  async write(bytes: Uint8Array, options?: WaitOptions): Promise<void> {
    checkBytes('bytes', bytes);
    if (bytes.length > MAX_WRITE) throw outOfRange('bytes.length', `<= ${MAX_WRITE}`, bytes.length);
    checkWaitOptions(options);
    this.#open();
    const ticket = this.#outbox.add(bytes);
    this.#writes.spend(bytes.length);
    await this.#writes.run(() => {
      if (this.#outbox.isSent(ticket)) return true;
      if (this.#state === 'closed') throw closed('The pipe was closed before it took the message');
      return undefined;
    }, options);
  }

  /**
   * Resolves once the peer has read all that was written before the call. Rejects with `EPIPE` if the peer closes
   * before it is seen to have done so. If it had closed already the call resolves, since Windows does not remember
   * whether it had read. It can also wait for writes that follow the call. A timeout or abort ends only the wait.
   */
  async drain(options?: WaitOptions): Promise<void> {
    checkWaitOptions(options);
    this.#open();
    const ticket = this.#outbox.lastAdded;
    await this.#drains.run(() => {
      this.#open();
      return this.#drainer.isRead(ticket) || undefined;
    }, options);
  }

  /**
   * On the server's end, the account that the client runs as, taken from its token. Rejects with `EAGAIN` if Windows
   * wants a read from the pipe first, with `EPERM` if the client's impersonation level is `'anonymous'`, and with
   * `ERR_SOCKPEEK_UNSUPPORTED` on the client's end.
   *
   * @example
   * ```ts
   * const request = await pipe.readMessage();
   * const { sid, user } = await pipe.peerIdentity();
   * ```
   */
  async peerIdentity(options?: WaitOptions): Promise<PipePeerIdentity> {
    checkWaitOptions(options);
    this.#open();
    if (this.#role === 'client') throw unsupported("Only the server's end of a pipe can identify its peer");
    return identifyClient(this.#port.native, this.#id, options);
  }

  /**
   * A real `net.Socket`, which takes the pipe over and reads it as bytes, without message boundaries. It starts with the
   * first byte that no read has returned, and what it writes follows all earlier writes. This object is then closed:
   * waiting reads and drains reject, and `close()` leaves the socket open.
   *
   * Throws `ERR_SOCKPEEK_UNSUPPORTED` on the server's end of a message pipe with `access: 'read'`, which Windows does
   * not let switch to bytes. The pipe is then as it was.
   *
   * @example
   * ```ts
   * for await (const pipe of await listenPipe(name, { currentUserOnly: true })) {
   *   httpServer.emit('connection', pipe.toSocket());
   * }
   * ```
   */
  toSocket(): Socket {
    const readAhead = this.#open().stopReadingAhead();
    this.#outbox.sendAll();
    const fd = this.#port.native.toDescriptor(this.#id);
    if (fd < 0) {
      // The read that they waited for is gone.
      this.#reads.wake();
      if (fd === EPERM) throw unsupported("An inbound message pipe cannot be a socket; use toStream() or type: 'byte'");
      throw systemError(fd, 'open', this.name);
    }
    this.#stopReading();
    if (this.#outbox.isIdle) this.#destroy();
    const socket = openPipeSocket(fd, this.#may(PipeFlag.canRead), this.#may(PipeFlag.canWrite));
    if (readAhead !== undefined && readAhead.length > 0) socket.unshift(readAhead);
    return socket;
  }

  /**
   * The pipe as a stream of bytes, whose chunks are the caller's. Each chunk written is one message. Destroying the
   * stream closes the pipe. Pipes have no half-close, so the peer learns of `end()` only with `emptyMessageEnds`.
   */
  toStream(options?: PipeStreamOptions): PipeStream {
    checkOptions(options);
    const emptyMessageEnds = booleanOption('options.emptyMessageEnds', options?.emptyMessageEnds, false);
    this.#open();
    return createStream(
      {
        readable: this.#may(PipeFlag.canRead),
        writable: this.#may(PipeFlag.canWrite),
        readChunk: async () => this.#reads.run(() => this.#counted(this.#open().readChunk()), undefined),
        write: (bytes) => this.write(bytes),
        drain: () => this.drain(),
        setReferenced: (referenced) => this.#readPort.setReferenced(referenced),
        destroy: () => this.#destroy(),
      },
      emptyMessageEnds && this.type === 'message',
    );
  }

  /**
   * Rejects waiting reads and drains, lets waiting writes finish, and closes the pipe. The peer can still read all that
   * the pipe took. With no `timeout` it gives up once no write has finished for 10 seconds. Writes that are given up
   * reject with `ERR_SOCKPEEK_CLOSED`. The pipe is closed even if this call times out or is aborted.
   */
  async close(options?: WaitOptions): Promise<void> {
    if (options?.signal?.aborted === true) this.#destroy();
    checkWaitOptions(options);
    this.#stopReading();
    try {
      if (this.#writes.isEmpty) return;
      if (options?.timeout === undefined) {
        this.#gracePeriod ??= Deadline.start({ timeout: GRACE_PERIOD }, () => this.#destroy());
      }
      await this.#writes.run(() => true, options);
    } finally {
      this.#destroy();
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Each message, as `readMessage()` gives it, until either end closes. Leaving the loop leaves the pipe open. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return iterate(() => this.readMessage());
  }

  #open(): Inbox {
    if (this.#state !== 'open') throw closed('The pipe is closed');
    return this.#inbox;
  }

  #may(flag: number): boolean {
    return (this.#access & flag) !== 0;
  }

  #onWake(): void {
    if (this.#outbox.flush()) this.#gracePeriod?.refresh();
    this.#writes.notify();
    this.#drains.notify();
    this.#reads.notify();
    if (this.#state === 'closing' && this.#outbox.isIdle) this.#destroy();
  }

  #counted(bytes: Buffer | null | undefined): Buffer | null | undefined {
    if (bytes) this.#reads.spend(bytes.length);
    return bytes;
  }

  #peek(target: Uint8Array | undefined): PipePeekResult | null {
    // A peek can collect the read that others wait on, and no wake-up comes for one that was collected.
    if (!this.#reads.isEmpty) queueMicrotask(() => this.#reads.notify());
    return this.#open().peek(target);
  }

  #stopReading(): void {
    if (this.#state === 'open') this.#state = 'closing';
    this.#inbox.clear();
    this.#drainer.stop();
    this.#reads.wake();
    this.#drains.wake();
  }

  #destroy(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#gracePeriod?.clear();
    this.#stopReading();
    // A write may have finished since the last wake-up.
    this.#outbox.flush();
    this.#outbox.clear();
    this.#port.close(this.#id);
    this.#writes.wake();
  }
}
