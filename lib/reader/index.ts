// Buffered reading with look-ahead, over any source of bytes. An `Input` has the source, the bytes taken from it and the calls
// that wait. A `Cursor` is one reader's view of it. Each call is a parser that looks at the cursor's bytes and either consumes
// them with its result or asks for more, so a call that fails has consumed nothing. `Replay` and `tee` are built on these.
export type { SplitFunction } from './byte-parsers.js';
export type { ReaderIterator } from './items.js';
export type { ReaderOptions, ReaderPeekOptions, ReadOptions, ReadTextOptions } from './options.js';
export { Reader } from './reader.js';
export { Replay, type ReplayOptions } from './replay.js';
export { tee, type TeeOptions } from './tee.js';
