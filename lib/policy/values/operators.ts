// Applies a matcher's operators to a value.
import type { ResolvedComparison } from '../evaluation/residual.js';
import { equals, isOrdered, not, or, plain, toInstant, type Truth } from './compare.js';
import { toDecimal } from './decimal.js';
import { MISSING, NoValue } from './read-path.js';
import { idSpelling, toUuid, type SpellingTolerance } from './spelling.js';

/** Whether what a path gave satisfies one operator. */
export function satisfies(
  found: unknown,
  { operator, other, tolerance }: ResolvedComparison,
): Truth {
  if (found === MISSING || other === MISSING) return 'unknown';
  const noValue = typeof found === 'object' && found instanceof NoValue ? found : undefined;
  const value = noValue ? null : found;
  switch (operator) {
    case 'eq':
      return equals(value, other, tolerance);
    case 'neq':
      return not(equals(value, other, tolerance));
    case 'in':
      return (other as ValueSet).has(value, tolerance);
    case 'notIn':
      return not((other as ValueSet).has(value, tolerance));
    case 'provided':
      return (!noValue || noValue.atEnd) === other;
    default:
      // The resolver may well read `limit: null` as "no limit".
      return noValue?.cause === 'nullOverDefault' ? 'unknown' : isOrdered(value, operator, other);
  }
}

/** Up to this size, a scan is quicker than an index. */
const SMALL = 8;

/**
 * The operand of `in` and `notIn`. Both sides can come from a client, so a long list is indexed:
 * a value is compared with one member of each kind, and one of each kind that resembles it.
 */
export class ValueSet {
  private readonly texts = new Set<unknown>();
  private readonly oneOfEachKind = new Map<string, unknown>();
  private readonly lookalikes = new Map<string, Map<string, unknown>>();

  /** A member that is a `NoValue` is unknown. */
  constructor(readonly members: readonly unknown[]) {
    if (members.length <= SMALL) return;
    for (const member of members.map(plain)) {
      const kind = classify(member);
      this.oneOfEachKind.set(kind, member);
      if (typeof member === 'string') this.texts.add(member);
      for (const key of similarityKeys(member)) {
        const group = this.lookalikes.get(key) ?? new Map<string, unknown>();
        this.lookalikes.set(key, group.set(kind, member));
      }
    }
  }

  /** The members that a value is compared with, whatever it is. */
  get scanned(): readonly unknown[] {
    return this.members.length <= SMALL ? this.members : [...this.oneOfEachKind.values()];
  }

  /** `eq` against each member, ORed. */
  has(value: unknown, tolerance: SpellingTolerance): Truth {
    let truth: Truth = false;
    for (const member of this.candidatesFor(plain(value))) {
      truth = or(truth, member instanceof NoValue ? 'unknown' : equals(value, member, tolerance));
    }
    return truth;
  }

  /** A member that is known but cannot be compared with a value, if there is one. */
  incomparableWith(value: unknown): unknown {
    return this.candidatesFor(plain(value)).find(
      (member) => !(member instanceof NoValue) && equals(value, member, 'none') === 'unknown',
    );
  }

  private candidatesFor(value: unknown): readonly unknown[] {
    if (this.members.length <= SMALL) return this.members;
    if (this.texts.has(value)) return [value];
    const alike = similarityKeys(value).flatMap((key) => [
      ...(this.lookalikes.get(key)?.values() ?? []),
    ]);
    return [...alike, ...this.oneOfEachKind.values()];
  }
}

/** Whether two values can be compared at all depends on nothing but their kinds. */
function classify(value: unknown): string {
  if (value === null) return 'null';
  if (value instanceof NoValue) return 'gap';
  if (toDecimal(value) !== undefined) return `numeric ${typeof value}`;
  if (toInstant(value) !== undefined) return `date ${typeof value}`;
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : typeof value;
}

/** Keys that two values share whenever they are equal, or might be taken for equal. */
function similarityKeys(value: unknown): string[] {
  const instant = toInstant(value);
  const spelling = typeof value === 'string' ? idSpelling(value) : toDecimal(value);
  const uuid = toUuid(value);
  return [
    ...(uuid === undefined ? [] : [`#${uuid}`]),
    ...(instant === undefined ? [] : [`@${instant}`]),
    ...(spelling === undefined ? [] : [`=${spelling}`]),
  ];
}
