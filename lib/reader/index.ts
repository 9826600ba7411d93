export type { SplitFunction } from './byte-parsers.js';
export type { ReaderIterator } from './items.js';
export type { ReaderOptions, ReaderPeekOptions, ReadOptions, ReadTextOptions } from './options.js';
export { Reader } from './reader.js';
export { Replay, type ReplayOptions } from './replay.js';
export { tee, type TeeOptions } from './tee.js';
