import type { CanActivate, Type } from '@nestjs/common';
import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import type { GraphQLResolveInfo } from 'graphql';
import { isObservable, lastValueFrom } from 'rxjs';
import { CheckFailure } from '../../errors.js';
import { listProviders, provide, ready, type Provided } from '../../nest-internals/providers.js';
import type { Maybe } from '../../policy/control-flow.js';
import { RequestLock } from './request-lock.js';

const NO_REQUEST =
  ' on a context without req. Give can, explain and filterFor the GraphQL context, { req } in a ' +
  'controller, or { user } where there is no request';

/** The class and handler that the guards are shown. They have no metadata, so no `@Public()`. */
class PermissionCheck {
  signIn(this: void): void {}
}

/** Runs the guards of the `authGuard` option, in order, where a rule needs a caller. */
export class AuthGuard {
  /** By context: whether the guards let that operation in. */
  private readonly runs = new WeakMap<object, Promise<boolean>>();

  private constructor(private readonly guards: readonly Provided<CanActivate>[]) {}

  /** Finds the guards in the app. Throws for a class that cannot be created. */
  static async create(
    entries: readonly (CanActivate | Type<CanActivate>)[],
    modules: ModulesContainer,
    moduleRef: ModuleRef,
  ): Promise<AuthGuard> {
    const providers = listProviders<CanActivate>(modules, moduleRef);
    const guards: Provided<CanActivate>[] = [];
    for (const entry of entries) {
      const guard =
        typeof entry === 'function'
          ? await provide(entry, providers, moduleRef)
          : ready(entry, entry.constructor);
      if (!guard.isScoped && typeof guard.sample?.canActivate !== 'function') {
        throw new Error(`Expected ${guard.identity.name} to have a canActivate method.`);
      }
      guards.push(guard);
    }
    return new AuthGuard(guards);
  }

  /** Whether the guards let an operation in. They run once for its context. */
  passes(
    context: object,
    info: GraphQLResolveInfo | undefined,
    currentUser: () => Maybe<unknown>,
  ): Promise<boolean> {
    const earlier = this.runs.get(context);
    if (earlier) return earlier;
    const lock = RequestLock.of(context);
    const run = Promise.resolve(lock.signingIn).then(() => {
      lock.rejectedUsers.removeFrom(context);
      return lock.rejectedUsers.watch(context, () => this.run(context, info), currentUser);
    });
    lock.signingIn = run.catch(() => undefined);
    this.runs.set(context, run);
    return run;
  }

  private async run(context: object, info: GraphQLResolveInfo | undefined): Promise<boolean> {
    const { signIn } = PermissionCheck.prototype;
    const resolverArguments = [undefined, {}, context, info ?? {}];
    const host = new ExecutionContextHost(resolverArguments, PermissionCheck, signIn);
    host.setType('graphql');
    for (const { identity, instanceFor } of this.guards) {
      try {
        const answer = await (await instanceFor(context)).canActivate(host);
        if (!(isObservable(answer) ? await lastValueFrom(answer) : answer)) return false;
      } catch (cause) {
        const status = (cause as { getStatus?(): number } | undefined)?.getStatus?.();
        if (status === 401 || status === 403) return false;
        const advice = 'req' in context ? '' : NO_REQUEST;
        throw new CheckFailure(`the authGuard ${identity.name} threw${advice}`, { cause });
      }
    }
    return true;
  }
}
