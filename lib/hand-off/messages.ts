// What a sender and a receiver say on their link. An offer has two steps, so that a failure leaves the socket whole:
//
//   sender  hello →            ← ready     receiver   `ready` is also sent unasked, when the receiver starts.
//           offer →            ← holding              The handle crosses. The receiver does not read it.
//           take  →                                   The buffered bytes cross, and the sender closes its copy.
//
// The receiver may answer an offer with `refused`, and the sender may answer `holding` with `drop`.
//
// Every release speaks that much, since a rolling restart mixes them. The rest is sent only where `ready` allows it:
//
//           join  →            ← joined               The far end of a channel crosses. The answer may be `refused`.
//           mark  →                                   All that the application sent before this has arrived.
import type { Addresses } from '../internals/addresses.js';

/** What a socket holds outside the kernel. */
export interface Carried<Bytes = Buffer | undefined> {
  buffered: Bytes;
  addresses: Addresses | undefined;
  allowHalfOpen: boolean;
  writableEnded: boolean;
}

/** Changes with channel-format.ts. Two sides that differ in it use offers. */
export const CHANNEL_VERSION = 1;

/** The first release sends only `act`. */
export interface Ready {
  act: 'ready';
  channelVersion?: number | undefined;
  /** JSON turns this `NaN` into `null`, which tells the sender how the link serializes. */
  probe?: number | null;
  /** Why this thread cannot duplicate a descriptor, if it cannot. */
  cannotCopy?: string | undefined;
}

export type ToReceiver =
  | { act: 'hello' }
  | { act: 'offer'; id: number; detail: unknown }
  /** The buffered bytes are in base64, which every serialization mode carries. */
  | { act: 'take'; id: number; state: Carried<string> }
  | { act: 'drop'; id: number }
  | { act: 'join'; id: number }
  | { act: 'mark'; id: number; mark: number };

/** Each has an `id`, without which a sender of the first release, if it is listening too, would fail. */
export type Answer = { act: 'holding' | 'joined'; id: number } | { act: 'refused'; id: number; why: string };

export type ToSender = Ready | Answer;

export const NO_DESCRIPTORS = 'it may be out of descriptors';
export const NOT_RECEIVING = 'its receiver is closed';

let lastId: number | undefined;

/** They start at random, since another copy of this library may be talking to the same receiver. */
export function nextId(): number {
  return (lastId = (lastId ?? Math.floor(Math.random() * 2 ** 48)) + 1);
}
