// Implements `@Redact`: the interceptors that redact a route's result, and see that none bypasses that.
import type { NestInterceptor } from '@nestjs/common';
import { concatMap } from 'rxjs/operators';
import { CheckFailure } from '../../errors.js';
import { describeCache } from '../../nest-internals/cache-interceptor.js';
import type { FoundPlan } from '../../plans/question-plans.js';
import type { RoutePlan } from '../../plans/redaction-plan.js';
import { findRouteCall, type Call } from '../call.js';
import { Operation } from '../operation.js';
import { redact } from './redact.js';

/** The calls whose result has been redacted, now or when it was cached for the same caller. */
const redacted = new WeakSet<Call>();

function onEachResult(step: (call: Call<RoutePlan>, value: unknown) => unknown): NestInterceptor {
  return {
    intercept: (context, next) =>
      next
        .handle()
        .pipe(
          concatMap(
            async (value: unknown) => await step(findRouteCall(context.getArgByIndex(0)), value),
          ),
        ),
  };
}

const REDACT = onEachResult(async (call, value) => {
  const { settings, context } = call.operation;
  // The handler may have changed the records that the pre-op check looked up.
  const operation = new Operation(settings, context);
  const shown = await redact(call.plan.redactsAs as FoundPlan, operation, value);
  if (shown === null) {
    const caller = await operation.caller.get();
    throw caller instanceof Error ? caller : operation.errorForAbsent(caller.user);
  }
  redacted.add(call);
  return shown;
});

const TRUST = onEachResult((call, value) => {
  redacted.add(call);
  return value;
});

const CONFIRM = onEachResult((call, value) => {
  if (redacted.has(call)) return value;
  throw call.fail(
    new CheckFailure(
      "an interceptor answered in place of the result that @Redact makes for this caller, so it may be another's",
    ),
  ).error;
});

/** Redacts inside all of the app's interceptors, so that they get the copy. Throws for a shared cache. */
export function withRedaction(
  theirs: readonly NestInterceptor[],
  coordinate: string,
): NestInterceptor[] {
  const checked = theirs.flatMap((each) => {
    const cache = describeCache(each);
    if (cache === undefined) return each;
    if (cache === 'has own keys') return [TRUST, each, CONFIRM];
    throw new Error(
      `${coordinate} has @Redact, and ${each.constructor.name} would send one caller's result to the next. ` +
        'Extend it with a trackBy that puts the caller in the key, or gives undefined for this route.',
    );
  });
  return [CONFIRM, ...checked, REDACT];
}
