import { invalidValue } from '../core/errors.js';

/** A misspelt condition would make a route fit every connection, so unknown keys are refused. */
export function checkKeys(name: string, value: object, known: readonly string[]): void {
  const unknown = Object.keys(value).find((key) => !known.includes(key));
  if (unknown !== undefined) throw invalidValue(name, `has the unknown key "${unknown}". Known: ${known.join(', ')}`);
}
