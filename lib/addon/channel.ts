// The addon's functions for handing sockets off. native/channel.h and native/handles.h hold each one's contract.
import { binding } from './binding.js';
import { descriptorBinding, type DescriptorBinding } from './descriptors.js';

/** How many descriptors a list has room for. A list is an `Int32Array` of their count and then the descriptors. */
export const MAX_DESCRIPTORS = 64;

export interface CopyBinding {
  /** Opens one of Node's handles on a duplicate of `descriptor`. */
  openCopy(descriptor: number, handle: object): number;
}

/** A channel is a number, which another channel may get once it is closed. */
export interface ChannelBinding extends DescriptorBinding {
  /** Joins the channel whose far end is `farEnd`, or makes a new one if that is -1. */
  openChannel(farEnd: number, onReadable: () => void): number;
  farEnd(channel: number): number;
  channelSend(channel: number, bytes: Uint8Array, start: number, end: number, list: Int32Array): number;
  /** The addon owns the descriptors that it puts in `list`. */
  channelReceive(channel: number, bytes: Uint8Array, start: number, end: number, list: Int32Array): number;
  exchangeSlot(channel: number, slot: number, expected: number, next: number): number;
  closeChannel(channel: number): void;
  /** Opens one of Node's handles on a descriptor that the addon owns. It owns it no longer, unless this fails. */
  openOwned(descriptor: number, handle: object): number;
}

/** The addon, where it is in use and has channels. That is on Linux. */
export function channelBinding(): ChannelBinding | undefined {
  return descriptorBinding() as ChannelBinding | undefined;
}

/** The addon, where it is in use and can duplicate descriptors. That is everywhere but on Windows. */
export function copyBinding(): CopyBinding | undefined {
  const addon = binding();
  return addon !== undefined && 'openCopy' in addon ? (addon as unknown as CopyBinding) : undefined;
}
