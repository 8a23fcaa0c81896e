// The tree of conditions that a policy is parsed into, and the functions that build and inspect it.
import type { Path, PathSource } from './path.js';
import type { Permission } from './permission.js';
import type { Entity, StoredType } from './stored-type.js';
import type { UnknownObject, WhenInput } from './syntax/policy.types.js';
import type { ValueSource, WriteKind } from './write.js';

/** The operators that need an order. */
export const ORDERINGS = ['gt', 'gte', 'lt', 'lte'] as const;
/** One of `ORDERINGS`. */
export type Ordering = (typeof ORDERINGS)[number];
/** Every operator of a matcher. */
export const OPERATORS = ['eq', 'neq', ...ORDERINGS, 'in', 'notIn', 'provided'] as const;
/** One of `OPERATORS`. */
export type Operator = (typeof OPERATORS)[number];

/** One value to compare with. `label` is how a literal reads, such as an enum member's name. */
export type SingleOperand =
  | { readonly kind: 'literal'; readonly value: unknown; readonly label: string }
  | { readonly kind: 'reference'; readonly path: Path }
  | { readonly kind: 'now'; readonly offset: number; readonly label: string };

/** The right-hand side of an operator. */
export type Operand =
  SingleOperand | { readonly kind: 'list'; readonly items: readonly SingleOperand[] };

/** One operator of a matcher. */
export interface Comparison {
  readonly operator: Operator;
  readonly operand: Operand;
}

/** A path and its matcher. All comparisons must hold for the same element of a list. */
export interface Match {
  readonly kind: 'match';
  readonly path: Path;
  readonly comparisons: readonly Comparison[];
  /** On a list, all elements must give the same result, or it is unknown. Otherwise one suffices. */
  readonly needsAgreement: boolean;
  readonly isInGrant: boolean;
}

/** Clauses over one element of a list at a time. */
export interface Elements {
  readonly kind: 'elements';
  readonly quantifier: 'some' | 'every';
  readonly path: Path;
  readonly part: Condition;
  /** Used in place of the path: finds the objects of one input type in the arguments. */
  readonly sentIn?: (args: unknown) => unknown[];
}

/** Paths that pass through the same list. Unknown where `loose` is true and `strict` is not. */
export interface Correlated {
  readonly kind: 'correlated';
  readonly list: Path;
  /** Each path is satisfied by some element. */
  readonly loose: Condition;
  /** One element satisfies them all. */
  readonly strict: Condition;
}

/** Who may do something to a record. Its condition reads neither arguments nor a parent. */
export interface Action {
  /** Such as `Ticket#edit`. */
  readonly coordinate: string;
  readonly declaredAt: string;
  readonly condition: Condition;
  /** Stored, because computing it through every `$may` again would take exponential time. */
  readonly cost: number;
  /** Whether its grants contain a `$may`. */
  readonly refersToOthers: boolean;
  /** Whether a `$changesOnly` limits the writes that it allows. */
  readonly limitsChanges: boolean;
  /** For a recursive action: how the records along a chain are stored. */
  readonly stored?: StoredType;
}

/** A `$may` clause: an action is allowed on the record at `path`. */
export interface May {
  readonly kind: 'may';
  readonly action: Action;
  readonly path: Path;
  /** Whether its reason quotes the action's grants, and not just the action's name. */
  readonly showsGrants: boolean;
  /** Whether it is in the grants of the action that it names, which makes that recursive. */
  readonly isSelf?: boolean;
  /** Whether the action's `$changesOnly` limits the write: on the same record, and up a tree. */
  readonly followsWrite?: boolean;
}

/** What a fetcher is asked, apart from the value to look up. */
export interface RecordQuery {
  readonly fetcherKey: string;
  /** With several properties, each value is a list of as many parts. */
  readonly remoteKey: string | readonly string[];
  /** If set, this entity is queried in place of the fetcher that `fetcherKey` names. */
  readonly entity?: Entity;
  readonly withDeleted?: boolean;
  /** It does not count against `maxLookups`. */
  readonly isFree?: boolean;
  readonly extras: UnknownObject;
  /** The policy as the user wrote it, which `fetch` is given. */
  readonly policy: UnknownObject;
}

/** The `extras` of a look-up that has none. */
export const NO_EXTRAS: UnknownObject = Object.freeze({});

/** A clause on a fetched record. */
export interface Remote extends RecordQuery {
  readonly kind: 'remote';
  /** Where each part of the key comes from. */
  readonly inputs: readonly Path[];
  /** The type whose record it is, which may decode the key. */
  readonly type?: StoredType;
  /** What the call would store. A new record has no `inputs`, and is not looked up. */
  readonly write?: Write;
  readonly fields: Condition;
  readonly skipIfNotFound: boolean;
  /** A key that is null or omitted satisfies the clause. */
  readonly isOptional: boolean;
}

/** What a call would store, and the action that the record must allow once it is stored. */
export interface Write {
  readonly kind: WriteKind;
  /** The sources of the new values. A later source overrides an earlier one. */
  readonly layers: readonly ValueSource[];
  readonly afterwards: May;
  /** The values come from a route's request, which no schema has checked. */
  readonly isFromRoute: boolean;
}

/** The one tree that enforcement, `explain`, the audit and SQL all read. */
export type Condition =
  | Match
  | Remote
  | Elements
  | Correlated
  | May
  // Without a permission, any signed-in caller will do.
  | { readonly kind: 'has'; readonly permission: Permission | undefined }
  | {
      readonly kind: 'all' | 'any';
      readonly parts: readonly Condition[];
      readonly areGrants?: true;
    }
  | { readonly kind: 'not'; readonly part: Condition }
  // A clause that reads `self()`, at any depth. It stands where the subject is the record itself.
  | { readonly kind: 'withSelf'; readonly part: Condition }
  | {
      readonly kind: 'changesOnly';
      readonly names: readonly string[];
      /** The names, with those of their relations and foreign keys. */
      readonly allowed: ReadonlySet<string>;
    }
  | { readonly kind: 'when'; readonly test: (input: WhenInput<unknown, unknown>) => unknown }
  | {
      readonly kind: 'sent';
      readonly inputField: string;
      readonly isIn: (args: unknown) => boolean;
    };

/** The condition of a rule without clauses. */
export const ALWAYS: Condition = { kind: 'all', parts: [] };

/** Joins conditions, cheapest first, so that nothing is fetched for a verdict already known. */
export function join(kind: 'all' | 'any', parts: Condition[]): Condition {
  if (parts.length === 0) return ALWAYS;
  if (parts.length === 1 && parts[0]) return parts[0];
  return { kind, parts: cheapestFirst(parts) };
}

/** The OR of grants, cheapest first. It is false without any. */
export function anyGrant(grants: Condition[]): Condition {
  return { kind: 'any', parts: cheapestFirst(grants), areGrants: true };
}

function cheapestFirst(parts: Condition[]): Condition[] {
  return parts.toSorted((left, right) => estimateCost(left) - estimateCost(right));
}

/** A condition and all conditions within it, without those of the actions that it refers to. */
export function listNodes(condition: Condition): Condition[] {
  return [condition, ...childConditions(condition).flatMap(listNodes)];
}

function childConditions(condition: Condition): readonly Condition[] {
  if ('parts' in condition) return condition.parts;
  if ('part' in condition) return [condition.part];
  if (condition.kind === 'correlated') return [condition.loose];
  return condition.kind === 'remote' ? [condition.fields] : [];
}

/** The cost classes of evaluating a condition, cheapest first. */
export const Cost = { none: 0, reads: 1, runsAppCode: 2, fetches: 3 } as const;

/** The `Cost` of a condition's most expensive clause. */
export function estimateCost(condition: Condition): number {
  if (condition.kind === 'remote') return Cost.fetches;
  if (condition.kind === 'when') return Cost.runsAppCode;
  if (condition.kind === 'may') return Math.max(Cost.reads, condition.action.cost);
  const own = 'parts' in condition ? Cost.none : Cost.reads;
  return Math.max(own, ...childConditions(condition).map(estimateCost));
}

/** The paths that a matcher's operands refer to. */
export function listReferences({ comparisons }: Pick<Match, 'comparisons'>): Path[] {
  return comparisons
    .flatMap(({ operand }) => (operand.kind === 'list' ? operand.items : operand))
    .flatMap((operand) => (operand.kind === 'reference' ? operand.path : []));
}

/** Whether a condition has a `self()`, which is the only reference into the value. */
export function readsSelf(condition: Condition): boolean {
  return listNodes(condition).some(
    (node) =>
      node.kind === 'match' && listReferences(node).some(({ source }) => source === 'value'),
  );
}

/** The paths that a look-up's key and values come from. */
export function listRemotePaths({ inputs, write }: Remote): Path[] {
  return [
    ...inputs,
    ...(write?.layers.flatMap((layer) => ('path' in layer ? layer.path : [])) ?? []),
  ];
}

/** Whether a condition's outcome can depend on a source. */
export function reads(condition: Condition, source: PathSource): boolean {
  return listNodes(condition).some((node) => {
    if (node.kind === 'when') return true;
    if (node.kind === 'sent') return source === 'args';
    // A fetcher is handed the arguments, too.
    if (node.kind === 'remote')
      return source === 'args' || listRemotePaths(node).some((path) => path.source === source);
    if (!('path' in node)) return false;
    const references = node.kind === 'match' ? listReferences(node) : [];
    return [node.path, ...references].some((path) => path.source === source);
  });
}

/** Whether a matcher says only what a value is not. */
export function onlyExcludes({ comparisons }: Pick<Match, 'comparisons'>): boolean {
  return comparisons.every(({ operator }) => operator === 'neq' || operator === 'notIn');
}
