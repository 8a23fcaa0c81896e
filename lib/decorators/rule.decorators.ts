import { UseGuards, type Type } from '@nestjs/common';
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

/** `NoInfer`, for apps whose TypeScript is older than 5.4. */
type NotInferred<T> = [T][T extends unknown ? 0 : never];

/** A decorator for a class, a method or a property. */
export type RuleDecorator = ClassDecorator & MethodDecorator & PropertyDecorator;

/** Refuses callers who lack any of the permissions, before the resolver runs. */
export function RequirePermission(...permissions: Permission[]): RuleDecorator {
  return ruleDecorator('permission', permissions, [allOf(...permissions)]);
}

/** Refuses callers who are not signed in, before the resolver runs. */
export function RequireUser(...none: []): RuleDecorator {
  return ruleDecorator('user', none);
}

/** Before the resolver runs, needs the permission of each policy that applies. */
export function PreOpPolicy<Args = unknown>(
  ...policies: PreOpPolicyDefinition<NotInferred<Args>>[]
): RuleDecorator {
  return ruleDecorator('pre-op', policies);
}

/** After the resolver ran, hides what a policy applies to from callers without its permission. */
export function PostOpPolicy<Subject = unknown>(
  ...policies: PostOpPolicyDefinition<NotInferred<Subject>>[]
): RuleDecorator {
  return ruleDecorator('post-op', policies);
}

/** Says who may do what to the records of a type. `read` hides the others wherever they appear. */
export function Actions<Subject = unknown>(
  actions: ActionsDefinition<NotInferred<Subject>>,
): ClassDecorator {
  return ruleDecorator('actions', [actions]);
}

/** Before the resolver runs, the record that a key names must allow an action, such as `Ticket#edit`. */
export function RequireAction(action: string, options: RequireActionOptions = {}): RuleDecorator {
  return ruleDecorator('require-action', [action], [{ ...options, action }]);
}

/** Says which stored record a type's row is: by its entity's class or its fetcher's key, and its key. */
export function StoredAs(entity: string | Type, options: StoredAsOptions = {}): ClassDecorator {
  return ruleDecorator('stored-as', [], [{ ...options, fetcherKey: entity }]);
}

/** Says that an operation is open on purpose, for `denyByDefault`. It lifts no rule. */
export function AllowAnyone(...none: []): RuleDecorator {
  return ruleDecorator('anyone', none);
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

    if (kind === 'anyone' || kind === 'stored-as') return;
    const useGuard = UseGuards(new HandlerGuard(declarations));
    if (member === WHOLE_CLASS) useGuard(owner);
    else if (key && typeof detail === 'object' && typeof detail.value === 'function') {
      useGuard(target, key, detail);
    }
  };
}

/** Without its parentheses, a decorator is handed a class or prototype. Only a type check would tell. */
function refuseBareUse(first: unknown): void {
  const owner =
    typeof first === 'function' ? first : (first as object | null | undefined)?.constructor;
  if (!owner?.prototype || (owner !== first && owner.prototype !== first)) return;
  throw new Error(
    `A rule's decorator in ${owner.name} lacks its parentheses, as in @RequireUser().`,
  );
}
