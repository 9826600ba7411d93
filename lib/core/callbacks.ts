export function ignore(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Streams are told apart by their methods, so that those of other realms and packages count too. */
export function hasMethods<T>(value: unknown, ...names: (keyof T)[]): value is T {
  return typeof value === 'object' && value !== null && names.every((name) => typeof (value as T)[name] === 'function');
}
