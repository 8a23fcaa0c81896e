import { NO_EXTRAS, type Action, type May, type Path, type Source } from '../condition.js';
import { NOBODY } from '../permission.js';
import type { Policy } from './parse-policy.js';

/** How the record of a required action is found. */
export interface Requirement {
  readonly input: Path;
  readonly remoteKey: string;
  readonly isOptional: boolean;
  readonly afterPipes?: boolean;
  readonly errorMessage?: string;
}

/** A path of which the schema says nothing. */
export function barePath(source: Source, ...keys: string[]): Path {
  const unknown = { isId: false, isObject: false, hasDefault: [], isSingle: [] };
  return { source, keys, inElement: false, inSubject: true, ...unknown };
}

/** The clause that an action is allowed on a whole source, with the grants as its reason. */
export function mayOn(source: Source, action: Action): May {
  return { kind: 'may', action, path: barePath(source), showsGrants: true };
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
  const { input, remoteKey, isOptional, afterPipes, errorMessage } = requirement;
  const { coordinate } = action;
  const part = {
    kind: 'remote',
    fetcherKey: typeNameOf(coordinate),
    remoteKey,
    extras: NO_EXTRAS,
    policy: { action: coordinate },
    input,
    fields: mayOn('record', action),
    skipIfNotFound: false,
    isOptional,
  } as const;
  return {
    ...allowedOnValue(action, 'error'),
    condition: { kind: 'not', part },
    afterPipes,
    errorMessage,
  };
}

/** The `Ticket` of `Ticket#edit`, which is also the key of that type's fetcher. */
export function typeNameOf(coordinate: string): string {
  return coordinate.split('#')[0] ?? coordinate;
}
