import { quote, suggest } from '../../policy/wording.js';
import { operandOf } from '../shared/column-values.js';
import { keysFor } from '../shared/keys.js';
import { columnOf } from './columns.js';
import type { Model } from './schema.js';

/** Those lists of values that a key's columns can hold, each once, as Prisma takes them. */
export function storedKeys(
  model: Model,
  key: readonly string[],
  values: readonly (readonly unknown[])[],
): unknown[][] {
  const readers = key.map((part) => readerOf(model, part));
  const keys = values
    .map((parts) => readers.map((read, index) => read(parts[index])))
    .filter((parts) => !parts.includes(undefined));
  return [...new Map(keys.map((parts) => [identityOf(parts), parts])).values()];
}

/** Text that is the same for equal keys. */
export function identityOf(parts: readonly unknown[]): string {
  return JSON.stringify(parts.map((part) => (typeof part === 'bigint' ? String(part) : part)));
}

/** Gives a value as Prisma takes it, or undefined if the column cannot hold it. */
function readerOf({ name, fields, schema }: Model, part: string): (value: unknown) => unknown {
  const field = fields.get(part);
  if (!field) {
    throw new Error(
      `${name} has no column ${quote(part)}. Name the key, or the parts of a composite key, with ` +
        `@StoredAs.${suggest(part, fields.keys())}`,
    );
  }
  const { members, isList } = field;
  if (members && !isList) return (value) => members.find((member) => member === value);
  const column = columnOf(field, schema);
  if (!column) {
    const type = `${field.nativeType ?? field.type}${isList ? '[]' : ''}`;
    throw new Error(`${name}.${part} cannot be a key, as its type is ${type}.`);
  }
  return (value) => {
    const [key] = keysFor(column, [value]);
    const operand = key === undefined ? 'different' : operandOf(key, column, false);
    const nearest = typeof operand === 'string' ? undefined : column.nearest(operand);
    return nearest?.drift === 0 ? nearest.value : undefined;
  };
}
