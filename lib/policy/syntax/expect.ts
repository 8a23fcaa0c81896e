import { quote, RuleMistake, suggest } from '../wording.js';
import { isKeyed } from './parse-matcher.js';
import type { UnknownObject } from './policy.types.js';
import type { BindingContext } from './site.js';

/** Runs a step of parsing. A mistake is reported to the site, and `fallback` stands in. */
export function reporting<T>(
  binding: Pick<BindingContext, 'report'>,
  fallback: T,
  step: () => T,
): T {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof RuleMistake)) throw error;
    binding.report(error.message);
    return fallback;
  }
}

/** Checks that a value is an object with none but the given keys. */
export function expectKeys(raw: unknown, what: string, keys: readonly string[]): UnknownObject {
  if (!isKeyed(raw)) throw new RuleMistake(`Expected ${what} to be an object, got ${quote(raw)}.`);
  const stray = Object.keys(raw).find((key) => !keys.includes(key));
  if (stray === undefined) return raw;
  throw new RuleMistake(`${quote(stray)} is no key of ${what}.${suggest(stray, keys)}`);
}
