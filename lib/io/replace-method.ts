/**
 * Puts a wrapper in place of an object's method, and gives the function that undoes it. A wrapper that someone has wrapped
 * since has to stay, so it must be harmless from then on.
 */
export function replaceMethod<T extends object, Name extends keyof T>(
  object: T,
  name: Name,
  wrapper: T[Name],
): () => void {
  const own = Object.getOwnPropertyDescriptor(object, name);
  object[name] = wrapper;
  return () => {
    if (object[name] !== wrapper) return;
    if (own === undefined) Reflect.deleteProperty(object, name);
    else Object.defineProperty(object, name, own);
  };
}

/**
 * Calls `onDestroy` just before a stream is destroyed, and gives the function that stops watching. Minipass and
 * readable-stream 2 have no event for it.
 */
export function watchDestroy(
  stream: { destroy(error?: Error): unknown },
  onDestroy: (error?: Error) => void,
): () => void {
  const destroy = stream.destroy.bind(stream);
  let watching = true;
  const restore = replaceMethod(stream, 'destroy', (...args) => {
    if (watching) onDestroy(args[0] ?? undefined);
    return destroy(...args);
  });
  return () => {
    watching = false;
    restore();
  };
}
