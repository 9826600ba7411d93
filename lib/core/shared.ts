// Two installed copies of the package can meet on one socket. They then have to agree on who owns it, so they share the
// objects that do. Raise the number whenever those objects change in a way that an older copy could not use.
const PREFIX = 'sockpeek.1.';

/** A property key that every compatible copy of the package knows. */
export function sharedKey(name: string): symbol {
  return Symbol.for(PREFIX + name);
}

/** One value for all the compatible copies in this thread. The first to ask creates it. */
export function shared<Value extends object>(name: string, create: () => Value): Value {
  const key = sharedKey(name);
  if (!Object.hasOwn(globalThis, key)) Reflect.defineProperty(globalThis, key, { value: create() });
  // A frozen global object takes no property, and each copy then has its own.
  return (Reflect.get(globalThis, key) as Value | undefined) ?? create();
}
