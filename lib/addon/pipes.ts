// The addon's pipe functions. native/pipe.h and native/identity.h have each one's contract.
import { addonStatus, binding } from './binding.js';
import { unsupported } from '../core/errors.js';

export const ENDED = -100_001;
export const BAD_SECURITY_DESCRIPTOR = -100_002;
export const INTERRUPTED = -100_003;
export const NOTHING_READ = -100_004;
export const ANONYMOUS = -100_005;

// libuv's numbers on Windows.
export const EACCES = -4092;
export const EAGAIN = -4088;
export const EBUSY = -4082;
export const ENOENT = -4058;
export const EPERM = -4048;
export const EPIPE = -4047;

export const PipeFlag = {
  canRead: 1,
  canWrite: 2,
  messages: 4,
  allowRemote: 8,
  firstInstance: 16,
  byteMode: 32,
  readsOwner: 64,
} as const;

export const TokenPart = { user: 0, owner: 1, integrity: 2 } as const;

export interface NativePipes {
  create(flags: number, inputSize: number, outputSize: number, name: string, securityDescriptor: string): number;
  accept(pipe: number): number;
  connect(flags: number, impersonation: number, name: string): number;
  hasMessages(pipe: number): 0 | 1;
  peerProcess(pipe: number): number;
  owner(pipe: number): string | number;
  client(pipe: number): string | number;
  ownSid(part: number): string | number;
  accountName(sid: string): Promise<string | number>;
  tryRead(pipe: number, target: Uint8Array): number;
  read(pipe: number, wanted: number, target: Uint8Array): number;
  cancelRead(pipe: number, target: Uint8Array): number;
  /** `backlog` is given the bytes available and those left in the message. */
  peek(pipe: number, target: Uint8Array, backlog: Uint32Array): number;
  write(pipe: number, bytes: Uint8Array): number;
  finishWrite(pipe: number): number;
  drain(pipe: number): number;
  toDescriptor(pipe: number): number;
  close(pipe: number): void;
  keepAlive(keep: boolean): void;
}

interface PipeBinding {
  openPipes(onWake: (pipe: number) => void): NativePipes | number;
}

/** Throws `ERR_SOCKPEEK_UNSUPPORTED` off Windows and where the addon is not in use. */
export function pipeBinding(): PipeBinding {
  if (process.platform !== 'win32') throw unsupported('Message pipes exist only on Windows');
  const status = addonStatus();
  if (!status.loaded) throw unsupported(`Message pipes need the addon, but ${status.reason}`);
  return binding() as unknown as PipeBinding;
}
