import type { Socket } from 'node:net';
import { now, setTimeout, type Timer } from '../core/timers.js';
import type { SocketHandle } from '../internals/handle.js';
import { bypassesBuffer } from '../internals/socket.js';
import { askSource } from '../internals/stream.js';
import type { Backend, BackendOwner } from './backend.js';
import { KernelBackend } from './kernel-backend.js';

/** How long libuv waits for more bytes after `end()`. */
const SILENCE_MS = 50;

/**
 * Waits on a Windows pipe, which has no half-close. After `end()` libuv closes the pipe and reports its end once it has
 * been silent for a while, but only while libuv itself is reading. So this waits in the kernel until that silence has
 * passed, and then lets Node read.
 */
export class PipeBackend implements Backend {
  readonly #socket: Socket;
  readonly #handle: SocketHandle;
  readonly #owner: BackendOwner;
  readonly #lockReaders: () => void;
  readonly #wake = (): void => this.#owner.wake();
  readonly #kernel: KernelBackend;
  #state: 'in the kernel' | 'Node reads' = 'in the kernel';
  #timer: Timer | undefined;
  #lastArrived = -1;
  #silentSince = 0;

  constructor(socket: Socket, handle: SocketHandle, owner: BackendOwner, lockReaders: () => void) {
    this.#socket = socket.on('finish', this.#wake);
    this.#handle = handle;
    this.#owner = owner;
    this.#lockReaders = lockReaders;
    this.#kernel = new KernelBackend(socket, handle, owner);
  }

  get ended(): boolean {
    return this.#kernel.ended;
  }

  get drained(): boolean {
    return this.#kernel.drained;
  }

  want(need: number, buffered: number, queued: number): boolean {
    if (this.#state === 'Node reads') return askSource(this.#socket);
    if (this.#kernel.want(need, buffered, queued)) return true;
    if (!this.#socket.writableFinished) return false;

    if (buffered + queued !== this.#lastArrived) {
      this.#lastArrived = buffered + queued;
      this.#silentSince = now();
    }
    const left = this.#silentSince + SILENCE_MS - now();
    if (left <= 0) return this.#letNodeRead(queued);
    this.#timer?.close();
    // The kernel's wait keeps the process alive, if the socket does.
    this.#timer = setTimeout(this.#wake, Math.ceil(left)).unref();
    return false;
  }

  #letNodeRead(queued: number): true {
    const all = bypassesBuffer(this.#socket);
    if ((all || queued > 0) && this.#owner.refuse('after end(), Node has to read a pipe to close it', all)) return true;
    this.#state = 'Node reads';
    this.#kernel.stop();
    this.#lockReaders();
    this.#handle.letNodeRead(true);
    return true;
  }

  onRefChange(): void {
    this.#kernel.onRefChange();
  }

  stop(): void {
    this.#socket.off('finish', this.#wake);
    this.#timer?.close();
    this.#kernel.stop();
    if (this.#state === 'Node reads') this.#handle.letNodeRead(false);
  }
}
