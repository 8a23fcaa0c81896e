// Builds the policies that enforce an action, on a returned value or on the record of a key.
import {
  join,
  NO_EXTRAS,
  type Action,
  type Condition,
  type Match,
  type May,
  type Remote,
} from '../condition.js';
import { barePath, type PathSource } from '../path.js';
import { NOBODY } from '../permission.js';
import type { StoredType } from '../stored-type.js';
import type { Policy } from './parse-policy.js';

/** How the record of a required action is found. */
export interface Requirement extends Pick<
  Remote,
  'inputs' | 'isOptional' | 'withDeleted' | 'write'
> {
  readonly type: StoredType;
  /** What the record must hold besides its key. */
  readonly furtherParts?: readonly Match[];
  readonly readAction?: Policy['readAction'];
  readonly afterPipes?: boolean;
  readonly errorMessage?: string;
}

/** The clause that an action is allowed on a whole source, with the grants as its reason. */
export function mayOn(source: PathSource, action: Action): May {
  return { kind: 'may', action, path: barePath(source), showsGrants: true, followsWrite: true };
}

/** The policy that denies each value that does not allow an action. */
export function allowedOnValue(action: Action, onDeny: 'null' | 'error'): Policy {
  return {
    permission: NOBODY,
    condition: { kind: 'not', part: mayOn('value', action) },
    onDeny,
    errorMessage: undefined,
    action: action.coordinate,
  };
}

/** The policy that refuses a call unless each record that it names allows an action. */
export function allowedOnKey(action: Action, requirement: Requirement): Policy {
  const { afterPipes, errorMessage, furtherParts = [], readAction, ...lookup } = requirement;
  const [first, ...others] = lookup.type.key.map(({ property }) => property) as [
    string,
    ...string[],
  ];
  const part = {
    kind: 'remote',
    ...lookup,
    fetcherKey: lookup.type.fetcherKey,
    remoteKey: others.length === 0 ? first : [first, ...others],
    extras: NO_EXTRAS,
    policy: { action: action.coordinate },
    fields: join('all', [...furtherParts, mayOn('record', action)]),
    skipIfNotFound: false,
  } as const;
  return {
    ...allowedOnValue(action, 'error'),
    condition: { kind: 'not', part },
    afterPipes,
    errorMessage,
    readAction,
  };
}

/** The condition of one of these policies, asking for another action and writing nothing. */
export function withAction(condition: Condition, action: Action): Condition {
  if (condition.kind === 'may') return { ...condition, action };
  if (condition.kind === 'remote')
    return { ...condition, fields: withAction(condition.fields, action), write: undefined };
  if ('parts' in condition)
    return { ...condition, parts: condition.parts.map((part) => withAction(part, action)) };
  return 'part' in condition
    ? { ...condition, part: withAction(condition.part, action) }
    : condition;
}

/** The `Ticket` of `Ticket#edit`. */
export function getTypeName(coordinate: string): string {
  return coordinate.split('#')[0] ?? coordinate;
}
