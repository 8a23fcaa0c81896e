import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import type { GraphQLSchema } from 'graphql';
import { numberPolicies, type Declaration } from '../../decorators/declarations.js';
import { quote, RuleMistake, suggest } from '../../policy/messages.js';
import { expectKeys, reporting } from '../../policy/syntax/binding-context.js';
import type { Problems } from '../problems.js';
import { hasFields, listEntityTypes, listTypes } from '../shapes.js';
import type { DeclarationIndex } from './declaration-index.js';

const KINDS: Record<string, Declaration['kind']> = {
  requireUser: 'user',
  requiredPermission: 'permission',
  preOpPolicies: 'pre-op',
  postOpPolicies: 'post-op',
  actions: 'actions',
  requireAction: 'require-action',
  storedAs: 'stored-as',
  allowAnyone: 'anyone',
};

/** Every coordinate of a schema that a rule can stand on. */
export function listCoordinates(schema: GraphQLSchema): string[] {
  const types = listTypes(schema).filter(hasFields);
  return [
    ...types.map(({ name }) => name),
    ...types.flatMap((type) => Object.keys(type.getFields()).map((name) => `${type.name}.${name}`)),
    ...listEntityTypes(schema).map(({ name }) => `${name}.${RESOLVER_REFERENCE_KEY}`),
  ];
}

/** The error message for an unknown coordinate, with a suggestion. */
export function unknownCoordinate(coordinate: string, known: readonly string[]): string {
  const [type] = coordinate.split('.');
  const siblings = known.filter((each) => each !== type && each.split(/[.#]/)[0] === type);
  const hint = suggest(coordinate, siblings.length > 0 ? siblings : known);
  return `${quote(coordinate)} is no object type, interface or field of the schema.${hint}`;
}

/** Turns the `rules` option into declarations by coordinate. */
export function parseConfiguredRules(
  rules: Record<string, unknown>,
  problems: Problems,
): Map<string, Declaration[]> {
  return new Map(
    Object.entries(rules).map(([coordinate, entry]) => {
      const report = (message: string): void => problems.add(describeEntry(coordinate), message);
      return [
        coordinate,
        reporting({ report }, [], () => parseEntry(entry, describeEntry(coordinate))),
      ];
    }),
  );
}

/** Reports each entry of the `rules` option that no schema has a place for. */
export function reportUnknownCoordinates(
  coordinates: readonly string[],
  indexes: readonly DeclarationIndex[],
  problems: Problems,
): void {
  if (coordinates.length === 0 || indexes.length === 0) return;
  const known = new Set(indexes.flatMap(({ endpoint }) => listCoordinates(endpoint.schema)));
  for (const coordinate of coordinates) {
    if (!known.has(coordinate))
      problems.add(describeEntry(coordinate), unknownCoordinate(coordinate, [...known]));
  }
}

function describeEntry(coordinate: string): string {
  return `rules[${quote(coordinate)}]`;
}

function parseEntry(raw: unknown, declaredAt: string): Declaration[] {
  const entry = expectKeys(raw, 'a rules entry', Object.keys(KINDS));
  const declarations = Object.entries(KINDS).flatMap(([key, kind]) =>
    (key in entry ? readContents(kind, key, entry[key]) : []).map((content) => ({
      kind,
      content,
      declaredAt,
      owner: undefined,
    })),
  );
  if (Object.keys(entry).length === 0)
    throw new RuleMistake('Expected at least one rule, got none.');
  numberPolicies(declarations, declaredAt);
  return declarations;
}

function readContents(kind: Declaration['kind'], key: string, value: unknown): unknown[] {
  if (kind === 'permission' || kind === 'actions' || kind === 'stored-as') return [value];
  if (kind === 'require-action')
    return [value].flat().map((each) => (typeof each === 'string' ? { action: each } : each));
  const isFlag = kind === 'user' || kind === 'anyone';
  if (isFlag && typeof value === 'boolean') return value ? [undefined] : [];
  if (!isFlag && Array.isArray(value)) return Array.from(value);
  throw new RuleMistake(
    `Expected ${key} to be ${isFlag ? 'a boolean' : 'a list'}, got ${quote(value)}.`,
  );
}
