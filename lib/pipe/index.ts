export { connectPipe, type ConnectPipeOptions } from './connect.js';
export type { PipePeekResult, PipeReadResult } from './inbox.js';
export type { PipeOptions } from './options.js';
export type { Pipe, ReadMessageOptions } from './pipe.js';
export { listenPipe, type ListenPipeOptions, type PipeServer } from './server.js';
export type { PipeStreamOptions } from './stream.js';
