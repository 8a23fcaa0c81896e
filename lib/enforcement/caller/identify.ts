// Gets the user, their permissions and their database connections from the app.
import { isDeepStrictEqual } from 'node:util';
import type { GraphQLResolveInfo } from 'graphql';
import { CheckFailure, logFailure } from '../../errors.js';
import { toStringSet, type Options } from '../../options.js';
import { andThen, attempt, type Maybe } from '../../policy/control-flow.js';
import type { EvaluationContext } from '../../policy/evaluation/residual.js';
import { describeKind, type Topic } from '../../policy/messages.js';
import type { Rule } from '../../policy/rule.js';
import type { CallerPaths, CallerValues } from '../../policy/values/caller-paths.js';
import type { RecordSource } from '../../records/record-source.js';
import type { Check } from '../check.js';
import type { AuthGuard } from './auth-guard.js';
import {
  areSameConnections,
  readConnections,
  type Connections,
  type ConnectionSource,
} from './connections.js';
import { findUsualUser, RequestLock, type UsualContext } from './request-lock.js';

/** Who is calling. `user` is undefined for nobody. */
export interface Identity {
  readonly user: unknown;
  readonly permissions: ReadonlySet<string>;
  readonly values: CallerValues;
  readonly connections: Connections;
}

/** How callers are found, the same for every operation. */
export interface CallerSettings {
  readonly options: Options;
  readonly authGuard: AuthGuard | undefined;
  readonly callerPaths: CallerPaths;
  readonly connectionSources: readonly ConnectionSource[];
  /** The contexts of the operations that have asked who is calling. */
  readonly askedContexts: WeakSet<object>;
  /** Logs each message once. */
  readonly warn: (topic: Topic, message: string) => void;
}

/** Asks the app who is calling. A failure is logged, and given as the error for the client. */
export function identify(
  settings: CallerSettings,
  context: unknown,
  info: GraphQLResolveInfo | undefined,
): Maybe<Identity | Error> {
  if (typeof context === 'object' && context !== null) settings.askedContexts.add(context);
  const fail = (what: string) => (cause: unknown) =>
    logFailure(`Getting ${what} failed`, cause, undefined);
  const withPermissions = (user: unknown): Maybe<Identity | Error> => {
    if (user === undefined && !info)
      warnIfContextIsUser(settings, context as Record<string, unknown>);
    return attempt<Identity | Error>(
      () =>
        andThen(readPermissions(settings.options, user, context), (permissions) => ({
          user,
          permissions,
          values: settings.callerPaths.read(user, context),
          connections: readConnections(settings.connectionSources, context),
        })),
      fail("the caller's permissions"),
    );
  };
  return attempt(
    () => andThen(signedInUser(settings, context, info), withPermissions),
    fail('the current user'),
  );
}

/** The identity of a user who is not calling. No request is theirs, so `fromContext` is unknown. */
export async function identifyGivenUser(
  { options, callerPaths }: CallerSettings,
  context: { user: unknown },
): Promise<Omit<Identity, 'connections'>> {
  try {
    const user = validateUser(context.user);
    const permissions = await readPermissions(options, user, context);
    return { user, permissions, values: callerPaths.read(user, {}) };
  } catch (cause) {
    throw logFailure("Getting a user's permissions failed", cause, undefined);
  }
}

/** Warns of a user that was passed in place of the context, and so counts as anonymous. */
function warnIfContextIsUser({ warn }: CallerSettings, context: Record<string, unknown>): void {
  const keys = ['id', '_id', 'sub', 'uid', 'uuid', 'userId', 'email', 'username'];
  if ('req' in context || 'user' in context || !keys.some((key) => context[key])) return;
  warn(
    'everything-is-unauthenticated',
    'The service was asked about nobody, with a context that looks like a user. Write ' +
      'can({ user }, …) in place of can(user, …).',
  );
}

/** The user that the app gives as things stand; undefined for nobody. */
export function readCurrentUser(options: Options, context: unknown): Maybe<unknown> {
  return andThen(
    options.currentUser ? options.currentUser(context) : findUsualUser(context),
    validateUser,
  );
}

function validateUser(user: unknown): unknown {
  if (user instanceof Error) throw user;
  // A getter such as `context.user = () => …` would otherwise sign everyone in.
  if (typeof user === 'function') throw new CheckFailure('expected a user or null, got a function');
  return user ? user : undefined;
}

/** The current user unless a guard rejected them, or else the one that `authGuard` signs in. */
function signedInUser(
  { options, authGuard, warn }: CallerSettings,
  context: unknown,
  info: GraphQLResolveInfo | undefined,
): Maybe<unknown> {
  const lock = RequestLock.of(context);
  const currentUser = (): Maybe<unknown> => readCurrentUser(options, context);
  const unlessRejected = (user: unknown): Maybe<unknown> =>
    andThen(lock.signingIn, () => (lock.rejectedUsers.has(user, context) ? undefined : user));

  const signIn = async (guard: AuthGuard): Promise<unknown> => {
    if (!(await guard.passes(context as object, info, currentUser))) return undefined;
    const user = await currentUser();
    if (user !== undefined) return unlessRejected(user);
    warn(
      'everything-is-unauthenticated',
      'The authGuard let a caller in, but currentUser still gives nobody. Unless the guard admits ' +
        'anonymous callers, set the currentUser option to where it puts the user.',
    );
    return undefined;
  };
  return andThen(andThen(currentUser(), unlessRejected), (user) =>
    user === undefined && authGuard ? signIn(authGuard) : user,
  );
}

function readPermissions(options: Options, user: unknown, context: unknown): Maybe<Set<string>> {
  if (options.permissions)
    return toPermissions(options.permissions(user, context), 'the permissions option');
  const onContext = (context as UsualContext | undefined)?.permissions ?? null;
  return onContext === null
    ? toPermissions((user as UsualContext | undefined)?.permissions, 'user.permissions')
    : toPermissions(onContext, 'context.permissions');
}

function toPermissions(held: unknown, source: string): Maybe<Set<string>> {
  return andThen(held, (list) => {
    const set = toStringSet(list ?? []);
    if (set) return set;
    const got = Array.isArray(list) ? 'a list with something else in it' : describeKind(list);
    throw new CheckFailure(
      `expected an array or set of strings, got ${got} from ${source}. The permissions option ` +
        "says what a caller's permissions are",
    );
  });
}

/** Who is calling, with the caches that must not be shared with another caller. */
export class Caller implements Identity {
  readonly user: unknown;
  readonly permissions: ReadonlySet<string>;
  readonly values: CallerValues;
  readonly connections: Connections;
  /** For each list of rules, its last partial evaluation and the arguments that it was made for. */
  readonly checks = new Map<readonly Rule[], { check: Check; args: unknown }>();
  readonly actions: EvaluationContext['actions'] = new Map();
  /** How many chains of guards had started when the context last gave this caller. */
  chainsAtRead = -1;

  constructor(
    identity: Identity,
    public lookups?: RecordSource,
  ) {
    ({ user: this.user, permissions: this.permissions, values: this.values } = identity);
    this.connections = identity.connections;
  }

  /** Whether no rule can tell this caller from another. */
  equals({ user, permissions, values, connections }: Identity): boolean {
    return (
      areSameConnections(connections, this.connections) &&
      isDeepStrictEqual([permissions, values, user], [this.permissions, this.values, this.user])
    );
  }
}
