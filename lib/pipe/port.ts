import { type NativePipes, pipeBinding } from '../addon/pipes.js';
import { systemError } from '../core/errors.js';

// One of each for the thread.
let shared: NativePipes | undefined;
const owners = new Map<number, () => void>();
let portsKeepingAlive = 0;

function openPipes(): NativePipes {
  const native = pipeBinding().openPipes((id) => owners.get(id)?.());
  if (typeof native === 'number') throw systemError(native, 'CreateIoCompletionPort');
  return native;
}

/**
 * Access to this thread's pipes, which are opened on first use. It passes each wake-up to the pipe's owner, and keeps
 * the event loop running for the calls that wait through it.
 */
export class Port {
  readonly native: NativePipes = (shared ??= openPipes());
  #waiting = 0;
  #referenced = true;

  own(id: number, onWake: () => void): void {
    owners.set(id, onWake);
  }

  close(id: number): void {
    owners.delete(id);
    this.native.close(id);
  }

  hold(): void {
    if (this.#waiting++ === 0 && this.#referenced) this.#keepAlive(true);
  }

  release(): void {
    if (--this.#waiting === 0 && this.#referenced) this.#keepAlive(false);
  }

  /** While this is false, the port's waiting calls let the process exit. */
  setReferenced(referenced: boolean): void {
    if (referenced === this.#referenced) return;
    this.#referenced = referenced;
    if (this.#waiting > 0) this.#keepAlive(referenced);
  }

  #keepAlive(keep: boolean): void {
    portsKeepingAlive += keep ? 1 : -1;
    if (portsKeepingAlive === (keep ? 1 : 0)) this.native.keepAlive(keep);
  }
}
