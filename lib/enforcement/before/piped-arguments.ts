import { types } from 'node:util';
import { getNamedType, isInputObjectType, type GraphQLNamedType } from 'graphql';
import type { PipedParameter, PipeWatcher } from '../../nest-internals/handlers.js';
import { slotsOf } from '../../plans/shapes.js';
import { descend, type Descent } from '../../policy/descend.js';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import { isScalar, plain } from '../../policy/values/compare.js';
import { inputProperty, isPlainObject } from '../../policy/values/client-data.js';
import { callOf, type FieldCall } from '../field-call.js';
import { fetchedRecord } from './fetched.js';
import { isRead } from './kept-arguments.js';

/** Judges a call again if pipes or interceptors changed a scalar on its way to the handler. */
export const judgeAfterPipes: PipeWatcher = (resolverArguments) => {
  const call = callOf(resolverArguments);
  if (!call?.plan.readsArguments) return undefined;
  // Without the arguments as sent, what the pipes make of them cannot be judged.
  if (call.unkept) return (_, values) => checkPiped(call, undefined, values);
  const sent = call.args as Record<string, unknown>;
  return (parameters, values) => {
    const changes = parameters
      .filter(({ name, value }) => name === undefined || value !== inputProperty(sent, name))
      .flatMap((parameter) => Object.entries(asReceived(call, sent, parameter)))
      .filter(([key, value]) => value !== inputProperty(sent, key));
    const piped = changes.length > 0 ? { ...sent, ...Object.fromEntries(changes) } : undefined;
    return checkPiped(call, piped, values);
  };
};

/** Rejects unless the arguments pass as piped, and then fills in the `@Fetched` that waited for them. */
export async function checkPiped(
  call: FieldCall,
  piped: unknown,
  values: unknown[],
): Promise<void> {
  call.throwUnlessAllowed(await call.checkPiped(piped));
  for (const [position, fetcherKey] of call.lateParameters ?? [])
    values[position] = await fetchedRecord(call, fetcherKey, piped ?? call.args);
}

/** A key of an input under its schema name and under its property name. */
type Key = readonly [name: string, property: string, type?: GraphQLNamedType];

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
      ? (slotsOf(type) ?? []).map((slot): Key => [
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
  return isKeyed(after) ? (descend(overlayKeys(sent, after, keys)) as object) : sent;
}

/** `"7"` and `7` are one value in two types, as after `ParseIntPipe`. */
export function isSameText(before: unknown, after: unknown): boolean {
  const text = (value: unknown): string =>
    types.isDate(value) ? value.toJSON() : String(plain(value));
  return isScalar(before) && text(before) === text(after);
}

/** An input class may have getters, but what every object inherits is no argument. */
function has(object: object, key: string): boolean {
  return key in Object.prototype ? Object.hasOwn(object, key) : key in object;
}
