import { BAD_SECURITY_DESCRIPTOR, EACCES, PipeFlag } from '../addon/pipes.js';
import { NOTHING_YET } from '../addon/binding.js';
import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { closed, invalidType, invalidValue, systemError } from '../core/errors.js';
import { booleanOption, checkInteger, checkOptions } from '../core/validate.js';
import { checkOwner, currentUserDescriptor } from './identity.js';
import { iterate } from './iterate.js';
import { choiceOption, type PipeOptions, readSettings, type Settings } from './options.js';
import { Pipe } from './pipe.js';
import { Port } from './port.js';
import { WaitQueue } from './wait-queue.js';

export interface ListenPipeOptions extends PipeOptions {
  /** Whether the pipe keeps message boundaries. `'message'` by default. */
  type?: 'message' | 'byte' | undefined;
  /** Who may connect, in SDDL. By default everyone may read; the owner, administrators and the system may also write. */
  securityDescriptor?: string | undefined;
  /** Accepts clients on other machines. False by default. */
  allowRemote?: boolean | undefined;
  /** Fails with `EADDRINUSE` if the name exists, so that no other server shares its clients. True by default. */
  firstInstance?: boolean | undefined;
  /** Bytes that a client can write before it must wait for the server to read. 64 KiB by default; advisory. */
  inputBufferSize?: number | undefined;
  /** Bytes that the server can write before it must wait for the client to read. 64 KiB by default; advisory. */
  outputBufferSize?: number | undefined;
  /** The most clients that can be connected and not yet accepted. Others find the pipe busy. 511 by default. */
  backlog?: number | undefined;
}

interface ServerSettings extends Settings {
  flags: number;
  inputSize: number;
  outputSize: number;
  securityDescriptor: string;
  backlog: number;
}

const DEFAULT_BUFFER_SIZE = 64 * 1024;
const DEFAULT_BACKLOG = 511;
/** Instances kept waiting, so that clients can connect while the event loop is busy. */
const SPARE_INSTANCES = 4;

/** Takes the clients of one pipe name. It keeps the process alive until it is closed. */
export class PipeServer implements AsyncDisposable, AsyncIterable<Pipe> {
  readonly name: string;
  readonly #port: Port;
  readonly #settings: ServerSettings;
  readonly #accepts: WaitQueue;
  readonly #listening = new Set<number>();
  readonly #connected: number[] = [];
  #closed = false;

  /** @internal */
  constructor(port: Port, settings: ServerSettings, firstInstance: boolean) {
    this.name = settings.name;
    this.#port = port;
    this.#settings = settings;
    this.#accepts = new WaitQueue(port);
    port.hold();
    const status = this.#addInstance(firstInstance ? PipeFlag.firstInstance : 0) || this.#refill(0);
    try {
      if (status === BAD_SECURITY_DESCRIPTOR) throw invalidValue('options.securityDescriptor', 'is not valid SDDL');
      if (status < 0) throw systemError(status, 'listen', this.name);
      // A name that exists keeps the descriptor of whoever made it, and ours is ignored.
      const [id] = [...this.#listening, ...this.#connected];
      if (settings.currentUserOnly && !firstInstance) checkOwner(port.native, id!, EACCES, 'listen', this.name);
    } catch (error) {
      void this.close();
      throw error;
    }
  }

  /** The next client, which the caller must close. Gives `ERR_SOCKPEEK_CLOSED` once the server is closed. */
  async accept(options?: WaitOptions): Promise<Pipe> {
    checkWaitOptions(options);
    return this.#accepts.run(() => this.#nextClient(), options);
  }

  /** Stops listening and drops clients that were not accepted. Accepted pipes stay open, and keep the name in use. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    for (const id of [...this.#listening, ...this.#connected.splice(0)]) this.#port.close(id);
    this.#listening.clear();
    this.#accepts.wake();
    this.#port.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Each client, until the server is closed. Leaving the loop leaves the server listening. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Pipe> {
    return iterate(() => this.accept());
  }

  #nextClient(): Pipe | undefined {
    if (this.#closed) throw closed('The pipe server is closed');
    const status = this.#refill(Math.min(this.#connected.length, 1));
    // The server never parts with its last instance: once that was closed, anyone could take the name.
    if (status < 0 && this.#listening.size === 0 && this.#connected.length <= 1) {
      throw systemError(status, 'accept', this.name);
    }
    const id = this.#connected.shift();
    if (id === undefined) return undefined;
    return new Pipe(this.#port, id, this.#settings, 'server', (this.#settings.flags & PipeFlag.messages) !== 0);
  }

  /** Makes spare instances, as far as the backlog allows once `leaving` clients are accepted. Gives 0 or an error. */
  #refill(leaving: number): number {
    const room = this.#settings.backlog + leaving;
    while (this.#listening.size < Math.min(SPARE_INSTANCES, room - this.#connected.length)) {
      const status = this.#addInstance(0);
      if (status < 0) return status;
    }
    return 0;
  }

  #addInstance(extraFlags: number): number {
    const { flags, inputSize, outputSize, name, securityDescriptor } = this.#settings;
    const id = this.#port.native.create(flags | extraFlags, inputSize, outputSize, name, securityDescriptor);
    if (id < 0) return id;
    const status = this.#port.native.accept(id);
    if (status === 0) {
      this.#connected.push(id);
    } else if (status === NOTHING_YET) {
      this.#listening.add(id);
      this.#port.own(id, () => this.#onWake(id));
    } else {
      this.#port.close(id);
      return status;
    }
    return 0;
  }

  #onWake(id: number): void {
    if (!this.#listening.has(id)) return;
    const status = this.#port.native.accept(id);
    if (status === NOTHING_YET) return;
    this.#listening.delete(id);
    if (status === 0) this.#connected.push(id);
    // If this fails, `accept` tries again and reports it.
    this.#refill(0);
    if (status < 0) this.#port.close(id);
    this.#accepts.notify();
  }
}

function sizeOption(name: string, value: unknown, min: number, fallback: number): number {
  if (value === undefined) return fallback;
  checkInteger(name, value, min, 2 ** 31 - 1);
  return value;
}

function descriptorOption(value: unknown, currentUserOnly: boolean, port: Port): string {
  const name = 'options.securityDescriptor';
  if (value === undefined) return currentUserOnly ? currentUserDescriptor(port.native) : '';
  if (currentUserOnly) throw invalidValue(name, 'cannot be used together with options.currentUserOnly');
  if (typeof value !== 'string') throw invalidType(name, 'of type string', value);
  // Either would quietly give weaker rules than were meant.
  if (value === '' || value.includes('\0')) throw invalidValue(name, 'is not valid SDDL');
  return value;
}

/**
 * Creates a pipe on this machine, such as `\\.\pipe\name`. Clients can connect once this resolves, and the server keeps
 * the process alive until it is closed.
 *
 * Rejects with `EADDRINUSE` if the name is in use, and with `EACCES` if this user may not add to it. `currentUserOnly`
 * together with `securityDescriptor` is a `TypeError`. Off Windows, or with no addon, it rejects with
 * `ERR_SOCKPEEK_UNSUPPORTED`.
 *
 * @example
 * ```ts
 * const server = await listenPipe(String.raw`\\.\pipe\service`, { currentUserOnly: true });
 * for await (const pipe of server) {
 *   console.log(await pipe.readMessage({ timeout: 5000 }));
 *   await pipe.close();
 * }
 * ```
 */
export async function listenPipe(name: string, options?: ListenPipeOptions): Promise<PipeServer> {
  const port = new Port();
  checkOptions(options);
  const settings = readSettings(name, options);
  const type = choiceOption('options.type', options?.type, { message: PipeFlag.messages, byte: 0 });
  const remote = booleanOption('options.allowRemote', options?.allowRemote, false) ? PipeFlag.allowRemote : 0;
  return new PipeServer(
    port,
    {
      ...settings,
      flags: settings.access | type | remote,
      inputSize: sizeOption('options.inputBufferSize', options?.inputBufferSize, 0, DEFAULT_BUFFER_SIZE),
      outputSize: sizeOption('options.outputBufferSize', options?.outputBufferSize, 0, DEFAULT_BUFFER_SIZE),
      securityDescriptor: descriptorOption(options?.securityDescriptor, settings.currentUserOnly, port),
      backlog: sizeOption('options.backlog', options?.backlog, 1, DEFAULT_BACKLOG),
    },
    booleanOption('options.firstInstance', options?.firstInstance, true),
  );
}
