import { PipeFlag } from '../addon/pipes.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { booleanOption, limitOption } from '../core/validate.js';

/** Taken by both `listenPipe` and `connectPipe`. */
export interface PipeOptions {
  /** What this end may do. `'duplex'` by default. */
  access?: 'duplex' | 'read' | 'write' | undefined;
  /** A write gives `ERR_SOCKPEEK_LIMIT` while more bytes than this wait behind a full pipe. 64 MiB by default. */
  writeLimit?: number | undefined;
  /** A server admits only clients of its own user, and a client refuses a pipe that another user owns. */
  currentUserOnly?: boolean | undefined;
}

/** What both ends know of a pipe before it is open. */
export interface Settings {
  name: string;
  /** `PipeFlag.canRead` and `canWrite`. */
  access: number;
  writeLimit: number;
  currentUserOnly: boolean;
}

const DEFAULT_WRITE_LIMIT = 64 * 1024 * 1024;
const MAX_NAME = 256;

/** The value that `choices` has for a string option. The first choice is the default. */
export function choiceOption<T>(name: string, value: unknown, choices: Record<string, T>): T {
  const keys = Object.keys(choices);
  if (value === undefined) return choices[keys[0]!]!;
  if (typeof value !== 'string') throw invalidType(name, 'of type string', value);
  if (!keys.includes(value)) throw invalidValue(name, `must be one of '${keys.join("', '")}'. Received '${value}'`);
  return choices[value]!;
}

function checkName(name: unknown): asserts name is string {
  if (typeof name !== 'string') throw invalidType('name', 'of type string', name);
  // Only this machine's pipes: opening or peeking at another's waits for the network. Windows resolves ".." in a name,
  // which would reach files and devices.
  const local = /^[\\/]{2}[.?][\\/]pipe[\\/]+[^\\/]/i.test(name) && !/[\\/]\.\. *([\\/]|$)/.test(name);
  if (local && name.length <= MAX_NAME && !name.includes('\0')) return;
  const form = String.raw`must look like \\.\pipe\name, in at most ${MAX_NAME} characters and with no ".." part`;
  throw invalidValue('name', `${form}. Received '${name.slice(0, MAX_NAME)}'`);
}

export function readSettings(name: unknown, options: PipeOptions | undefined): Settings {
  checkName(name);
  const { canRead, canWrite } = PipeFlag;
  const choices = { duplex: canRead | canWrite, read: canRead, write: canWrite };
  return {
    name,
    access: choiceOption('options.access', options?.access, choices),
    writeLimit: limitOption(options?.writeLimit, DEFAULT_WRITE_LIMIT, 'options.writeLimit'),
    currentUserOnly: booleanOption('options.currentUserOnly', options?.currentUserOnly, false),
  };
}
