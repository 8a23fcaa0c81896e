// The way of a route's call: the pre-op check of a root field, on `{ params, query, body }`.
import { concatMap } from 'rxjs/operators';
import type { PipedInput, RouteCheck } from '../nest-internals/routes.js';
import type { FieldPlan } from '../plans/plan.js';
import { isKeyed } from '../policy/syntax/parse-matcher.js';
import { isScalar } from '../policy/values/compare.js';
import { checkPiped, isSameText } from './before/piped-arguments.js';
import { callOfRoute, FieldCall } from './field-call.js';
import { Operation, type Settings } from './operation.js';

type Inputs = Record<PipedInput['source'], unknown>;

/** The check of one route. Nest builds routes before the schema, so the plan is asked for later. */
export function checkOfRoute(started: () => { plan: FieldPlan; settings: Settings }): RouteCheck {
  return {
    async afterGuards(req, res) {
      const { plan, settings } = started();
      const operation = new Operation(settings, { req, res });
      const call = new FieldCall(plan, operation, undefined, inputsOf(req), undefined);
      call.attachTo(req);
      call.throwUnlessAllowed(await call.check(plan.beforePipes));
    },
    async afterPipes(req, inputs, values) {
      const call = callOfRoute(req);
      const received = call.plan.readsArguments ? asReceived(inputsOf(req), inputs) : undefined;
      await checkPiped(call, received && call.differsFrom(received) ? received : undefined, values);
    },
    // An interceptor can answer before the pipes have run, or swallow a refusal that follows them.
    interceptor: {
      intercept: (context, next) =>
        next.handle().pipe(
          concatMap(async (value: unknown) => {
            const call = callOfRoute(context.getArgByIndex(0));
            call.throwUnlessAllowed(await call.confirm());
            return value;
          }),
        ),
    },
  };
}

/** Servers give `params` and `query` prototypes of their own. */
function inputsOf(req: object): Inputs {
  const { params, query, body } = req as Partial<Record<keyof Inputs, object>>;
  return { params: { ...params }, query: { ...query }, body };
}

/** The request's inputs, with what pipes made of them. */
function asReceived(onRequest: Inputs, piped: readonly PipedInput[]): Inputs {
  const received = { ...onRequest };
  for (const { source, name, value } of piped)
    if (name === undefined && value !== onRequest[source]) received[source] = value;
  for (const { source, name, value } of piped) {
    if (name === undefined) continue;
    const sent = (onRequest[source] as Record<string, unknown> | null | undefined)?.[name];
    // An object in place of a scalar is an entity that a pipe loaded, and "7" is no other key than 7.
    const isSame = isScalar(sent) && (isScalar(value) ? isSameText(sent, value) : isKeyed(value));
    if (value !== sent && !isSame)
      received[source] = { ...(received[source] as object), [name]: value };
  }
  return received;
}
