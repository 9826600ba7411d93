// Looks at a stream's next bytes and leaves them for its next reader. The unread bytes are one run: first those in the
// stream's own buffer, then those that the kernel holds (window.ts).
//
// A call whose bytes are queued takes the fast path. Any other waits in the stream's PeekSession, which keeps readers
// away while a backend makes more bytes visible.
export { discard } from './discard.js';
export { peekUntil, type PeekUntilOptions } from './peek-until.js';
export { peek, peekInto, type PeekSizeOptions } from './peek.js';
export type { PeekOptions } from './request.js';
export { available, peekSync, probe } from './snapshot.js';
export { unread } from './unread.js';
