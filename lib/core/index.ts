export type { WaitOptions } from './deadline.js';
export { SockpeekError, type SockpeekErrorCode } from './errors.js';
