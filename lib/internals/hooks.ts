// Puts a handle's owner in the way of the handle's methods. No other file replaces one.
//
// The hooks sit on a prototype between the handle and its class. So code that wraps a method later calls a hook as the
// original, and code that replaces one and calls the prototype's reaches a hook too. A wrapper that was there first has
// kept the class's method, so it gets a hook in front of it. One call can therefore pass two hooks.
import type { AddressInfo, Server, Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { sharedKey } from '../core/shared.js';
import type { NodeHandle } from './socket.js';

/** The two ends that a socket reports in place of its real ones. */
export interface Addresses {
  remote: AddressInfo;
  local: AddressInfo;
}

export interface HookListener {
  /** False while Node must not read. */
  mayStartReading(): boolean;
  onReadStop(): void;
  /** `close` does what the caller asked for. It may be called later. */
  onClose(isReset: boolean, close: () => unknown): unknown;
  onRefChange(): void;
  /** Node is about to move the descriptor to a Worker, and will close it here without calling `close`. */
  onTransfer(): void;
  readonly resetsOnClose: boolean;
}

const kOwner: unique symbol = sharedKey('owner') as never;

type Hooked = NodeHandle & { [kOwner]: HookListener };
type Method = (this: Hooked, ...args: unknown[]) => unknown;

const NAMES = ['readStart', 'readStop', 'close', 'reset', 'ref', 'unref'] as const;

type Methods = Record<(typeof NAMES)[number], Method>;

/** `below` is read at each call, so that a later patch of Node's class still counts. */
function hooksOver(below: Methods): Methods {
  return {
    readStart() {
      return this[kOwner].mayStartReading() ? below.readStart.call(this) : 0;
    },
    readStop() {
      this[kOwner].onReadStop();
      return below.readStop.call(this);
    },
    close(...args) {
      const owner = this[kOwner];
      if (owner.resetsOnClose) return this.reset!(...args);
      return owner.onClose(false, () => below.close.apply(this, args));
    },
    reset(...args) {
      return this[kOwner].onClose(true, () => below.reset.apply(this, args));
    },
    ref() {
      below.ref.call(this);
      this[kOwner].onRefChange();
    },
    unref() {
      below.unref.call(this);
      this[kOwner].onRefChange();
    },
  };
}

const prototypes = new WeakMap<object, object>();

function hookedPrototype(base: Methods): object {
  let prototype = prototypes.get(base);
  if (prototype === undefined) {
    const hooks = hooksOver(base);
    prototypes.set(base, (prototype = Object.create(base) as object));
    for (const name of NAMES) {
      // Node tells kinds of handle apart by the methods that they have.
      if (name in base)
        Object.defineProperty(prototype, name, { value: hooks[name], writable: true, configurable: true });
    }
  }
  return prototype;
}

/** Puts `listen` in the place of a listening handle's own, for its next call. That gets the original as `byNode`. */
export function hookListen(handle: NodeHandle, listen: (backlog: number, byNode: () => number) => number): void {
  const methods = handle as unknown as { listen?: (backlog: number) => number };
  methods.listen = (backlog) => {
    delete methods.listen;
    return listen(backlog, () => methods.listen!(backlog));
  };
}

export function listenerOf(handle: NodeHandle): HookListener | undefined {
  return (handle as Partial<Hooked>)[kOwner];
}

/** Call it once for a handle. */
export function installHooks(handle: NodeHandle, listener: HookListener): void {
  (handle as Hooked)[kOwner] = listener;
  Object.setPrototypeOf(handle, hookedPrototype(Object.getPrototypeOf(handle) as Methods));
  for (const name of NAMES) {
    if (!Object.hasOwn(handle, name)) continue;
    const methods = handle as unknown as Methods;
    methods[name] = hooksOver({ [name]: methods[name] } as Methods)[name];
  }
}

let transferKey: symbol | null | undefined;

/** Does nothing before Node 26, which added the transfer of sockets. */
export function hookTransfer(socket: Socket | Server, listener: HookListener): void {
  if (transferKey === undefined) {
    transferKey = Object.getOwnPropertySymbols(builtin('node:net').Socket.prototype).find(isTransferKey) ?? null;
  }
  if (transferKey === null) return;
  const methods = socket as unknown as Record<symbol, () => unknown>;
  const transfer = methods[transferKey]!;
  methods[transferKey] = function (this: unknown) {
    // It throws for a socket that cannot be transferred. The descriptor is still open when it returns.
    const result = transfer.call(this);
    listener.onTransfer();
    return result;
  };
}

function isTransferKey({ description }: symbol): boolean {
  return description === 'messaging_transfer_symbol';
}

/** Adds to `bytesRead` or `bytesWritten` the bytes that were moved without Node. */
export function addToCount(handle: NodeHandle, name: 'bytesRead' | 'bytesWritten', extra: () => number): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on the handle
  const earlier = Object.getOwnPropertyDescriptor(handle, name)?.get;
  const base = (): unknown =>
    earlier ? earlier.call(handle) : Reflect.get(Object.getPrototypeOf(handle) as object, name, handle);
  Object.defineProperty(handle, name, { get: () => (base() as number) + extra(), configurable: true });
}

/** A `TLSSocket` asks the raw socket's handle for its addresses, and not the raw socket. */
export function hookAddresses(handle: NodeHandle, current: () => Addresses): void {
  const report = (end: keyof Addresses) => (out: object) => (Object.assign(out, current()[end]), 0);
  Object.assign(handle, { getpeername: report('remote'), getsockname: report('local') });
}
