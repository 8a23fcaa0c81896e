// The way of a route's call: the pre-op check of a root field, on `{ params, query, body }`.
import { concatMap } from 'rxjs/operators';
import type { RouteCheck } from '../nest-internals/routes.js';
import type { FieldPlan } from '../plans/plan.js';
import { checkPiped } from './before/piped-arguments.js';
import { formsOfInputs, type Inputs } from './before/piped-inputs.js';
import { callOfRoute, FieldCall } from './field-call.js';
import { Operation, type Settings } from './operation.js';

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
      const forms = call.plan.readsArguments ? formsOfInputs(call.plan, inputsOf(req), inputs) : [];
      await checkPiped(call, forms, values);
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
