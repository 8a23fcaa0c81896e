import type { Entity } from '../../policy/stored-type.js';
import { quote, suggest } from '../../policy/wording.js';

/** The sentence for a path that leaves an entity by a name that it lacks; undefined for a good one. */
export function unknownProperty(
  entity: Entity,
  keys: readonly string[],
  isField: (depth: number) => boolean,
): string | undefined {
  let holder: Pick<Entity, 'name' | 'properties' | 'target'> = entity;
  for (const [depth, key] of keys.entries()) {
    const property = holder.properties.get(key);
    if (!property) {
      const { prototype = {} } = (holder.target ?? {}) as { prototype?: object };
      if (isField(depth) || key in prototype) return undefined;
      return (
        `${quote(key)} is no property of ${holder.name} and no field, so it is unknown unless the ` +
        `app's code sets it on the row.${suggest(key, holder.properties.keys())}`
      );
    }
    // A column may hold JSON.
    if (property.kind === 'column') return undefined;
    holder =
      property.kind === 'relation'
        ? property.target
        : { ...property, name: `${holder.name}.${key}` };
  }
  return undefined;
}
