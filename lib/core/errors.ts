import { builtin } from './builtin.js';

/** The codes of the errors that sockpeek defines. Argument, abort and OS errors use Node's codes. */
export type SockpeekErrorCode =
  | 'ERR_SOCKPEEK_TIMEOUT'
  | 'ERR_SOCKPEEK_LIMIT'
  | 'ERR_SOCKPEEK_UNEXPECTED_EOF'
  | 'ERR_SOCKPEEK_NOT_IN_KERNEL'
  | 'ERR_SOCKPEEK_CLOSED'
  | 'ERR_SOCKPEEK_PROTOCOL'
  | 'ERR_SOCKPEEK_UNSUPPORTED';

const BRAND = Symbol.for('sockpeek.SockpeekError');

/** A failure that is neither a bad argument, an abort nor an OS error. Test `code`; the message may change. */
export class SockpeekError extends Error {
  readonly code: SockpeekErrorCode;

  // Installed copies of the package share each socket's state, so a call to one can fail with another's error.
  static {
    Object.defineProperty(this.prototype, BRAND, { value: true });
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: unknown, value: unknown): boolean {
        // A subclass inherits this function, and must not take every SockpeekError for one of its own.
        if (this !== SockpeekError) return Function.prototype[Symbol.hasInstance].call(this, value);
        return typeof value === 'object' && value !== null && BRAND in value && !Object.hasOwn(value, BRAND);
      },
    });
  }

  constructor(code: SockpeekErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  override get name(): string {
    return 'SockpeekError';
  }
}

export function timedOut(timeout: number): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_TIMEOUT', `Timed out after ${timeout} ms`);
}

/** `what` is the thing that grew, such as "The line"; `option` is the one that raises the limit. */
export function overLimit(what: string, limit: number, option = 'limit'): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_LIMIT', `${what} is over the "${option}" option of ${limit} bytes`);
}

export function unexpectedEof(message: string): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_UNEXPECTED_EOF', message);
}

export function notInKernel(reason: string): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_NOT_IN_KERNEL', `The bytes cannot stay in the kernel: ${reason}`);
}

export function closed(message: string): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_CLOSED', message);
}

export function protocolError(message: string): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_PROTOCOL', message);
}

export function unsupported(message: string): SockpeekError {
  return new SockpeekError('ERR_SOCKPEEK_UNSUPPORTED', message);
}

class AbortError extends Error {
  readonly code = 'ABORT_ERR';
  override readonly name = 'AbortError';
}

export function aborted(signal: AbortSignal): Error {
  return new AbortError('The operation was aborted', { cause: signal.reason });
}

/** An OS error in Node's shape. `errno` is libuv's number for it, which is negative; `path` names a pipe or file. */
export function systemError(errno: number, syscall: string, path?: string): NodeJS.ErrnoException {
  const code = builtin('node:util').getSystemErrorName(errno);
  if (path === undefined) return Object.assign(new Error(`${syscall} ${code}`), { errno, code, syscall });
  return Object.assign(new Error(`${syscall} ${code} ${path}`), { errno, code, syscall, path });
}

/** Emits an error as a process warning. Node refuses one that was made in another realm, as all are inside Jest. */
export function warnOf(error: Error): void {
  try {
    process.emitWarning(error);
  } catch {
    const { code } = error as NodeJS.ErrnoException;
    const fields = { type: String(error.name), ...(typeof code === 'string' && { code }) };
    process.emitWarning(String(error.message), fields);
  }
}

function show(value: unknown): string {
  if (typeof value === 'object' && value !== null) return `an instance of ${value.constructor?.name ?? 'Object'}`;
  return builtin('node:util').inspect(value, { maxStringLength: 64 });
}

export function invalidType(name: string, expected: string, value: unknown): TypeError {
  const message = `The "${name}" argument must be ${expected}. Received ${show(value)}`;
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_TYPE' });
}

/** For a value of the right type that cannot be used. `reason` continues "The argument 'name' …". */
export function invalidValue(name: string, reason: string): TypeError {
  return Object.assign(new TypeError(`The argument '${name}' ${reason}`), { code: 'ERR_INVALID_ARG_VALUE' });
}

export function outOfRange(name: string, range: string, value: unknown): RangeError {
  const message = `The value of "${name}" is out of range. It must be ${range}. Received ${show(value)}`;
  return Object.assign(new RangeError(message), { code: 'ERR_OUT_OF_RANGE' });
}
