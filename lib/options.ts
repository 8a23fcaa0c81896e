// The module's options, and their validation at start-up.
import { types } from 'node:util';
import type { CanActivate, Type } from '@nestjs/common';
import type { Decision } from './policy/explain/decision.js';
import { describeKind, quote, suggest } from './policy/messages.js';
import type { Permission } from './policy/permission.js';
import type {
  ActionsDefinition,
  PostOpPolicyDefinition,
  PreOpPolicyDefinition,
  RequireActionOptions,
  StoredAsOptions,
} from './policy/syntax/policy.types.js';
import { isKeyed } from './policy/values/compare.js';
import type { FetchFunction, PolicyFetcher } from './records/fetchers/fetcher.types.js';

type RequiredAction = string | (RequireActionOptions & { action: string });

/** The rules of one type or field, for code that cannot take a decorator. */
export interface CoordinateRules {
  requiredPermission?: Permission;
  preOpPolicies?: readonly PreOpPolicyDefinition[];
  postOpPolicies?: readonly PostOpPolicyDefinition[];
  actions?: ActionsDefinition;
  requireAction?: RequiredAction | readonly RequiredAction[];
  storedAs?: string | Type | (StoredAsOptions & { fetcherKey?: string | Type });
  requireUser?: boolean;
  allowAnyone?: boolean;
}

type Guard = CanActivate | Type<CanActivate>;
type HeldPermissions = readonly string[] | ReadonlySet<string> | null | undefined;

/* eslint-disable @typescript-eslint/no-explicit-any -- Only the app knows its context and user.
   With `unknown`, every inline callback would need a cast; annotated ones are checked as usual. */
/**
 * The module's options. All are optional.
 * @example const options: AbsinthePermissionOptions = { authGuard: JwtGuard, denyByDefault: true };
 */
export interface AbsinthePermissionOptions<Context = any, User = any> {
  /* eslint-enable @typescript-eslint/no-explicit-any */
  /** Who is calling. Default: `context.currentUser`, `context.user`, then `context.req.user`. */
  currentUser?(
    context: Context,
  ): User | null | undefined | false | PromiseLike<User | null | undefined | false>;
  /** The app's authentication guard. It runs where a rule needs the caller and there is none yet. */
  authGuard?: Guard | readonly Guard[];
  /** What the caller may do. Default: `context.permissions`, then `user.permissions`. */
  permissions?(
    user: User | undefined,
    context: Context,
  ): HeldPermissions | PromiseLike<HeldPermissions>;
  /** How decisions name a user. Default: `user.id`. */
  userId?(user: User): unknown;
  /** Fetchers by key, beside the `@Fetcher` providers of any module. */
  fetchers?: Record<string, FetchFunction<unknown, Context> | Type<PolicyFetcher> | PolicyFetcher>;
  /** Milliseconds before a fetch counts as failed. Default: 10,000. */
  fetchTimeout?: number;
  /** How many distinct look-ups one operation may cause. Default: 10,000. */
  maxLookups?: number;
  /** Rules by `'Type'` or `'Type.field'`. */
  rules?: Record<string, CoordinateRules>;
  /** Classes whose rules count though no field returns them, such as entities. No schema serves them. */
  types?: readonly Type[];
  /** With it, a rule that names another permission stops start-up. */
  knownPermissions?: readonly string[] | ReadonlySet<string>;
  /** Says that mutations write through guarded handles, so start-up does not warn of those that check no record. */
  guardedWrites?: boolean;
  /** Stops start-up if an operation has neither an unconditional rule nor `@AllowAnyone()`. */
  denyByDefault?: boolean;
  /** The same for the routes of controllers. */
  denyRoutesByDefault?: boolean;
  /** Answers 404 for a record that is missing or that a signed-in caller may not read, alike. */
  hiddenAsNotFound?: boolean;
  /** Gets each decision that enforcement makes. It cannot change one. */
  onDecision?(decision: Decision, context: Context): unknown;
  /** A `.md` or `.json` file to write the audit to at start-up. */
  auditFile?: string;
}

/** The options as the library sees them. */
export type Options = AbsinthePermissionOptions<unknown, unknown>;

/** The token of the options. `Symbol.for`, as the ESM and CommonJS builds may both be loaded. */
export const OPTIONS = Symbol.for('absinthe-permission:options');

type OptionCheck = readonly [expected: string, accepts: (value: unknown) => boolean];

const FUNCTION: OptionCheck = ['a function', (value) => typeof value === 'function'];
const OBJECT: OptionCheck = ['an object', (value) => isKeyed(value) && !(Symbol.iterator in value)];
/** A longer delay makes `setTimeout` fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

const CHECKS: Record<keyof Options, OptionCheck> = {
  currentUser: FUNCTION,
  authGuard: [
    'a guard class or instance, or a list of them',
    (value) => [value].flat().every((each) => typeof each === 'function' || isKeyed(each)),
  ],
  permissions: FUNCTION,
  userId: FUNCTION,
  onDecision: FUNCTION,
  fetchers: OBJECT,
  rules: OBJECT,
  types: [
    'a list of classes',
    (value) => Array.isArray(value) && value.every((each) => typeof each === 'function'),
  ],
  fetchTimeout: [
    `a number of milliseconds from 1 to ${MAX_DELAY}`,
    (value) => typeof value === 'number' && value >= 1 && value <= MAX_DELAY,
  ],
  maxLookups: ['a number of at least 1', (value) => typeof value === 'number' && value >= 1],
  knownPermissions: ['an array or set of strings', (value) => toStringSet(value) !== undefined],
  denyByDefault: ['a boolean', (value) => typeof value === 'boolean'],
  denyRoutesByDefault: ['a boolean', (value) => typeof value === 'boolean'],
  guardedWrites: ['a boolean', (value) => typeof value === 'boolean'],
  hiddenAsNotFound: ['a boolean', (value) => typeof value === 'boolean'],
  auditFile: [
    'a path that ends in .md or .json',
    (value) => typeof value === 'string' && /\.(md|json)$/.test(value),
  ],
};

/** What is wrong with the options that the app gave. */
export function optionProblems(options: unknown): string[] {
  if (!isKeyed(options))
    return [`Expected the options to be an object, got ${describeKind(options)}.`];
  return Object.entries(options).flatMap(([name, value]) => {
    if (!Object.hasOwn(CHECKS, name)) {
      return `${quote(name)} is no option.${suggest(name, Object.keys(CHECKS))}`;
    }
    const [expected, accepts] = CHECKS[name as keyof Options];
    if (value === undefined || accepts(value)) return [];
    return `Expected ${name} to be ${expected}, got ${quote(value)}.`;
  });
}

/** A copy of an array or set of strings; undefined for anything else. */
export function toStringSet(value: unknown): Set<string> | undefined {
  if (!Array.isArray(value) && !types.isSet(value)) return undefined;
  const set = new Set<unknown>(value);
  for (const each of set) if (typeof each !== 'string') return undefined;
  return set as Set<string>;
}
