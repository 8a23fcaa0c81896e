// What a route's parameters receive. Nest pipes each by itself, so they may disagree.
import type { PipedInput } from '../../nest-internals/routes.js';
import type { CallPlan } from '../../plans/call-plan.js';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import {
  hasForgedPrototype,
  inputProperty,
  isPlainObject,
} from '../../policy/values/client-data.js';
import { isScalar } from '../../policy/values/compare.js';
import { isSameText, readsInto } from './piped-arguments.js';

/** What a request holds for a route's parameters. */
export type Inputs = Record<PipedInput['source'], unknown>;

/** Each way to read the inputs from the parameters. All of them must pass. */
export function formsOfInputs(
  plan: CallPlan,
  sent: Inputs,
  piped: readonly PipedInput[],
): Inputs[] {
  let forms = [sent];
  for (const source of new Set(piped.map((each) => each.source))) {
    const parameters = piped.filter((each) => each.source === source);
    const values = formsOfSource(plan, sent[source], parameters);
    forms = forms.flatMap((form) => values.map((value) => ({ ...form, [source]: value })));
  }
  return forms;
}

/** One form for each parameter: what it gets, and what only the others get. */
function formsOfSource(plan: CallPlan, sent: unknown, parameters: PipedInput[]): unknown[] {
  const received = parameters.map(({ source, name, value }) => {
    if (name === undefined) return value;
    const old = (sent as Record<string, unknown> | null | undefined)?.[name];
    // An object in place of a scalar is an entity that a pipe loaded, and "7" is no other key than 7.
    const isEntity = isKeyed(value) && !readsInto(plan, [source, name]);
    const isSame = isScalar(old) && (isScalar(value) ? isSameText(old, value) : isEntity);
    return { [name]: isSame ? old : value };
  });
  const forms = received.map((own) =>
    received.reduce((form, other) => filledIn(form, other, sent), own),
  );
  if (parameters.some(({ name }) => name === undefined)) return forms;

  // What no parameter takes stays as it is on the request.
  return forms.map((form) => {
    const changes = Object.entries(form as object).filter(
      ([name, value]) => value !== inputProperty(Object(sent) as object, name),
    );
    return changes.length > 0 ? { ...(sent as object), ...Object.fromEntries(changes) } : sent;
  });
}

/** A value with the properties that it lacks and another has. It goes no deeper than what was sent. */
function filledIn(own: unknown, other: unknown, sent: unknown): unknown {
  if (own === other || !isKeyed(own) || !isKeyed(other)) return own;
  // A copy would hide what a `Map` or a forged prototype holds.
  if (Symbol.iterator in own || hasForgedPrototype(own)) return own;
  const added = Object.entries(other).flatMap(([key, value]): [string, unknown][] => {
    if (!Object.hasOwn(own, key)) return [[key, value]];
    const inner = isKeyed(sent) ? inputProperty(sent, key) : undefined;
    const filled = isPlainObject(inner) ? filledIn(own[key], value, inner) : own[key];
    return filled === own[key] ? [] : [[key, filled]];
  });
  return added.length > 0 ? { ...own, ...Object.fromEntries(added) } : own;
}

/** Servers give `params` and `query` prototypes of their own. */
export function readInputs(req: object): Inputs {
  const { params, query, body } = req as Partial<Record<keyof Inputs, object>>;
  return { params: { ...params }, query: { ...query }, body };
}
