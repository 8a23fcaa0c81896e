// Says which values and keys a Prisma column can hold, and how the database compares them.
import { quote, suggest } from '../../policy/messages.js';
import { toInstant } from '../../policy/values/compare.js';
import { toDecimal } from '../../policy/values/decimal.js';
import {
  serializeKey,
  integerRange,
  unlessFraction,
  type IntegerRange,
} from '../shared/column-values.js';
import {
  clamp,
  FLOATS,
  integers,
  keyIn,
  numbers,
  texts,
  type TypedColumn,
} from '../shared/typed-column.js';
import { getProvider, type ParsedField, type ParsedModel, type ParsedSchema } from './schema.js';

/** A column that filters can compare. */
export interface PrismaColumn extends TypedColumn {
  /** It stores instants more finely than a `Date` has them. */
  readonly isFinerThanLoaded?: boolean;
  /** The database would compare it with a list as a float. */
  readonly isRoundedInLists?: boolean;
}

const BITS: Partial<Record<string, number>> = { Tiny: 8, Small: 16, Medium: 24, Big: 64 };
const SAFE: IntegerRange = [BigInt(Number.MIN_SAFE_INTEGER), BigInt(Number.MAX_SAFE_INTEGER)];
const FIRST_INSTANT = Date.parse('0001-01-01T00:00:00Z');
/** The latest date that Prisma accepts. */
export const LAST_INSTANT = Date.parse('9999-12-31T23:59:59.999Z');
const DAY = 86_400_000;
/** The most digits that any of the databases lets a column declare. */
const MAX_DIGITS = 1000;

/** Undefined for a field that is not compared by value: a boolean, an enum, JSON or an unusual type. */
export function describeColumn(
  { type, nativeType = '', isList }: ParsedField,
  { provider }: ParsedSchema,
): PrismaColumn | undefined {
  if (isList) return undefined;
  switch (type) {
    case 'Int':
    case 'BigInt':
      // MySQL would take 26 for 2026.
      if (nativeType === 'Year') return undefined;
      return integers(
        findIntegerRange(type, nativeType, provider),
        type === 'Int' ? Number : BigInt,
      );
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
        findTimeStep(nativeType),
        !(nativeType ? /\([0-3]\)/.test(nativeType) : provider !== 'sqlserver'),
      );
    default:
      return undefined;
  }
}

/** A written value, or undefined if Prisma or the database would store another in its place. */
export function unlessAltered(field: ParsedField, schema: ParsedSchema, value: unknown): unknown {
  // Prisma may store these numbers as null.
  if (typeof value === 'number' && !Number.isFinite(value)) return undefined;
  switch (field.type) {
    case 'Int':
    case 'BigInt':
      return unlessFraction(value);
    case 'Decimal': {
      const [, fraction = ''] = toDecimal(value)?.split('.') ?? [];
      return fraction.length > findScale(field) ? undefined : value;
    }
    case 'DateTime': {
      const [time, column] = [toInstant(value), describeColumn(field, schema)];
      if (time === undefined || !column) return value;
      return keyIn(column, new Date(time)) === undefined ? undefined : value;
    }
    case 'Json':
      // Prisma takes these texts for its two nulls.
      return value === 'DbNull' || value === 'JsonNull' ? undefined : value;
    default:
      return value;
  }
}

/** How many digits a decimal column keeps after the point. */
function findScale({ nativeType = '' }: ParsedField): number {
  return nativeType.endsWith('Money') ? 2 : Number(/,(\d+)\)/.exec(nativeType)?.[1] ?? 30);
}

/** Whether the schema shows that the database tells any two of a column's values apart. */
export function comparesExactly(
  { nativeType = '' }: ParsedField,
  { kind }: PrismaColumn,
  schema: ParsedSchema,
): boolean {
  // `Char` ignores the spaces that it pads with, and SQL Server's UUIDs load in either case.
  if (/^(Citext|N?Char|UniqueIdentifier)/.test(nativeType)) return false;
  return kind !== 'text' || getProvider(schema).comparesTextExactly;
}

/** Whether the database compares two fields with each other as policies do. */
export function areComparable(
  left: ParsedField,
  right: ParsedField,
  isEquality: boolean,
  schema: ParsedSchema,
): boolean {
  if (left.type !== right.type || left.isList || right.isList) return false;
  if (left.type === 'Boolean' || left.members) return isEquality;
  const kind = describeColumn(left, schema)?.kind;
  return [left, right].every((field) => {
    const column = describeColumn(field, schema);
    if (!column || column.kind !== kind || column.isFinerThanLoaded) return false;
    return field.type !== 'String' || (isEquality && comparesExactly(field, column, schema));
  });
}

function findIntegerRange(type: string, nativeType: string, provider: string): IntegerRange {
  if (provider === 'sqlite' && type === 'Int') return SAFE;
  const size = /Tiny|Small|Medium|Big/.exec(nativeType.replace('Int2', 'Small'))?.[0] ?? '';
  const isUnsigned =
    /^(Unsigned|Oid)/.test(nativeType) || (provider === 'sqlserver' && size === 'Tiny');
  return integerRange(BITS[size] ?? (type === 'Int' ? 32 : 64), isUnsigned);
}

/** Milliseconds between a column's instants. To look one up in an index, MySQL rounds it to these. */
function findTimeStep(nativeType: string): number {
  return 10 ** (3 - Number(/\(([0-2])\)/.exec(nativeType)?.[1] ?? 3));
}

/** Prisma sends a decimal as text, which MySQL rounds if it has more digits than the column. */
function mysqlDecimals(nativeType: string): PrismaColumn {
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
function instants(step: number, isFinerThanLoaded: boolean): PrismaColumn {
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

/** The distinct keys that a model's columns can hold, in the form that Prisma takes. */
export function storedKeys(
  model: ParsedModel,
  key: readonly string[],
  values: readonly (readonly unknown[])[],
): unknown[][] {
  const readers = key.map((part) => createKeyConverter(model, part));
  const keys = values
    .map((parts) => readers.map((read, index) => read(parts[index])))
    .filter((parts) => !parts.includes(undefined));
  return [...new Map(keys.map((parts) => [serializeKey(parts), parts])).values()];
}

/** Gives a value as Prisma takes it, or undefined if the column cannot hold it. */
function createKeyConverter(
  { name, fields, schema }: ParsedModel,
  part: string,
): (value: unknown) => unknown {
  const field = fields.get(part);
  if (!field) {
    throw new Error(
      `${name} has no column ${quote(part)}. Name the key, or the parts of a composite key, with ` +
        `@StoredAs.${suggest(part, fields.keys())}`,
    );
  }
  const { members, isList } = field;
  if (members && !isList) return (value) => members.find((member) => member === value);
  const column = describeColumn(field, schema);
  if (!column) {
    const type = `${field.nativeType ?? field.type}${isList ? '[]' : ''}`;
    throw new Error(`${name}.${part} cannot be a key, as its type is ${type}.`);
  }
  return (value) => keyIn(column, value);
}
