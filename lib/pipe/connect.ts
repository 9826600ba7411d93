import { checkWaitOptions, Deadline, type WaitOptions } from '../core/deadline.js';
import { builtin } from '../core/builtin.js';
import { systemError } from '../core/errors.js';
import { setTimeout, type Timer } from '../core/timers.js';
import { choiceOption, type PipeOptions, readSettings } from './options.js';
import { Pipe } from './pipe.js';
import { Port } from './port.js';

export interface ConnectPipeOptions extends PipeOptions, WaitOptions {
  /** How far the server may act as this client. By default `'anonymous'`: it cannot even learn the user. */
  impersonation?: 'anonymous' | 'identification' | 'impersonation' | 'delegation' | undefined;
}

const MAX_RETRY_DELAY = 32;

/**
 * Opens the client's end of a pipe on this machine, such as `\\.\pipe\name`, and waits while every instance is busy.
 * No such pipe is `ENOENT` and a denial is `EPERM`. Off Windows, or with no addon, it is `ERR_SOCKPEEK_UNSUPPORTED`.
 */
export async function connectPipe(name: string, options?: ConnectPipeOptions): Promise<Pipe> {
  const port = Port.get();
  checkWaitOptions(options);
  const settings = readSettings(name, options);
  const levels = { anonymous: 0, identification: 1, impersonation: 2, delegation: 3 };
  const impersonation = choiceOption('options.impersonation', options?.impersonation, levels);

  return new Promise((resolve, reject) => {
    let retry: Timer | undefined;
    const deadline = Deadline.start(options, (error) => {
      retry?.close();
      reject(error);
    });
    const attempt = (delay: number): void => {
      const id = port.native.connect(settings.access, impersonation, name);
      // WaitNamedPipe would hold a thread, cannot be cancelled and reserves nothing.
      if (id < 0 && builtin('node:util').getSystemErrorName(id) === 'EBUSY') {
        retry = setTimeout(() => attempt(Math.min(delay * 2, MAX_RETRY_DELAY)), delay);
        return;
      }
      deadline?.clear();
      if (id < 0) reject(systemError(id, 'connect', name));
      else resolve(new Pipe(port, id, settings, port.native.hasMessages(id) === 1));
    };
    attempt(1);
  });
}
