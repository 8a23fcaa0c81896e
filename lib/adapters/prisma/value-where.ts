// Translates the tests of one column into Prisma conditions, and combines such conditions.
import type { Ordering } from '../../policy/condition.js';
import type { PathCondition, RowValue, ValueTest } from '../../records/filters/row-filter.js';
import { combine, passes } from '../../records/filters/value-test.js';
import { afterDrift, type Nearest } from '../shared/column-values.js';
import { Inexpressible, type Logic } from '../shared/translate.js';
import { heldIn, nearestIn, type Translator } from '../shared/typed-column.js';
import { describeColumn, comparesExactly, LAST_INSTANT, type PrismaColumn } from './columns.js';
import { getProvider, type ParsedField, type ParsedModel } from './schema.js';

/** Turns the tests of one column into Prisma's conditions. */
export class ValueWhere implements Translator {
  readonly orm = 'Prisma';

  constructor(
    private readonly model: ParsedModel,
    private readonly field: ParsedField,
    private readonly condition: PathCondition,
    /** The app vouches that the database compares this column's text exactly. */
    private readonly hasExactText: boolean,
  ) {}

  /** True where the value passes and false elsewhere: never NULL, which Prisma's `every` lets pass. */
  of(test: ValueTest): PrismaCondition {
    const { field } = this;
    if ('tests' in test)
      return join(
        test.kind,
        test.tests.map((each) => this.of(each)),
      );
    if (field.type === 'Json') this.refuse('is a column of lists or JSON');
    if (field.isList) return this.overlapping(test);
    if (test.kind === 'isNull') return field.isOptional && this.is({ equals: null });
    const isNotNull = !field.isOptional || this.is({ not: null });
    if (!('values' in test) && !('value' in test)) return isNotNull;
    return join('and', [isNotNull, this.ofValue(test)]);
  }

  /** Some element of a scalar list is among some values. Prisma can test no more of one element. */
  private overlapping(test: ValueTest): PrismaCondition {
    const { model, field, condition } = this;
    const element = { ...field, isList: false, isOptional: false };
    if (test.kind !== 'in' || test !== condition.test || condition.kind !== 'some')
      this.refuse('is a column of lists, which Prisma can only search for one of some values');
    const where = new ValueWhere(model, element, condition, this.hasExactText).of(test);
    if (where === false) return false;
    const hasSome = where !== true && (where[field.name] as { in?: unknown } | undefined)?.in;
    if (!hasSome) this.refuse('is a column of lists that Prisma cannot search exactly');
    return join('and', [{ NOT: this.is({ equals: null }) }, this.is({ hasSome })]);
  }

  private ofValue(
    test: Extract<ValueTest, { value: unknown } | { values: unknown }>,
  ): PrismaCondition {
    const { type, members } = this.field;
    if (type === 'Boolean') {
      const [first, second] = [false, true].filter((each) => passes(test, each));
      return first !== undefined && (second !== undefined || this.is({ equals: first }));
    }
    if (members) {
      const passing = members.filter((member) => passes(test, member));
      return passing.length > 0 && this.is({ in: passing });
    }
    const column =
      describeColumn(this.field, this.model.schema) ??
      this.refuse('is a column of a type that filters cannot compare');
    if ('value' in test) {
      const nearest = nearestIn(column, test.value, true, this);
      return typeof nearest !== 'string' && this.ordered(column, test.kind, nearest);
    }
    if (test.kind === 'notIn' && test.anySpelling && column.kind === 'text')
      this.refuse(
        'is text that must differ from an argument in any spelling, which Prisma cannot test',
      );
    if (test.kind === 'notIn' && test.uuids)
      return column.kind !== 'uuid' || this.among(column, 'notIn', test.uuids);
    return this.among(column, test.kind, test.values);
  }

  private among(
    column: PrismaColumn,
    kind: 'in' | 'notIn',
    wanted: readonly RowValue[],
  ): PrismaCondition {
    const held = heldIn(column, kind, wanted, this);
    if (!held?.length) return held !== undefined;
    if (!(this.hasExactText || comparesExactly(this.field, column, this.model.schema))) {
      this.refuse(
        'is text that the database may compare loosely, such as without case. If its collation is ' +
          `binary, pass { exactText: ['${this.model.name}.${this.field.name}'] }`,
      );
    }
    const values = held.map(({ value }) => value);
    if (column.kind === 'text' && !getProvider(this.model.schema).comparesTextExactly)
      return this.amongPadded(kind, values);
    if (!column.isFinerThanLoaded && !column.isRoundedInLists) return this.is({ [kind]: values });

    const sides = (each: Nearest, ...orderings: Ordering[]): PrismaCondition[] =>
      orderings.map((ordering) => this.ordered(column, ordering, each));
    const ranges = held.map((each) =>
      kind === 'in' ? join('and', sides(each, 'gte', 'lte')) : join('or', sides(each, 'lt', 'gt')),
    );
    return join(kind === 'in' ? 'or' : 'and', ranges);
  }

  /** Even a binary collation may ignore spaces at the end, which `LIKE` never does. */
  private amongPadded(kind: 'in' | 'notIn', values: readonly Nearest['value'][]): PrismaCondition {
    if (values.some((value) => String(value).endsWith(' ')))
      this.refuse('is compared with text that ends in a space, which the database may ignore');
    const padded = { endsWith: ' ' };
    return kind === 'in'
      ? this.is({ in: values, not: padded })
      : join('or', [this.is({ notIn: values }), this.is(padded)]);
  }

  private ordered(
    column: PrismaColumn,
    kind: Ordering,
    { value, drift }: Nearest,
  ): PrismaCondition {
    const ordering = afterDrift(kind, drift);
    if (!column.isFinerThanLoaded || ordering === 'gte' || ordering === 'lt')
      return this.is({ [ordering]: value });
    // All that is stored before the next millisecond loads as this one.
    if (Number(value) === LAST_INSTANT) return ordering === 'lte';
    return this.is({ [afterDrift(ordering, 1)]: new Date(Number(value) + 1) });
  }

  private is(filter: object): PrismaCondition {
    return { [this.field.name]: filter };
  }

  refuse(reason: string): never {
    throw new Inexpressible(this.condition, reason);
  }
}

/**
 * A Prisma `where`, or what is known without one. Constants never reach Prisma, which drops `{}`
 * from an `OR` and an empty `OR` from an `AND`.
 */
export type PrismaCondition = Record<string, unknown> | boolean;

/** ANDs or ORs conditions. */
export function join(kind: 'and' | 'or', parts: readonly PrismaCondition[]): PrismaCondition {
  return combine(kind, parts, (_, open) => ({ [kind.toUpperCase()]: open }));
}

/** How `translate` combines Prisma's conditions. */
export const LOGIC: Logic<PrismaCondition> = { always: true, never: false, join };

/** Matches no row. An empty `OR` would not do: Prisma ignores it inside `AND`. */
export function noRow(model: ParsedModel): PrismaCondition {
  return { [listableColumn(model)]: { in: [] } };
}

/**
 * The same condition, for one statement only. Prisma 7 splits the longest list of a query that has
 * too many values, and unites the results: under `every`, that lets forbidden rows through. It
 * refuses instead if the row's own columns have a negated test, so this adds one that always holds.
 */
export function unsplittable(model: ParsedModel, where: PrismaCondition): PrismaCondition {
  if (typeof where === 'boolean') return where;
  return { AND: [where, { [listableColumn(model)]: { notIn: [] } }] };
}

function listableColumn({ name, fields }: ParsedModel): string {
  const field = [...fields.values()].find(
    ({ type, members, isList }) =>
      !isList && (members || /^(String|(Big)?Int|Float|Decimal|DateTime|Bytes)$/.test(type)),
  );
  if (field) return field.name;
  throw new Error(`A filter on ${name} needs a column of text, numbers, dates or an enum.`);
}
