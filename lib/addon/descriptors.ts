// The addon's functions for descriptors that no `net.Socket` wraps. They exist only on Linux, and native/descriptors.h
// and native/acceptor.h hold each one's contract.
import { binding } from './binding.js';

/** Every method is safe to call after `close()`. */
export interface NativeAcceptor {
  resume(): void;
  keepAlive(keep: boolean): void;
  close(): void;
}

export interface DescriptorBinding {
  openAcceptor(socket: number, backlog: number, onAccepted: (descriptor: number) => void): NativeAcceptor | number;
  closeDescriptor(descriptor: number, isReset: boolean): void;
  disconnect(descriptor: number, isReset: boolean): void;
  /** Fills `out` with the address as text, and gives `port * 256 + length`. */
  address(descriptor: number, ofPeer: boolean, out: Uint8Array): number;
  hasNoDelay(descriptor: number): boolean;
  setNoDelay(descriptor: number, enable: boolean): void;
  setKeepAlive(descriptor: number, delaySeconds: number): void;
}

let found: DescriptorBinding | null | undefined;

/** The addon, where it is in use and can own descriptors. */
export function descriptorBinding(): DescriptorBinding | undefined {
  if (found === undefined) {
    const addon = binding();
    found = addon !== undefined && 'closeDescriptor' in addon ? (addon as unknown as DescriptorBinding) : null;
  }
  return found ?? undefined;
}
