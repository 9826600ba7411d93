export { discard } from './discard.js';
export { peekUntil, type PeekUntilOptions } from './peek-until.js';
export { peek, peekInto, type PeekSizeOptions } from './peek.js';
export type { PeekOptions } from './request.js';
export { available, peekSync, probe } from './snapshot.js';
export { unread } from './unread.js';
