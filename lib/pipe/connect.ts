import { EBUSY, ENOENT, EPERM, type NativePipes, PipeFlag } from '../addon/pipes.js';
import { checkWaitOptions, Deadline, type WaitOptions } from '../core/deadline.js';
import { systemError } from '../core/errors.js';
import { booleanOption } from '../core/validate.js';
import { checkOwner } from './identity.js';
import { choiceOption, type PipeOptions, readSettings, type Settings } from './options.js';
import { Pipe } from './pipe.js';
import { Port } from './port.js';
import { Retry } from './retry.js';

export interface ConnectPipeOptions extends PipeOptions, WaitOptions {
  /** How far the server may act as this client. By default `'anonymous'`: it cannot even learn the user. */
  impersonation?: 'anonymous' | 'identification' | 'impersonation' | 'delegation' | undefined;
  /** Also waits for a pipe that does not exist yet, as when its server is starting or is between instances. */
  wait?: boolean | undefined;
}

/** Two ticks of Windows' timer. */
const MAX_RETRY_DELAY = 31;

/** Gives the pipe's id or an error. */
function open(native: NativePipes, { access, currentUserOnly, name }: Settings, impersonation: number): number {
  const flags = access | (currentUserOnly ? PipeFlag.readsOwner : 0);
  const id = native.connect(flags, impersonation, name);
  // Reading by messages takes the right to write attributes, which a descriptor that grants only reading leaves out.
  return id === EPERM && access & PipeFlag.canRead
    ? native.connect(flags | PipeFlag.byteMode, impersonation, name)
    : id;
}

function toPipe(port: Port, id: number, settings: Settings): Pipe {
  try {
    if (settings.currentUserOnly) checkOwner(port.native, id, EPERM, 'connect', settings.name);
  } catch (error) {
    port.close(id);
    throw error;
  }
  return new Pipe(port, id, settings, 'client', port.native.hasMessages(id) === 1);
}

/**
 * Opens the client's end of a pipe on this machine, such as `\\.\pipe\name`, and waits while every instance is busy.
 * The caller must close the pipe.
 *
 * Rejects with `ENOENT` if there is no such pipe, unless `wait` is set, and with `EPERM` if access is denied or
 * `currentUserOnly` finds another owner. Off Windows, or with no addon, it rejects with `ERR_SOCKPEEK_UNSUPPORTED`.
 *
 * @example
 * ```ts
 * const pipe = await connectPipe(String.raw`\\.\pipe\service`, { wait: true, timeout: 5000 });
 * await pipe.write(Buffer.from('status'));
 * console.log(await pipe.readMessage());
 * await pipe.close();
 * ```
 */
export async function connectPipe(name: string, options?: ConnectPipeOptions): Promise<Pipe> {
  const port = new Port();
  checkWaitOptions(options);
  const settings = readSettings(name, options);
  const levels = { anonymous: 0, identification: 1, impersonation: 2, delegation: 3 };
  const impersonation = choiceOption('options.impersonation', options?.impersonation, levels);
  const wait = booleanOption('options.wait', options?.wait, false);
  const signal = options?.signal;

  return new Promise((resolve, reject) => {
    // WaitNamedPipe would block a thread, cannot be cancelled, reserves nothing and fails while there is no instance.
    const retry = new Retry(MAX_RETRY_DELAY);
    const settles = (): boolean => {
      const id = open(port.native, settings, impersonation);
      if (id === EBUSY || (id === ENOENT && wait)) return false;
      deadline?.clear();
      try {
        if (id < 0) throw systemError(id, 'connect', name);
        resolve(toPipe(port, id, settings));
      } catch (error) {
        reject(error);
      }
      return true;
    };
    const deadline = Deadline.start(options, (error) => {
      retry.cancel();
      // The last try may be a tick or two old, which can be longer than the whole timeout.
      if (signal?.aborted === true || !settles()) reject(error);
    });
    const attempt = (): void => void (settles() || retry.schedule(attempt));
    attempt();
  });
}
