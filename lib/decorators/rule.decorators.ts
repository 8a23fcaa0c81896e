// The public decorators. Each records a declaration, which start-up checks and compiles.
import { UseGuards, type Type } from '@nestjs/common';
import { quote } from '../policy/messages.js';
import { allOf, type Permission } from '../policy/permission.js';
import type {
  ActionsDefinition,
  PostOpPolicyDefinition,
  PreOpPolicyDefinition,
  RequireActionOptions,
  StoredAsOptions,
} from '../policy/syntax/policy.types.js';
import { declare, WHOLE_CLASS, type Declaration } from './declarations.js';
import { HandlerGuard } from './handler-guard.js';
import { carryIntoMappedTypes } from './mapped-types.js';

/** `NoInfer`, for apps whose TypeScript is older than 5.4. */
type NotInferred<T> = [T][T extends unknown ? 0 : never];

/** A decorator for a class, a method or a property. */
export type RuleDecorator = ClassDecorator & MethodDecorator & PropertyDecorator;

/**
 * Refuses callers who lack any of the permissions, before the resolver runs.
 * @example `@RequirePermission('edit_tickets')`
 */
export function RequirePermission(...permissions: Permission[]): RuleDecorator {
  return ruleDecorator('permission', permissions, [allOf(...permissions)]);
}

/**
 * Refuses callers who are not signed in, before the resolver runs.
 * @example `@RequireUser()`
 */
export function RequireUser(...none: []): RuleDecorator {
  return ruleDecorator('user', none);
}

/**
 * Before the resolver runs, refuses callers who lack the permission of a policy that applies.
 * @example `@PreOpPolicy({ status: 'CLOSED', requiredPermission: 'close_tickets' })`
 */
export function PreOpPolicy<Args = unknown>(
  ...policies: PreOpPolicyDefinition<NotInferred<Args>>[]
): RuleDecorator {
  return ruleDecorator('pre-op', policies);
}

/**
 * After the resolver ran, hides what a policy applies to from callers without its permission.
 * @example `@PostOpPolicy<Ticket>({ isDraft: true, requiredPermission: 'view_drafts' })`
 */
export function PostOpPolicy<Subject = unknown>(
  ...policies: PostOpPolicyDefinition<NotInferred<Subject>>[]
): RuleDecorator {
  return ruleDecorator('post-op', policies);
}

/**
 * Says who may do what to the records of a type. `read` hides the others wherever they appear.
 * @example `@Actions<Ticket>({ read: [{ ownerId: currentUser('id') }, { $has: 'admin' }] })`
 */
export function Actions<Subject = unknown>(
  actions: ActionsDefinition<NotInferred<Subject>>,
): ClassDecorator {
  return ruleDecorator('actions', [actions]);
}

/**
 * Adds the field `viewerCan` to a type, with a boolean for each of the named actions.
 * @example `@ExposeActions('edit', 'delete')`
 */
export function ExposeActions(...actions: [string, ...string[]]): ClassDecorator {
  const decorator = ruleDecorator('expose-actions', actions, [actions]);
  const isFieldName = (name: unknown): boolean =>
    typeof name === 'string' && /^(?!__)[_A-Za-z]\w*$/.test(name);
  if (actions.length > 0 && actions.every(isFieldName)) return decorator;
  throw new Error(
    `@ExposeActions takes actions whose names can be GraphQL fields, got ${quote(actions)}.`,
  );
}

/**
 * Refuses a call unless the record that its key names allows an action.
 * @example `@RequireAction('Ticket#edit', { inputKey: 'ticketId' })`
 */
export function RequireAction(action: string, options: RequireActionOptions = {}): RuleDecorator {
  return ruleDecorator('require-action', [action], [{ ...options, action }]);
}

/**
 * Maps a type to its stored records, by an entity's class or a fetcher's key.
 * @example `@StoredAs(TicketEntity, { key: 'slug' })`
 */
export function StoredAs(entity: string | Type, options: StoredAsOptions = {}): ClassDecorator {
  return ruleDecorator('stored-as', [], [{ ...options, fetcherKey: entity }]);
}

/**
 * Says that an operation is open on purpose, for `denyByDefault`. It lifts no rule.
 * @example `@AllowAnyone()`
 */
export function AllowAnyone(...none: []): RuleDecorator {
  return ruleDecorator('anyone', none);
}

/**
 * Sends a route's result, an object or a list, as GraphQL would show it to the caller.
 * @example `@Redact(Ticket)`
 */
export function Redact(type: Type | string): MethodDecorator {
  return ruleDecorator('redact', typeof type === 'function' ? [] : [type], [type]);
}

function ruleDecorator(
  kind: Declaration['kind'],
  given: readonly unknown[],
  contents = given,
): RuleDecorator {
  refuseBareUse(given[0]);
  return (target: object, key?: string | symbol, detail?: PropertyDescriptor | number): void => {
    const owner = (typeof target === 'function' ? target : target.constructor) as Type;
    // No field has a name with a space, so start-up reports rules on statics and parameters.
    let member = key === undefined ? WHOLE_CLASS : String(key);
    if (typeof detail === 'number') member = `${member || 'constructor'} (parameter ${detail})`;
    else if (key !== undefined && owner === target) member += ' (static)';
    // A decorator with no policy at all is reported as a missing policy.
    const declarations = declare(owner, member, kind, contents.length > 0 ? contents : [undefined]);
    const isMethod = typeof detail === 'object' && typeof detail.value === 'function';
    if (member === WHOLE_CLASS ? kind === 'pre-op' : !isMethod)
      carryIntoMappedTypes(owner, { member, declarations });

    if (kind === 'anyone' || kind === 'stored-as' || kind === 'expose-actions') return;
    const useGuard = UseGuards(new HandlerGuard(declarations));
    if (member === WHOLE_CLASS) useGuard(owner);
    else if (key && isMethod) {
      useGuard(target, key, detail);
    }
  };
}

/** Throws if a decorator lacks its parentheses, as it would otherwise silently protect nothing. */
function refuseBareUse(first: unknown): void {
  const owner =
    typeof first === 'function' ? first : (first as object | null | undefined)?.constructor;
  if (!owner?.prototype || (owner !== first && owner.prototype !== first)) return;
  throw new Error(
    `A rule's decorator in ${owner.name} lacks its parentheses, as in @RequireUser().`,
  );
}
