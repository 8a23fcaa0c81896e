import type { ForeignKeyPart } from '../../policy/stored-type.js';
import { isKeyed } from '../../policy/values/compare.js';
import { columnOf, comparesExactly } from './columns.js';
import { extendsQueries, omits, primaryOf } from './internals.js';
import { isUnique, oppositeField, relatedModel, type Field, type Model } from './schema.js';

/** A relation's foreign key, if looking it up finds the very record that a `where` would join. */
export function foreignKeyOf(
  client: object,
  model: Model,
  field: Field,
  exactText: readonly string[],
): ForeignKeyPart[] | undefined {
  const { holders, references } = field;
  const target = relatedModel(model, field);
  if (!target || !isUnique(target, references)) return undefined;
  // An extension may hide a record from a lookup, and does not see a join.
  if (extendsQueries(primaryOf(client), target)) return undefined;
  if (!holders.every((name) => isExact(model, name, exactText))) return undefined;
  if (!references.every((name) => isExact(target, name, exactText))) return undefined;
  return joinKeyOf(field)?.map((part) => ({
    ...part,
    holders: part.holders.filter((holder) => !omits(client, model, holder)),
  }));
}

/** The columns by which a relation is joined, if this side has them. */
export function joinKeyOf({ holders, references }: Field): ForeignKeyPart[] | undefined {
  if (references.length === 0) return undefined;
  return references.map((name, index) => ({
    references: name,
    holders: holders.slice(index, index + 1),
  }));
}

/** Whether a relation's value in `data` does more than set this row's key or a many-to-many link. */
export function writesRelated(model: Model, field: Field, value: unknown): boolean {
  if (!isKeyed(value)) return false;
  const isOwn = field.holders.length > 0 || (field.isList && oppositeField(model, field)?.isList);
  const harmless = isOwn ? ['connect', 'disconnect', 'set'] : [];
  // A handler may take `{ id }` for the related key. Prisma itself refuses that.
  const columns = relatedModel(model, field)?.fields;
  const isColumn = (name: string): boolean => !!columns?.has(name);
  return Object.keys(value).some(
    (name) => value[name] !== undefined && !harmless.includes(name) && !isColumn(name),
  );
}

/** Whether a column can be a key whose values are equal once loaded just when they are as stored. */
function isExact(model: Model, name: string, exactText: readonly string[]): boolean {
  const field = model.fields.get(name);
  if (field?.members) return !field.isList;
  const column = field && columnOf(field, model.schema);
  if (!column || column.kind === 'instant' || column.isRoundedInLists) return false;
  return (
    exactText.includes(`${model.name}.${name}`) || comparesExactly(field, column, model.schema)
  );
}
