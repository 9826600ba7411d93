// A link carries the messages of messages.ts, and Node's handles with them, unseen by the application.
import type { NodeHandle } from '../internals/socket.js';
import type { Ready, ToReceiver, ToSender } from './messages.js';

export interface LinkListener {
  onMessage(message: ToSender): void;
  /** No more will come. A target that has only disconnected can still have copies of descriptors. */
  onGone(hasExited: boolean): void;
}

export type OnWritten = (error: Error | null) => void;

export interface SenderLink {
  isOpen(): boolean;
  /**
   * Throws if the message cannot be serialized. `handle` must stay open until `onWritten` or the answer, or, once the
   * target has gone, until `afterWrites` calls back.
   */
  post(message: ToReceiver, handle?: NodeHandle, onWritten?: OnWritten): void;
  /** For a target that has gone. Calls back, perhaps at once, when no queued write refers to a handle. */
  afterWrites(callback: () => void): void;
  /** Whether a message would wait on this side until the target has dealt with earlier ones. */
  isBackedUp(): boolean;
  /** Whether the application may have sent the target a message since this link last posted a mark. */
  needsMark(): boolean;
  /** How an offered socket reaches this receiver: as a copy with the offer, or moved with `take`. Throws if it cannot. */
  crossing(ready: Ready, isTcp: boolean): 'copied' | 'moved';
}

export interface ReceiverLink {
  isOpen(): boolean;
  post(message: ToSender): void;
  /** `handle` is `null` for an offer whose handle will come with `take`, and `undefined` where it was lost on the way. */
  listen(listener: (message: ToReceiver, handle: NodeHandle | null | undefined) => void): void;
  /** Keeps this process or thread alive until the result is called, and calls back if the sender disconnects. */
  keepOpen(onDisconnect: () => void): () => void;
}
