// Which values a path can hold, by its type.
import { attempt } from '../../policy/control-flow.js';
import { plain } from '../../policy/values/compare.js';
import { toDecimal } from '../../policy/values/decimal.js';
import { integerRange } from '../shared/column-values.js';
import { FLOATS, integers, numbers, texts, type TypedColumn } from '../shared/typed-column.js';
import type { Value } from './fields.js';
import { elementTypeOf, withoutDocument, type SchemaType } from './internals.js';

const OBJECT_IDS: TypedColumn = {
  kind: 'text',
  nearest: (operand) =>
    operand.as === 'text'
      ? { value: operand.text, drift: /^[\da-f]{24}$/.test(operand.text) ? 0 : 1 }
      : undefined,
};

const DATES: TypedColumn = {
  kind: 'instant',
  nearest: (operand) => (operand.as === 'instant' ? { value: operand.date, drift: 0 } : undefined),
};

/** A `Decimal128` has 34 digits. */
const DECIMALS = numbers((decimal) => {
  let digits = 0;
  const cut = (digit: string): string => ((digits || digit !== '0') && ++digits > 34 ? '0' : digit);
  return decimal.length > 1000 ? undefined : toDecimal(decimal.replace(/\d/g, cut));
});

/** By Mongoose's name of a type: its name for `$type`, and its values. Booleans are too few to need a column. */
const TYPES: Partial<Record<string, { bson: string; column?: TypedColumn; sample?: string }>> = {
  String: { bson: 'string', column: texts('text') },
  Number: { bson: 'number', column: FLOATS },
  Int32: { bson: 'number', column: integers(integerRange(32), Number) },
  BigInt: { bson: 'number', column: integers(integerRange(64), BigInt) },
  Decimal128: { bson: 'number', column: DECIMALS },
  Boolean: { bson: 'bool' },
  Date: { bson: 'date', column: DATES },
  ObjectId: { bson: 'objectId', column: OBJECT_IDS, sample: '0123456789abcdef01234567' },
  UUID: { bson: 'binData', column: texts('uuid'), sample: '01234567-89ab-4def-8123-456789abcdef' },
};

/** How a value is stored and compared. Undefined for a type that filters cannot compare. */
export function typeOf({
  type,
  isText,
}: Value): { bson: string; column?: TypedColumn } | undefined {
  const found = TYPES[elementTypeOf(type).instance];
  if (!isText || found?.column?.kind === 'text' || found?.column?.kind === 'uuid') return found;
  return found?.bson === 'number' && found.column
    ? { ...found, column: asText(found.column) }
    : undefined;
}

/** Whether a getter may show another value than the stored one. One that gives an id as text does not. */
export function hasGetter(type: SchemaType): boolean {
  const element = elementTypeOf(type);
  const sample = TYPES[element.instance]?.sample;
  const keepsIds = (): boolean => plain(element.applyGetters(element.cast(sample))) === sample;
  if (element !== type && type.getters.length > 0) return true;
  return element.getters.length > 0 && !(sample && attempt(keepsIds, () => false));
}

/** What a loaded document shows for an unset path, as a list of values. Throws if that depends on the document. */
export function defaultsOf({ type, isAlwaysSet }: Pick<Value, 'type' | 'isAlwaysSet'>): unknown[] {
  const given = isAlwaysSet ? undefined : withoutDocument(type.defaultValue);
  return given === undefined || given === null ? [] : [given].flat();
}

/** What Mongoose stores for a value that is set on a path. Throws if it refuses the value. */
export function afterSetters(type: SchemaType, value: unknown): unknown {
  const element = elementTypeOf(type);
  // A UUID is a buffer in Mongoose 8, which its own getter makes text.
  return value === null ? null : element.applyGetters(element.applySetters(value));
}

/** What a write to a path stores, after its setters and its cast. It gives undefined if either throws. */
export function asStoredAt({ type, isText }: Value): ((value: unknown) => unknown) | undefined {
  const element = elementTypeOf(type);
  const isCast = element.instance in TYPES || element.instance === 'Double';
  if (!isCast && type.setters.length + element.setters.length === 0) return undefined;
  const stored = (value: unknown): unknown => {
    if (value === null) return null;
    if (isText) return String(plain(afterSetters(type, value) ?? value));
    if (type.instance !== 'Array') return afterSetters(type, value);
    if (type.setters.length > 0) return undefined;
    return [value].flat().map((each) => afterSetters(type, each));
  };
  return (value) =>
    attempt(
      () => stored(value),
      () => undefined,
    );
}

/** Numbers as `id` shows them. */
function asText(column: TypedColumn): TypedColumn {
  return {
    kind: 'numberAsText',
    nearest(operand) {
      if (operand.as !== 'text') return column.nearest(operand);
      const found = column.nearest({ as: 'number', decimal: toDecimal(operand.text) ?? '0' });
      return found && { ...found, drift: String(found.value) === operand.text ? 0 : 1 };
    },
  };
}
