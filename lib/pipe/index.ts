// Windows named pipes that keep their message boundaries. `listenPipe` and `connectPipe` give a `Pipe`, which queues its
// calls and leaves the work to an `Inbox`, an `Outbox` and a `Drainer`. None of those waits: each tries the addon, and
// is tried again when the addon wakes the pipe through the thread's `Port`.
export { connectPipe, type ConnectPipeOptions } from './connect.js';
export type { PipePeerIdentity } from './identity.js';
export type { PipePeekResult, PipeReadResult } from './inbox.js';
export type { PipeOptions } from './options.js';
export type { Pipe, ReadMessageOptions } from './pipe.js';
export { listenPipe, type ListenPipeOptions, type PipeServer } from './server.js';
export type { PipeStream, PipeStreamOptions } from './stream.js';
