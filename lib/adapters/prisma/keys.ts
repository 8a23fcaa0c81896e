import { quote, suggest } from '../../policy/messages.js';
import { identityOf } from '../shared/keys.js';
import { keyIn } from '../shared/typed-column.js';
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
  return (value) => keyIn(column, value);
}
