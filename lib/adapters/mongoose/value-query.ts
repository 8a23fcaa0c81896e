// Translates the tests of one path into MongoDB filters, allowing for defaults, setters and collations.
import type { Ordering } from '../../policy/condition.js';
import { attempt } from '../../policy/control-flow.js';
import { equals, isOrdered, plain } from '../../policy/values/compare.js';
import { ValueSet } from '../../policy/values/operators.js';
import { numberIn } from '../../policy/values/spelling.js';
import type { PathCondition, RowValue, ValueTest } from '../../records/filters/row-filter.js';
import { OPPOSITE, passes } from '../../records/filters/value-test.js';
import { afterDrift } from '../shared/column-values.js';
import { comparedWith, UNLIKE_COLUMNS, type Operator } from '../shared/translate.js';
import { heldIn, nearestIn, type TypedColumn } from '../shared/typed-column.js';
import { afterSetters, listDefaults, hasGetter, describeType, type ValueField } from './fields.js';
import { getElementType } from './internals.js';
import { join, not, type PathQuery, type MongoFilter } from './path-query.js';

const BSON_TYPES = ['string', 'number', 'bool', 'date', 'objectId', 'binData', 'object', 'array'];

const MIRRORED = { eq: 'eq', neq: 'neq', gt: 'lt', gte: 'lte', lt: 'gt', lte: 'gte' } as const;

/** Turns the tests of one path into filters that pass what the loaded document would. */
export class ValueQuery {
  private readonly bson: string;
  private readonly column: TypedColumn | undefined;

  constructor(
    private readonly field: ValueField,
    private readonly path: PathQuery,
    /** No collation applies. */
    private readonly hasExactText: boolean,
  ) {
    const { instance } = getElementType(field.type);
    const hint =
      instance === 'Mixed' ? '. For an id, write type: mongoose.Schema.Types.ObjectId' : '';
    const type =
      describeType(field) ??
      path.refuse(`is of the type ${instance}, which filters cannot compare${hint}`);
    if (hasGetter(field.type)) path.refuse('has a getter, which a query does not run');
    this.bson = type.bson;
    this.column = type.column;
  }

  /** Some, or every, value at the path passes a test. */
  of(kind: PathCondition['kind'], test: ValueTest): MongoFilter {
    const { field, path } = this;
    const stored = field.type.instance === 'Array' ? this.ofList(kind, test) : this.ofOne(test);
    const defaults = this.listDefaults();
    if (defaults.length === 0) return stored;
    // The filter above treats an unset path as null, so it is corrected where the default gives another
    // result.
    const defaultPasses = defaults[kind]((each) => passes(test, each));
    if (defaultPasses === passes(test, null)) return stored;
    return defaultPasses
      ? join('or', [stored, path.isUnset()])
      : join('and', [stored, not(path.isUnset())]);
  }

  /** The value compares so with that of another path of the same document. */
  compare(kind: Operator, other: ValueQuery): MongoFilter {
    const { field, path, bson } = this;
    const { instance } = field.type;
    const isEquality = kind === 'eq' || kind === 'neq';
    const hasOrder = bson === 'number' || bson === 'date';
    if (instance === 'Array' || instance !== other.field.type.instance || !(isEquality || hasOrder))
      path.refuse(UNLIKE_COLUMNS);

    const sides = [path.expression, other.path.expression];
    // `$expr` would order null, NaN and values of other types too.
    const areValid = sides.flatMap((side): object[] =>
      bson === 'number'
        ? [{ $isNumber: side }, { $lte: [-Infinity, side] }]
        : [{ $eq: [{ $type: side }, bson] }],
    );
    const holds =
      bson === 'string' ? areSameText(sides) : { [isEquality ? '$eq' : `$${kind}`]: sides };
    const stored = path.is({ $and: [...areValid, kind === 'neq' ? { $not: [holds] } : holds] }, [
      '$expr',
    ]);
    return join('or', [
      stored,
      ...this.withDefaultOf(other, kind),
      ...other.withDefaultOf(this, MIRRORED[kind]),
    ]);
  }

  /** Another path is unset, and the value compares so with its default. */
  private withDefaultOf(other: ValueQuery, kind: Operator): MongoFilter[] {
    return other
      .listDefaults()
      .map((value) =>
        join('and', [
          other.path.isUnset(),
          this.of('some', comparedWith(kind, plain(value) as RowValue)),
        ]),
      );
  }

  private listDefaults(): unknown[] {
    const { field, path } = this;
    return path.unlessComputed(() =>
      listDefaults(field).map((each) => afterSetters(field.type, each)),
    );
  }

  private ofOne(test: ValueTest): MongoFilter {
    const found = this.operatorsFor(test, true).map((operators) => this.path.is(operators));
    return join('or', [...found, passes(test, null) && this.path.is({ $eq: null })]);
  }

  private ofList(kind: PathCondition['kind'], test: ValueTest): MongoFilter {
    const { path } = this;
    const wanted = kind === 'some';
    // An element that is stored as another type may load as one that fails.
    const odd = wanted ? [] : [{ $type: BSON_TYPES.filter((each) => each !== this.bson) }];
    const elements = [...this.operatorsFor(test, wanted), ...odd].map(($elemMatch) =>
      path.is({ $elemMatch }),
    );
    const hasNull = join('or', [path.isEmpty(), path.is({ $type: 'null' })]);
    const found = join('or', [...elements, passes(test, null) === wanted && hasNull]);
    return wanted ? found : not(found);
  }

  /** Alternatives for the values that pass a test or, without `wanted`, fail it. */
  private operatorsFor(test: ValueTest, wanted: boolean): object[] {
    return toRanges(test, wanted, (each) => this.toRange(each))
      .filter((range) => range.in?.length !== 0)
      .flatMap((range) => (this.needsPatterns(range) ? this.ofText(range) : this.ofOthers(range)));
  }

  private toRange(test: SingleTest): Range | boolean {
    const { column, path } = this;
    if (!('value' in test) && !('values' in test)) return test.kind === 'isNotNull';
    if (!column) return { in: [false, true].filter((each) => passes(test, each)) };
    if ('value' in test) {
      const nearest = nearestIn(column, test.value, true, path);
      return (
        typeof nearest !== 'string' && { [afterDrift(test.kind, nearest.drift)]: nearest.value }
      );
    }
    const values =
      test.kind === 'notIn' && test.anySpelling ? this.listSpellings(test) : test.values;
    const held = heldIn(column, test.kind, values, path);
    return held !== undefined && { [test.kind]: held.map(({ value }) => value) };
  }

  /** Each way in which the path may hold what a client has sent. */
  private listSpellings({
    values,
    uuids,
  }: Extract<ValueTest, { kind: 'notIn' }>): readonly RowValue[] {
    if (this.bson === 'string')
      this.path.refuse(
        'is text that must differ from an argument in any spelling, which a query cannot test',
      );
    if (uuids) return this.column?.kind === 'uuid' ? uuids : [];
    if (this.column?.kind === 'number' || this.column?.kind === 'instant') return values;
    return values.flatMap((value): RowValue[] => {
      if (typeof value !== 'string') return [value];
      const number = numberIn(value) ?? value;
      return [value.toLowerCase(), this.bson === 'objectId' ? number.padStart(24, '0') : number];
    });
  }

  private needsPatterns(range: Range): boolean {
    const texts = [range.in ?? [], range.notIn ?? []].flat();
    return (
      this.bson === 'string' &&
      !(this.hasExactText && texts.every((text) => this.survivesSetters(text)))
    );
  }

  private ofText(range: Range): object[] {
    const others = toPatterns((range.notIn ?? []) as string[]).map(({ pattern }) => pattern);
    const outside = others.length > 0 && { $nin: others };
    if (!range.in) return [{ $type: 'string', ...outside }];
    // The list beside the pattern is for an index.
    return toPatterns(range.in as string[]).map(({ texts, pattern }) => ({
      ...(texts.every((text) => this.survivesSetters(text)) && { $in: texts }),
      $regex: pattern,
      ...outside,
    }));
  }

  private ofOthers(range: Range): object {
    // Cast here, as `aggregate` does not.
    const cast = (value: RowValue): unknown => {
      if (this.survivesSetters(value)) return getElementType(this.field.type).cast(value);
      return this.path.refuse('has a setter that would change the value that it is compared with');
    };
    const bounds = ORDERINGS.filter((each) => each in range).map((each) => [
      `$${each}`,
      cast(range[each] as RowValue),
    ]);
    return {
      ...(range.in ? { $in: range.in.map(cast) } : { $type: this.bson }),
      ...(range.notIn?.length && { $nin: range.notIn.map(cast) }),
      ...(Object.fromEntries(bounds) as object),
    };
  }

  private survivesSetters(value: RowValue): boolean {
    const { type } = this.field;
    const isKept = (): boolean => equals(afterSetters(type, value), value, 'none') === true;
    return getElementType(type).setters.length === 0 || attempt(isKept, () => false) === true;
  }
}

/** Each of two texts starts with the other. Unlike `$eq`, this ignores a collation. */
function areSameText(sides: readonly string[]): object {
  const texts = sides.map((input) => ({
    $convert: { input, to: 'string', onError: '', onNull: '' },
  }));
  return {
    $and: [texts, [...texts].reverse()].map(($indexOfBytes) => ({ $eq: [{ $indexOfBytes }, 0] })),
  };
}

/** The values of a path's own type that satisfy each entry. Null is never among them. */
type Range = { in?: RowValue[]; notIn?: RowValue[] } & { [Bound in Ordering]?: RowValue };

/** A test that joins no others. */
type SingleTest = Exclude<ValueTest, { tests: unknown }>;

/** The orderings that a range may have. */
const ORDERINGS = Object.keys(OPPOSITE) as Ordering[];

/**
 * The values that pass a test or, without `wanted`, fail it, as ranges that each use an operator
 * once, since `$elemMatch` takes no more. `toRange` gives a range of one entry.
 */
function toRanges(
  test: ValueTest,
  wanted: boolean,
  toRange: (test: SingleTest) => Range | boolean,
): Range[] {
  if (!('tests' in test)) {
    const range = toRange(test);
    if (typeof range === 'boolean') return range === wanted ? [{}] : [];
    return [wanted ? range : invertRange(range)];
  }
  const parts = test.tests.map((each) => toRanges(each, wanted, toRange));
  if ((test.kind === 'or') === wanted) return parts.flat();
  return parts.reduce(
    (all, part) => all.flatMap((one) => part.map((other) => inBoth(one, other))),
    [{}],
  );
}

function invertRange(range: Range): Range {
  const ordering = ORDERINGS.find((each) => each in range);
  if (ordering) return { [OPPOSITE[ordering]]: range[ordering] };
  return range.in ? { notIn: range.in } : { in: range.notIn };
}

function inBoth(one: Range, other: Range): Range {
  const both = { ...one, ...other };
  if (one.notIn && other.notIn) both.notIn = [...one.notIn, ...other.notIn];
  if (one.in && other.in) {
    const members = new ValueSet(one.in);
    both.in = other.in.filter((value) => members.has(value, 'none') === true);
  }
  for (const each of ORDERINGS)
    if (each in one && each in other && isOrdered(one[each], each, other[each]) === true)
      both[each] = one[each];
  return both;
}

/** MongoDB takes patterns of up to about 16,000 characters. */
const PATTERN_LENGTH = 4000;

/**
 * Groups texts, with a pattern for each group that matches only them. Unlike plain text, a pattern
 * is affected neither by a collation nor by a setter such as `lowercase`.
 */
function toPatterns(texts: readonly string[]): { texts: string[]; pattern: RegExp }[] {
  const groups: { texts: string[]; source: string }[] = [];
  for (const text of texts) {
    const last = groups.at(-1);
    if (!last || last.source.length > PATTERN_LENGTH)
      groups.push({ texts: [text], source: escaped(text) });
    else {
      last.texts.push(text);
      last.source += `|${escaped(text)}`;
    }
  }
  return groups.map(({ texts, source }) => ({ texts, pattern: new RegExp(`^(?:${source})\\z`) }));
}

/** In the server's syntax, which is PCRE. */
function escaped(text: string): string {
  return text.replace(/\W/gu, (character) => `\\x{${character.codePointAt(0)?.toString(16)}}`);
}
