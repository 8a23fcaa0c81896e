import { getNamedType, isInputObjectType, type GraphQLNamedType } from 'graphql';
import type { Condition } from '../../policy/condition.js';
import { descend, type Descent } from '../../policy/descend.js';
import { barePath } from '../../policy/path.js';
import { listMembers, type SchemaMember } from '../shapes.js';

/** The clause that an argument or input field is sent, at any depth and even as null. */
export function sent(
  inputField: string,
  args: readonly SchemaMember[],
  target: SchemaMember,
): Condition {
  return { kind: 'sent', inputField, isIn: (values) => contains(values, args, target) };
}

/** The clause that some object of an input type, at any depth in the arguments, satisfies `part`. */
export function inSomeSent(
  type: GraphQLNamedType,
  args: readonly SchemaMember[],
  part: Condition,
): Condition {
  const sentIn = (values: unknown): unknown[] =>
    valuesIn(values, args, (slot) => getNamedType(slot.type) === type)
      .flat(Infinity)
      .filter((value) => value !== null && value !== undefined);
  return { kind: 'elements', quantifier: 'some', path: barePath('args', type.name), part, sentIn };
}

/** Whether a slot has a value, null too, anywhere in the values of some others. */
export function contains(
  values: unknown,
  slots: readonly SchemaMember[],
  target: SchemaMember,
): boolean {
  return valuesIn(values, slots, (slot) => slot === target).length > 0;
}

/** The values of the wanted slots, at any depth, each before those within it. */
function valuesIn(
  root: unknown,
  rootSlots: readonly SchemaMember[],
  isWanted: (slot: SchemaMember) => boolean,
): unknown[] {
  const found: unknown[] = [];
  function* visit(holder: unknown, slots: readonly SchemaMember[]): Descent<void> {
    if (typeof holder !== 'object' || holder === null) return;
    if (Array.isArray(holder)) {
      for (const item of holder) yield visit(item, slots);
      return;
    }
    for (const slot of slots) {
      const value: unknown = Object.hasOwn(holder, slot.name)
        ? Reflect.get(holder, slot.name)
        : undefined;
      if (value === undefined) continue;
      if (isWanted(slot)) found.push(value);
      if (typeof value !== 'object') continue;
      const type = getNamedType(slot.type);
      if (isInputObjectType(type)) yield visit(value, listMembers(type) ?? []);
    }
  }
  descend(visit(root, rootSlots));
  return found;
}
