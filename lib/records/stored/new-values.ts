// What a write's values say about a record. Nothing that they say about a related one is believed.
import { decoded, type Relation, type StoredType } from '../../policy/stored-type.js';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import { equals, isScalar } from '../../policy/values/compare.js';
import { readProperty } from '../../policy/values/orm-values.js';
import { usualKeyNames, type NewValue } from '../../policy/write.js';

/** The values of one record's write, by property. */
export type NewValues = ReadonlyMap<string, NewValue>;

/** A relation's key, part by part: null for no record, and undefined where that is unknown. */
export type NewKey = readonly unknown[] | null | undefined;

/** A column's new value. An object, such as `{ increment: 1 }`, is an instruction and no value. */
export function columnValue(value: unknown): unknown {
  return value === null || [value].flat().every(isScalar) ? value : undefined;
}

/** The parts of a relation's key, by the usual names where no entity tells. */
export function listKeyParts(
  name: string,
  relation: Relation | undefined,
  { entity }: StoredType,
): { references: string; holders: string[] }[] {
  const parts = relation?.joinKey ?? [{ references: 'id', holders: [] }];
  // Where the entity says which columns hold the key, another column of a like name is none of them.
  const isOther = (each: string): boolean => !!relation?.joinKey && !!entity?.properties.has(each);
  const usual = parts.length === 1 ? usualKeyNames(name).filter((each) => !isOther(each)) : [];
  return parts.map(({ references, holders }) => ({ references, holders: [...holders, ...usual] }));
}

/** The key that a write gives a to-one relation, whether as the relation or as its foreign key. */
export function readNewKey(
  name: string,
  relation: Relation | undefined,
  type: StoredType,
  values: NewValues,
  record: object | undefined,
): NewKey {
  const asRelation = values.get(name);
  const key = listKeyParts(name, relation, type).map(({ references, holders }) => {
    const said = [
      ...(asRelation
        ? [{ ...asRelation, value: readRelationKey(asRelation.value, references) }]
        : []),
      ...holders.flatMap((holder) => values.get(holder) ?? []),
    ].map((each) => asStored(each, references, type.related(name)));
    // The other parts of a composite key stay as they are.
    if (said.length === 0)
      return record && holders[0] ? readProperty(record, holders[0]) : undefined;
    return said.every((each) => equals(each, said[0], 'none') === true) ? said[0] : undefined;
  });
  if (key.includes(undefined)) return undefined;
  return key.includes(null) ? null : key;
}

/** The key in `{ id }` or `{ connect: { id } }`, or the key itself. */
function readRelationKey(value: unknown, references: string): unknown {
  if (!isKeyed(value)) return value;
  if (!Object.hasOwn(value, 'connect'))
    return Object.hasOwn(value, references) ? value[references] : undefined;
  const { connect, ...others } = value;
  const isAlone = Object.values(others).every((each) => each === undefined);
  return isAlone && isKeyed(connect) ? (connect[references] ?? undefined) : undefined;
}

function asStored(
  { value, isSent }: NewValue,
  references: string,
  related: StoredType | undefined,
): unknown {
  if (value === null) return null;
  if (!isScalar(value)) return undefined;
  const part = related?.key.find(
    ({ rowProperty, fallback, reference }) =>
      (fallback ?? rowProperty) === references && !reference,
  );
  if (!isSent || !related || !part) return value;
  // Where clients see another column under this name, it is open which of the two they sent.
  const stored = part.property === references ? decoded(related, value) : undefined;
  return isScalar(stored) ? stored : undefined;
}
