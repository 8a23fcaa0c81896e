// Binds `@StoredAs`: the fetcher, entity and key by which the records of a type are found.
import { getNamedType, isCompositeType, type GraphQLNamedType } from 'graphql';
import type { Declaration } from '../../decorators/declarations.js';
import { quote, RuleMistake, suggest } from '../../policy/messages.js';
import type { Entity, KeyPart, StoredType } from '../../policy/stored-type.js';
import { expectKeys, reporting, type BindingContext } from '../../policy/syntax/binding-context.js';
import { parseReference } from '../../policy/syntax/parse-matcher.js';
import { isKeyed } from '../../policy/values/compare.js';
import { listMembers } from '../shapes.js';
import {
  FieldBindingContext,
  typeLocation,
  type EndpointScope,
  type StoredTypeFinder,
} from './field-binding.js';

/** The stored types of one endpoint, each parsed once. */
export class StoredTypes implements StoredTypeFinder {
  private readonly byType = new Map<GraphQLNamedType, StoredType | undefined>();
  private readonly noted = new Map<string, string>();

  constructor(private readonly scope: EndpointScope) {}

  of(type: GraphQLNamedType | undefined): StoredType | undefined {
    if (!isCompositeType(type) || this.scope.index.isRoot(type)) return undefined;
    if (this.byType.has(type)) return this.byType.get(type);
    // A class's own declaration comes before those that it inherits.
    const declaration = this.scope.index.ofType(type).find(({ kind }) => kind === 'stored-as');
    const binding = new FieldBindingContext(
      this.scope,
      typeLocation(type),
      'post-op',
      declaration ?? { declaredAt: type.name, owner: undefined },
    );
    const stored = reporting(binding, undefined, () => this.parse(type, declaration, binding));
    this.byType.set(type, stored);
    return stored;
  }

  required(name: string): StoredType {
    const { index, fetchers } = this.scope;
    const type = index.endpoint.schema.getType(name);
    const stored = this.of(type);
    if (stored) return stored;
    if (type && index.ofType(type).some(({ kind }) => kind === 'stored-as'))
      throw new RuleMistake(`It needs the @StoredAs of ${name}, which has a mistake.`);
    const message =
      `To find a ${name} by its key, a fetcher must have the key ${quote(name)}.` +
      (this.adviceFor(name) ??
        `${suggest(name, fetchers.keys())} Provide a @Fetcher, pass typeormFetchers, prismaFetchers or ` +
          "mongooseFetchers as the fetchers option, or name the type's fetcher with @StoredAs.");
    throw new RuleMistake(this.scope.problems.asSharedCause(message));
  }

  adviceFor(name: string): string | undefined {
    const entities = [...this.scope.fetchers].flatMap(([key, { table }]) => (table ? key : []));
    if (entities.length === 0) return undefined;
    const shown = entities.slice(0, 12).join(', ') + (entities.length > 12 ? ', …' : '');
    return ` Put @StoredAs on ${name}, with the name of its entity or model: ${shown}.`;
  }

  noteRelation(from: GraphQLNamedType | undefined, keys: readonly string[], to: string): void {
    if (from) this.noted.set([from.name, ...keys].join('.'), to);
  }

  private parse(
    type: GraphQLNamedType,
    declaration: Declaration | undefined,
    binding: BindingContext,
  ): StoredType | undefined {
    if (!declaration && !this.scope.fetchers.has(type.name)) return undefined;
    const given = declaration?.content ?? {};
    const known = ['fetcherKey', 'key', 'decode', 'trustLoaded'];
    const options = expectKeys(isKeyed(given) ? given : { fetcherKey: given }, 'storedAs', known);
    const { fetcherKey: named, key, decode, trustLoaded = false } = options;
    if (decode !== undefined && typeof decode !== 'function')
      throw new RuleMistake(`Expected decode to be a function, got ${quote(decode)}.`);
    if (typeof trustLoaded !== 'boolean')
      throw new RuleMistake(`Expected trustLoaded to be a boolean, got ${quote(trustLoaded)}.`);

    const fetcherKey = this.resolveFetcherKey(
      isKeyed(given) && !('fetcherKey' in given) ? type.name : named,
    );
    const entity = this.scope.fetchers.get(fetcherKey)?.table;
    const related = new Map<string, StoredType | undefined>();
    const [typeClass] = this.scope.index.classes.findClasses(type);
    const target = (entity?.target ?? typeClass) as { prototype: object } | undefined;
    return {
      name: type.name,
      fetcherKey,
      entity,
      prototype: target?.prototype,
      ...(key === undefined
        ? defaultKey(type.name, entity, binding)
        : { key: parseKey(key, entity, binding) }),
      decode: decode as StoredType['decode'],
      trustsLoaded: trustLoaded,
      related: (property) => {
        if (!related.has(property)) related.set(property, this.related(type, property, entity));
        return related.get(property);
      },
    };
  }

  private resolveFetcherKey(named: unknown): string {
    const { fetchers } = this.scope;
    if (typeof named !== 'string' && typeof named !== 'function') {
      throw new RuleMistake(
        `Expected an entity's class or a fetcher's key, got ${quote(named)}. A circular import gives undefined.`,
      );
    }
    const [ofClass] = [...fetchers].find(([, { table }]) => table?.target === named) ?? [];
    const key = ofClass ?? (typeof named === 'string' ? named : named.name);
    if (fetchers.has(key)) return key;
    throw new RuleMistake(`No fetcher has the key ${quote(key)}.${suggest(key, fetchers.keys())}`);
  }

  /** Finds a relation's stored type from its field, a `$may` on it, or else its target entity. */
  private related(
    type: GraphQLNamedType,
    property: string,
    entity: Entity | undefined,
  ): StoredType | undefined {
    const { classes, endpoint } = this.scope.index;
    const field = listMembers(type)?.find(({ name }) => name === classes.fieldName(type, property));
    const noted = endpoint.schema.getType(this.noted.get(`${type.name}.${property}`) ?? '');
    const relation = entity?.properties.get(property);
    const ofEntity = (each: StoredType | undefined): boolean =>
      relation?.kind === 'relation' && each?.entity === relation.target;
    return (
      this.of(getNamedType(field?.type)) ??
      this.of(noted) ??
      [...this.byType.values()].find(ofEntity)
    );
  }
}

function defaultKey(
  typeName: string,
  entity: Entity | undefined,
  binding: BindingContext,
): Pick<StoredType, 'key' | 'fullKey'> {
  const asKey = (names: readonly string[]): KeyPart[] =>
    names.map((name) => ({ property: name, rowProperty: name }));
  if (!entity || entity.primaryKey.length === 0) return { key: asKey(['id']) };
  const { primaryKey, properties, name, idStandsFor } = entity;
  if (idStandsFor)
    return { key: [{ property: idStandsFor, rowProperty: 'id', fallback: idStandsFor }] };
  if (!properties.has('id')) return { key: asKey(primaryKey) };
  if (primaryKey.length === 1 || !primaryKey.includes('id')) return { key: asKey(['id']) };
  binding.warn(
    'a-record-is-not-found',
    `id is only a part of the primary key of ${name} (${primaryKey.join(', ')}), so it may name several ` +
      `records. Give ${typeName} its whole key, as in @StoredAs('${name}', { key: { … } }).`,
  );
  return { key: asKey(['id']), fullKey: asKey(primaryKey) };
}

function parseKey(raw: unknown, entity: Entity | undefined, binding: BindingContext): KeyPart[] {
  const entries =
    typeof raw === 'string' ? [[raw, raw] as const] : Object.entries(isKeyed(raw) ? raw : {});
  const parts = entries.map(([property, from]): KeyPart => {
    const found = entity?.properties.get(property);
    const isColumn =
      found?.kind === 'column' || (found?.kind === 'relation' && found.comparesAsKey);
    if (entity && !isColumn) {
      throw new RuleMistake(
        `The key ${quote(property)} is no column of ${entity.name}.${suggest(property, entity.properties.keys())}`,
      );
    }
    if (typeof from === 'string' && from !== '') return { property, rowProperty: from };
    const reference = parseReference(from, binding);
    if (reference?.source === 'user' || reference?.source === 'context')
      return { property, rowProperty: property, reference };
    throw new RuleMistake(
      `Expected the key's ${quote(property)} to name a property of the row, or to be currentUser(…) or ` +
        `fromContext(…), got ${quote(from)}.`,
    );
  });
  // A custom fetcher is called with the last part of the key, so the row's own parts go last.
  const own = parts.filter(({ reference }) => !reference);
  if (own.length > 0) return [...parts.filter(({ reference }) => reference), ...own];
  throw new RuleMistake(
    `Expected key to name at least one property of the row, got ${quote(raw)}.`,
  );
}
