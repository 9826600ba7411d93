// A hand-off has two phases, so that at every moment one process owns the socket and a failure leaves it whole:
//
//   parent  hello →            ← ready     child   Once. `ready` is also sent unasked, when the child starts to receive.
//           offer →            ← holding           The handle crosses. The child does not read it.
//           take  →                                The parent's buffered bytes cross, and it closes its copy.
//
// The child may answer an offer with `refused`, and the parent may answer `holding` with `drop`.
import type { Addresses } from '../internals/addresses.js';

/** What a socket holds outside the kernel. */
export interface SocketState {
  /** In base64, which every serialization mode carries. */
  buffered: string;
  addresses: Addresses | undefined;
  allowHalfOpen: boolean;
  writableEnded: boolean;
}

export type ToChild =
  | { act: 'hello' }
  | { act: 'offer'; id: number; detail: unknown }
  | { act: 'take'; id: number; state: SocketState }
  | { act: 'drop'; id: number };

export type ToParent = { act: 'ready' } | { act: 'holding'; id: number } | { act: 'refused'; id: number; why: string };
