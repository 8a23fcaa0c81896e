import { types } from 'node:util';
import { plain } from '../policy/compare.js';

/** Whether an object is mere data, as GraphQL inputs are, and no instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Gives equal values equal numbers, looking at each object once. Instances go by identity. */
export class Fingerprints {
  private readonly byText = new Map<string, number>();
  private readonly byIdentity = new Map<unknown, number>();
  private count = 0;

  of(value: unknown): number {
    const known = this.byIdentity.get(value);
    if (known !== undefined) return known;
    // Set before descending, so that a cycle ends here.
    const own = this.count++;
    this.byIdentity.set(value, own);
    const text = this.contentOf(value);
    if (text === undefined) return own;
    const shared = this.byText.get(text) ?? own;
    this.byText.set(text, shared);
    this.byIdentity.set(value, shared);
    return shared;
  }

  private contentOf(value: unknown): string | undefined {
    if (typeof value !== 'object') return undefined;
    if (Array.isArray(value)) return `[${value.map((item) => this.of(item)).join()}`;
    if (types.isDate(value)) return `@${value.getTime()}`;
    if (plain(value) !== value) return `#${this.of(plain(value))}`;
    if (!isPlainObject(value)) return undefined;
    const entries = Object.entries(value).map(([key, item]) => `${this.of(key)}:${this.of(item)}`);
    return `{${entries.sort().join()}`;
  }
}
