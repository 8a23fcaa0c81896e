// Works out what pipes made of the arguments of a resolver or route, so that rules check what the
// handler receives. Nest pipes each parameter by itself, so parameters may disagree.
import { types } from 'node:util';
import { getNamedType, isInputObjectType, type GraphQLNamedType } from 'graphql';
import type { PipedParameter } from '../../nest-internals/handlers.js';
import type { PipedInput } from '../../nest-internals/routes.js';
import type { CallPlan } from '../../plans/call-plan.js';
import { listMembers } from '../../plans/shapes.js';
import { listNodes, listRemotePaths } from '../../policy/condition.js';
import { descend, type Descent } from '../../policy/control-flow.js';
import {
  hasForgedPrototype,
  inputProperty,
  isPlainObject,
} from '../../policy/values/client-data.js';
import { isKeyed, isScalar, plain } from '../../policy/values/compare.js';
import type { FieldCall } from '../call.js';
import { isRead } from './kept-arguments.js';

/** Each form in which a resolver's parameters receive the arguments. None if pipes changed nothing. */
export function formsOfArguments(call: FieldCall, parameters: readonly PipedParameter[]): object[] {
  // Without the arguments as sent, the check fails anyway.
  if (call.copyFailure) return [];
  const sent = call.args as Record<string, unknown>;
  const received = parameters.map((parameter) => asReceived(call, sent, parameter));
  const changes = received
    .flatMap((own) => Object.entries(own))
    .filter(([key, value]) => value !== inputProperty(sent, key));
  // Two parameters may get different values of one argument.
  const piped = { ...sent, ...Object.fromEntries(changes) };
  return changes.length > 0 ? received.map((own) => ({ ...piped, ...own })) : [];
}

/** A key of an input under its schema name and under its property name. */
type Key = readonly [name: string, property: string, type?: GraphQLNamedType];

/** The arguments that one parameter takes, with what its pipes made of them. */
function asReceived(
  { plan, operation }: FieldCall,
  sent: Record<string, unknown>,
  { name, value }: PipedParameter,
): object {
  const { index, parentType, fieldName } = plan;

  function* overlayKeys(
    before: Record<string, unknown>,
    after: Record<string, unknown>,
    keys: Key[],
  ): Descent<unknown> {
    const changes: [string, unknown][] = [];
    for (const [key, property, type] of keys) {
      const old = inputProperty(before, key);
      // Version 14 of @nestjs/graphql hands pipes the property names, version 13 the schema names.
      const present = [property, key].filter((each) => has(after, each));
      // A key that is gone altogether means that an entity has taken the input's place.
      if (present.length === 0) continue;
      const received = present.map((each) => after[each]).find((each) => each !== undefined);
      const merged = received === old ? old : yield overlay(old, received, type);
      if (merged !== old) changes.push([key, merged]);
    }
    return changes.length === 0 ? before : { ...before, ...Object.fromEntries(changes) };
  }

  /** What was sent, with the scalars that differ replaced; the very same value if none does. */
  function* overlay(
    before: unknown,
    after: unknown,
    type: GraphQLNamedType | undefined,
  ): Descent<unknown> {
    if (isScalar(after)) return isSameText(before, after) ? before : after;
    if (after === null || after === undefined) return (before ?? null) === null ? before : after;
    if (Array.isArray(after)) {
      const items: unknown[] = Array.isArray(before) ? before : [];
      const merged: unknown[] = [];
      for (const item of after as unknown[]) {
        const old = items[merged.length];
        merged.push(item === old ? old : yield overlay(old, item, type));
      }
      const differs =
        merged.length !== items.length || merged.some((item, position) => item !== items[position]);
      return differs ? merged.filter((item) => item !== undefined) : before;
    }
    // What is left is an object. One in place of a scalar is an entity that a pipe loaded.
    if (
      !isKeyed(after) ||
      !(isPlainObject(before) || (before === undefined && isInputObjectType(type)))
    )
      return before;
    const fields = before ?? {};
    const keys = isInputObjectType(type)
      ? (listMembers(type) ?? []).map((slot): Key => [
          slot.name,
          index.classes.propertyName(type, slot.name),
          getNamedType(slot.type),
        ])
      : Object.keys(fields).map((key): Key => [key, key]);
    const merged = yield overlayKeys(fields, after, keys);
    return merged === fields ? before : merged;
  }

  const properties =
    name === undefined && parentType ? index.ofArguments(parentType, fieldName) : undefined;
  const keys = plan.args
    .filter((slot) => name === undefined || slot.name === name)
    .filter((slot) => isRead(plan, slot.name, operation.settings))
    .map((slot): Key => [
      slot.name,
      properties?.get(slot.name)?.property ?? slot.name,
      getNamedType(slot.type),
    ]);
  const after = name === undefined ? value : { [name]: value };
  if (!isKeyed(after)) return {};
  const merged = descend(overlayKeys(sent, after, keys)) as object;
  const taken = keys.flatMap(([key, property]): [string, unknown][] => {
    const held = [property, key].find((each) => has(after, each));
    if (held === undefined) return [];
    const old = inputProperty(sent, key);
    const isParsed = isScalar(old) && isKeyed(after[held]) && readsInto(plan, [key]);
    const received = isParsed ? after[held] : inputProperty(merged, key);
    return [[key, received]];
  });
  return Object.fromEntries(taken);
}

/** Whether a rule reads properties of an argument, which a pipe then parses and does not load. */
function readsInto({ before }: CallPlan, keys: readonly string[]): boolean {
  return before
    .flatMap(({ policy }) => listNodes(policy.condition))
    .flatMap((node) =>
      node.kind === 'remote' ? listRemotePaths(node) : 'path' in node ? node.path : [],
    )
    .filter((path) => path.source === 'args' && keys.every((key, at) => key === path.keys[at]))
    .some((path) => path.isObject || path.keys.length > keys.length);
}

/** `"7"` and `7` are one value in two types, as after `ParseIntPipe`. */
function isSameText(before: unknown, after: unknown): boolean {
  const text = (value: unknown): string =>
    types.isDate(value) ? value.toJSON() : String(plain(value));
  return isScalar(before) && text(before) === text(after);
}

/** An input class may have getters, but what every object inherits is no argument. */
function has(object: object, key: string): boolean {
  return key in Object.prototype ? Object.hasOwn(object, key) : key in object;
}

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
    // An object in place of a scalar is an entity that a pipe loaded. "7" and 7 are the same key.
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
