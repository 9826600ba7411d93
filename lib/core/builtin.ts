/**
 * Loads one of Node's own modules. An `import` of one runs all its lazy getters, which costs milliseconds each at
 * start-up, so `lib/` imports only their types.
 */
export const builtin: typeof process.getBuiltinModule = (id: string) => process.getBuiltinModule(id) as never;
