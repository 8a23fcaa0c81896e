// What the three guarded handles share: their options, and the way to the checks.
import {
  OPEN_ACCESS,
  type AccessRequest,
  type ModelAccess,
} from '../../enforcement/model-access.js';
import { isThenable } from '../../policy/control-flow.js';
import { describeKind } from '../../policy/messages.js';
import { checkAdapterOptions } from './fetcher.js';

/**
 * The options of a guarded handle.
 * @example
 * const options: HandleOptions = { permissions, context: () => cls.get('context') };
 */
export interface HandleOptions {
  /** The `AbsinthePermissionService`. */
  readonly permissions: { can(context: object, coordinate: string): Promise<boolean> };
  /** As for `can`, or a function that gives it at each call. If that gives nothing, the call throws. */
  readonly context: object | (() => object | null | undefined);
  /** Other names than `create`, `update` and `delete`. An updated record must allow `afterwards`. */
  readonly actions?: AccessRequest['actions'];
  /** Which type's rules hold for a model, where several types with rules are stored as it. */
  readonly types?: AccessRequest['types'];
}

/** Stands for a value that the database computes. It equals no stored object, not even an empty one. */
export const UNKNOWN = Object.freeze({ value: Symbol('unknown') });

/** Throws for options that a handle cannot work with. */
export function checkHandleOptions(owner: string, options: HandleOptions): void {
  checkAdapterOptions(owner, options, [], ['permissions', 'context', 'actions', 'types']);
  const { permissions, context, actions = {} } = options;
  checkAdapterOptions(
    `${owner}'s actions`,
    actions,
    [],
    ['create', 'update', 'delete', 'afterwards'],
  );
  if (!(OPEN_ACCESS in Object(permissions)))
    throw new Error(
      `Expected the permissions option of ${owner} to be the AbsinthePermissionService.`,
    );
  if (Object(context) !== context)
    throw new Error(
      `Expected the context option of ${owner} to be an object or a function, got ${describeKind(context)}.`,
    );
}

/** The checks for one call of a handle, for whoever is calling now. */
export function openAccess(
  { permissions, context: given, actions, types }: HandleOptions,
  database: Pick<AccessRequest, 'fetchersName' | 'owns' | 'connection'>,
): ModelAccess {
  const context: unknown = typeof given === 'function' ? given() : given;
  if (typeof context !== 'object' || context === null || isThenable(context)) {
    const got = isThenable(context) ? 'a promise' : describeKind(context);
    throw new Error(
      `A guarded handle does not know who is calling, as its context option gave ${got}.`,
    );
  }
  const open = Reflect.get(permissions, OPEN_ACCESS) as (request: AccessRequest) => ModelAccess;
  return open({ ...database, context, actions, types });
}

/** The error for a method, an argument or an operator that a handle cannot hold to the rules. */
export function unguardable(
  what: string,
  instead = 'Where it is needed, check the caller and use the unguarded client.',
): Error {
  return new Error(
    `A guarded handle does not take ${what}, as it cannot be held to the rules. ${instead}`,
  );
}

/** What a handle has in place of a method that it cannot hold to the rules. */
export function unknownMethod(name: string): () => never {
  return () => {
    throw unguardable(`${name}()`);
  };
}
