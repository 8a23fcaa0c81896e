import type { Ordering } from '../../policy/condition.js';
import type { PathCondition, RowValue, ValueTest } from '../../records/filters/row-filter.js';
import { passes } from '../../records/filters/value-test.js';
import { Inexpressible } from '../shared/inexpressible.js';
import { afterDrift, type Nearest } from '../shared/nearest.js';
import { heldIn, nearestIn, type Translator } from '../shared/typed-column.js';
import { columnOf, comparesExactly, LAST_INSTANT, type Column } from './columns.js';
import { join, type Where } from './logic.js';
import { providerOf } from './providers.js';
import type { Field, Model } from './schema.js';

/** Turns the tests of one column into Prisma's conditions. */
export class ValueWhere implements Translator {
  readonly orm = 'Prisma';

  constructor(
    private readonly model: Model,
    private readonly field: Field,
    private readonly condition: PathCondition,
    /** The app vouches that the database compares this column's text exactly. */
    private readonly hasExactText: boolean,
  ) {}

  /** True where the value passes and false elsewhere: never NULL, which Prisma's `every` lets pass. */
  of(test: ValueTest): Where {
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
  private overlapping(test: ValueTest): Where {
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

  private ofValue(test: Extract<ValueTest, { value: unknown } | { values: unknown }>): Where {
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
      columnOf(this.field, this.model.schema) ??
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

  private among(column: Column, kind: 'in' | 'notIn', wanted: readonly RowValue[]): Where {
    const held = heldIn(column, kind, wanted, this);
    if (!held?.length) return held !== undefined;
    if (!(this.hasExactText || comparesExactly(this.field, column, this.model.schema))) {
      this.refuse(
        'is text that the database may compare loosely, such as without case. If its collation is ' +
          `binary, pass { exactText: ['${this.model.name}.${this.field.name}'] }`,
      );
    }
    const values = held.map(({ value }) => value);
    if (column.kind === 'text' && !providerOf(this.model.schema).comparesTextExactly)
      return this.amongPadded(kind, values);
    if (!column.isFinerThanLoaded && !column.isRoundedInLists) return this.is({ [kind]: values });

    const sides = (each: Nearest, ...orderings: Ordering[]): Where[] =>
      orderings.map((ordering) => this.ordered(column, ordering, each));
    const ranges = held.map((each) =>
      kind === 'in' ? join('and', sides(each, 'gte', 'lte')) : join('or', sides(each, 'lt', 'gt')),
    );
    return join(kind === 'in' ? 'or' : 'and', ranges);
  }

  /** Even a binary collation may ignore spaces at the end, which `LIKE` never does. */
  private amongPadded(kind: 'in' | 'notIn', values: readonly Nearest['value'][]): Where {
    if (values.some((value) => String(value).endsWith(' ')))
      this.refuse('is compared with text that ends in a space, which the database may ignore');
    const padded = { endsWith: ' ' };
    return kind === 'in'
      ? this.is({ in: values, not: padded })
      : join('or', [this.is({ notIn: values }), this.is(padded)]);
  }

  private ordered(column: Column, kind: Ordering, { value, drift }: Nearest): Where {
    const ordering = afterDrift(kind, drift);
    if (!column.isFinerThanLoaded || ordering === 'gte' || ordering === 'lt')
      return this.is({ [ordering]: value });
    // All that is stored before the next millisecond loads as this one.
    if (Number(value) === LAST_INSTANT) return ordering === 'lte';
    return this.is({ [afterDrift(ordering, 1)]: new Date(Number(value) + 1) });
  }

  private is(filter: object): Where {
    return { [this.field.name]: filter };
  }

  refuse(reason: string): never {
    throw new Inexpressible(this.condition, reason);
  }
}
