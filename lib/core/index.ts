// What every other folder stands on: errors, argument checks, deadlines, timers, bytes and the queue of calls. Nothing
// here knows about sockets or the addon, and the other folders import its files directly.
export type { WaitOptions } from './deadline.js';
export { SockpeekError, type SockpeekErrorCode } from './errors.js';
