import { type NativePipes, pipeBinding } from '../addon/pipes.js';
import { systemError } from '../core/errors.js';

/** This thread's pipes: passes each wake-up to the pipe's owner, and keeps the event loop running for those who wait. */
export class Port {
  static #shared: Port | undefined;
  readonly native: NativePipes;
  readonly #owners = new Map<number, () => void>();
  #holds = 0;

  /** Opens the port on first use. */
  static get(): Port {
    return (Port.#shared ??= new Port());
  }

  private constructor() {
    const native = pipeBinding().openPipes((id) => this.#owners.get(id)?.());
    if (typeof native === 'number') throw systemError(native, 'CreateIoCompletionPort');
    this.native = native;
  }

  own(id: number, onWake: () => void): void {
    this.#owners.set(id, onWake);
  }

  close(id: number): void {
    this.#owners.delete(id);
    this.native.close(id);
  }

  hold(): void {
    if (this.#holds++ === 0) this.native.keepAlive(true);
  }

  release(): void {
    if (--this.#holds === 0) this.native.keepAlive(false);
  }
}
