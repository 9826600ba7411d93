// All that names Node's private fields, so that a change in Node is met in one folder. Nothing here is public, and the
// features import its files directly.
//
// Each socket has one owner (socket-state.ts): a SocketHandle for one of Node's handles, or a BareSocket for a descriptor
// without one. Only hooks.ts replaces a handle's methods, and the features subscribe to the owner.
export {};
