import { toDecimal } from '../../policy/values/decimal.js';
import { integerRange, type IntegerRange } from '../shared/column-values.js';
import {
  clamp,
  FLOATS,
  integers,
  numbers,
  texts,
  type TypedColumn,
} from '../shared/typed-column.js';
import { providerOf } from './providers.js';
import type { Field, Schema } from './schema.js';

/** A column that filters can compare. */
export interface Column extends TypedColumn {
  /** It stores instants more finely than a `Date` has them. */
  readonly isFinerThanLoaded?: boolean;
  /** The database would compare it with a list as a float. */
  readonly isRoundedInLists?: boolean;
}

const BITS: Partial<Record<string, number>> = { Tiny: 8, Small: 16, Medium: 24, Big: 64 };
const SAFE: IntegerRange = [BigInt(Number.MIN_SAFE_INTEGER), BigInt(Number.MAX_SAFE_INTEGER)];
const FIRST_INSTANT = Date.parse('0001-01-01T00:00:00Z');
/** Prisma takes no later date. */
export const LAST_INSTANT = Date.parse('9999-12-31T23:59:59.999Z');
const DAY = 86_400_000;
/** The most digits that any of the databases lets a column declare. */
const MAX_DIGITS = 1000;

/** Undefined for a field that is not compared by value: a boolean, an enum, JSON or an unusual type. */
export function columnOf(
  { type, nativeType = '', isList }: Field,
  { provider }: Schema,
): Column | undefined {
  if (isList) return undefined;
  switch (type) {
    case 'Int':
    case 'BigInt':
      // MySQL would take 26 for 2026.
      if (nativeType === 'Year') return undefined;
      return integers(rangeOf(type, nativeType, provider), type === 'Int' ? Number : BigInt);
    case 'Float':
      // A 4-byte float would equal numbers that it does not load as.
      return /^(Double(Precision)?|Float8)?$/.test(nativeType) ? FLOATS : undefined;
    case 'Decimal':
      if (provider === 'sqlite') return FLOATS;
      if (provider === 'mysql') return mysqlDecimals(nativeType);
      return nativeType === 'Money' ? undefined : DECIMALS;
    case 'String':
      if (/^(Uuid|UniqueIdentifier)$/.test(nativeType)) return texts('uuid');
      return /char|text|string|^$/i.test(nativeType) ? texts('text') : undefined;
    case 'DateTime':
      if (nativeType === 'Date') return instants(DAY, false);
      // SQL Server's older types round what they are compared with.
      if (provider === 'sqlserver' && /^(Small)?DateTime$/.test(nativeType)) return undefined;
      if (!/^(Timestamp|DateTime|$)/.test(nativeType)) return undefined;
      return instants(
        stepOf(nativeType),
        !(nativeType ? /\([0-3]\)/.test(nativeType) : provider !== 'sqlserver'),
      );
    default:
      return undefined;
  }
}

/** Whether the schema shows that the database tells any two of a column's values apart. */
export function comparesExactly(
  { nativeType = '' }: Field,
  { kind }: Column,
  schema: Schema,
): boolean {
  // `Char` ignores the spaces that it pads with, and SQL Server's UUIDs load in either case.
  if (/^(Citext|N?Char|UniqueIdentifier)/.test(nativeType)) return false;
  return kind !== 'text' || providerOf(schema).comparesTextExactly;
}

function rangeOf(type: string, nativeType: string, provider: string): IntegerRange {
  if (provider === 'sqlite' && type === 'Int') return SAFE;
  const size = /Tiny|Small|Medium|Big/.exec(nativeType.replace('Int2', 'Small'))?.[0] ?? '';
  const isUnsigned =
    /^(Unsigned|Oid)/.test(nativeType) || (provider === 'sqlserver' && size === 'Tiny');
  return integerRange(BITS[size] ?? (type === 'Int' ? 32 : 64), isUnsigned);
}

/** Milliseconds between a column's instants. To look one up in an index, MySQL rounds it to these. */
function stepOf(nativeType: string): number {
  return 10 ** (3 - Number(/\(([0-2])\)/.exec(nativeType)?.[1] ?? 3));
}

/** Prisma sends a decimal as text, which MySQL rounds if it has more digits than the column. */
function mysqlDecimals(nativeType: string): Column {
  const [precision = 65, scale = 30] = nativeType.match(/\d+/g)?.map(Number) ?? [];
  const greatest = toDecimal(`0${'9'.repeat(precision - scale)}.${'9'.repeat(scale)}0`) ?? '0';
  const nearest = (decimal: string): string | undefined => {
    const [whole, fraction = ''] = clamp(decimal, `-${greatest}`, greatest).split('.');
    return toDecimal(`${whole}.${fraction.slice(0, scale)}0`);
  };
  return { ...numbers(nearest), isRoundedInLists: true };
}

const DECIMALS = numbers((decimal) => (decimal.length > MAX_DIGITS ? undefined : decimal));

/** Prisma loads a day as its midnight in UTC, so a day is an instant with a long `step`. */
function instants(step: number, isFinerThanLoaded: boolean): Column {
  return {
    kind: 'instant',
    isFinerThanLoaded,
    nearest(operand) {
      if (operand.as !== 'instant') return undefined;
      const wanted = operand.date.getTime();
      const held = Math.min(Math.max(wanted, FIRST_INSTANT), LAST_INSTANT);
      const time = Math.floor(held / step) * step;
      return { value: new Date(time), drift: time - wanted };
    },
  };
}
