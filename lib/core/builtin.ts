const loaded = new Map<string, unknown>();

/**
 * Loads one of Node's own modules. An `import` of one runs all its lazy getters, which costs milliseconds each at
 * start-up, so `lib/` imports only their types. Node's own look-up is too slow to repeat for every connection.
 */
export const builtin: typeof process.getBuiltinModule = (id: string) => {
  let exports = loaded.get(id);
  if (exports === undefined) loaded.set(id, (exports = process.getBuiltinModule(id)));
  return exports as never;
};
