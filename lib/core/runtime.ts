/** The name of the runtime, if it is one that imitates Node. */
export function otherRuntime(): 'Bun' | 'Deno' | undefined {
  return process.versions.bun ? 'Bun' : process.versions.deno ? 'Deno' : undefined;
}

// Deno loads these on first use, and runs pending promise callbacks as it does. In the middle of a call, that would let
// its caller back in before the call had finished.
if (otherRuntime() === 'Deno') {
  for (const name of ['Buffer', 'clearTimeout', 'performance', 'setImmediate', 'setTimeout']) {
    Reflect.get(globalThis, name);
  }
}
