import { types } from 'node:util';
import { descend, type Descent } from '../../policy/descend.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { plain } from '../../policy/values/compare.js';

/** Gives equal values equal numbers, looking at each object once. Instances go by identity. */
export class Fingerprints {
  private readonly byText = new Map<string, number>();
  private readonly byIdentity = new Map<unknown, number>();
  private count = 0;

  of(value: unknown): number {
    return this.byIdentity.get(value) ?? descend(this.assignNumber(value));
  }

  private *assignNumber(value: unknown): Descent<number> {
    // Set before descending, so that a cycle ends here.
    const own = this.count++;
    this.byIdentity.set(value, own);
    const content = splitIntoParts(value);
    if (!content) return own;
    const numbers: number[] = [];
    for (const part of content.parts)
      numbers.push(this.byIdentity.get(part) ?? (yield this.assignNumber(part)));
    const text = `${content.kind} ${numbers.join()}`;
    const shared = this.byText.get(text) ?? own;
    this.byText.set(text, shared);
    this.byIdentity.set(value, shared);
    return shared;
  }
}

function splitIntoParts(value: unknown): { kind: string; parts: unknown[] } | undefined {
  if (typeof value !== 'object') return undefined;
  if (Array.isArray(value)) return { kind: 'list', parts: value };
  if (types.isDate(value)) return { kind: 'date', parts: [value.getTime()] };
  if (plain(value) !== value) return { kind: 'wrapped', parts: [plain(value)] };
  if (!isPlainObject(value)) return undefined;
  const keys = Object.keys(value).sort();
  return { kind: 'object', parts: keys.flatMap((key) => [key, value[key]]) };
}
