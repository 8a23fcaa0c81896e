// Finds the classes that a route's body and query can hold, and the declarations on them.
import type { Type } from '@nestjs/common';
import {
  ancestry,
  declarationsOn,
  decoratedClasses,
  findDeclarations,
  WHOLE_CLASS,
  type Declaration,
} from '../../decorators/declarations.js';
import { listCarried } from '../../decorators/mapped-types.js';
import {
  describeValue,
  listProperties,
  type ClassProperty,
  type DeclaredValue,
} from '../../nest-internals/class-properties.js';
import { inputParameters, type Route } from '../../nest-internals/routes.js';
import { getTypeMetadata, isOutputOnly } from '../../nest-internals/type-metadata.js';
import { closure } from '../shapes.js';

/** A class of which a client can send objects. */
export interface InputClass {
  readonly target: Type;
  readonly properties: readonly ClassProperty[];
  /** The declarations that hold for what is sent, by member. */
  readonly rules: ReadonlyMap<string, readonly Declaration[]>;
  /** Those that do not. They are mistakes, unless they are about the class's records. */
  readonly others: readonly Declaration[];
  /** The policies on the class that a mapped type was made from, which it does not take over. */
  readonly lostPolicies: readonly Declaration[];
  /** It is an object type or an entity, so a client may send a key in its place. */
  readonly isRecord: boolean;
}

interface InputParameter extends DeclaredValue {
  readonly keys: readonly string[];
  /** TypeScript has erased its type, and no pipe names one. */
  readonly isErased: boolean;
}

/** A route's `@Body`, `@Query` and whole `@Param()` parameters, and the classes that they reach at any depth. */
export interface RouteInputs {
  readonly parameters: readonly InputParameter[];
  readonly classes: ReadonlyMap<Type, InputClass>;
}

/** Reads a route's inputs. It needs no schema, since Nest builds the routes first. */
export function findRouteInputs(route: Route, known: Map<Type, InputClass>): RouteInputs {
  const parameters = inputParameters(route)
    .filter(({ keys }) => keys[0] !== 'params' || keys.length === 1)
    .map(({ keys, type, pipeTypes }) => ({
      ...describeValue([type, ...pipeTypes]),
      keys,
      isErased: pipeTypes.length === 0 && [undefined, Object, Array].some((each) => each === type),
    }));
  const describe = (target: Type): InputClass => {
    if (!known.has(target)) known.set(target, describeClass(target));
    return known.get(target) as InputClass;
  };
  const reached = closure(listClasses(parameters), (each) =>
    listClasses(describe(each).properties),
  );
  return { parameters, classes: new Map(reached.map((each) => [each, describe(each)])) };
}

/** The classes that some parameters or properties are declared with. */
export function listClasses(values: readonly DeclaredValue[]): Type[] {
  return values.flatMap(({ classes }) => classes);
}

/** Whether any class has rules for what is sent. One may be used only where its name is erased. */
export function existInputRules(): boolean {
  return decoratedClasses().some((owner) => {
    const { input, output } = getTypeMetadata(owner);
    const members = Object.getOwnPropertyDescriptors(owner.prototype as object);
    const methods = Object.keys(members).filter(
      (name) => name !== 'constructor' && typeof members[name]?.value === 'function',
    );
    return [...(declarationsOn(owner) ?? [])].some(
      ([member, declarations]) =>
        (input || !(output || (member ? methods.includes(member) : methods.length > 0))) &&
        declarations.some((each) => holdsForInput(member, each)),
    );
  });
}

function describeClass(target: Type): InputClass {
  const family = ancestry(target);
  const own = family.flatMap((each) => [...(declarationsOn(each) ?? [])]);
  const carried = family.flatMap(listCarried);
  const byMember = new Map<string, Declaration[]>();
  const add = (member: string, declarations: readonly Declaration[]): unknown =>
    byMember.set(member, [...new Set([...(byMember.get(member) ?? []), ...declarations])]);
  for (const [member, declarations] of own) add(member, declarations);
  const onClass = findDeclarations(family, WHOLE_CLASS);
  const lost = new Set<Declaration>();
  for (const { member, declarations } of carried) {
    if (member !== WHOLE_CLASS) add(member, declarations);
    else for (const each of declarations) lost.add(each);
  }

  const rules = new Map<string, Declaration[]>();
  const others: Declaration[] = [];
  const owners = new Map<string, Type[]>();
  for (const [member, declarations] of byMember) {
    const holding = declarations.filter((each) => holdsForInput(member, each));
    if (holding.length > 0) rules.set(member, holding);
    others.push(...declarations.filter((each) => !holding.includes(each)));
    if (member !== WHOLE_CLASS)
      owners.set(
        member,
        declarations.flatMap(({ owner }) => owner ?? []),
      );
  }
  return {
    target,
    properties: listProperties(target, owners),
    rules,
    others,
    lostPolicies: [...lost].filter(
      (each) =>
        holdsForInput(WHOLE_CLASS, each) &&
        !onClass.some(({ content }) => content === each.content),
    ),
    isRecord: isOutputOnly(target) || onClass.some(({ kind }) => kind !== 'pre-op'),
  };
}

function holdsForInput(member: string, { kind, owner }: Declaration): boolean {
  // Only the names of statics and parameters have a space.
  if (member.includes(' ')) return false;
  if (kind === 'permission' || kind === 'user') return member !== WHOLE_CLASS;
  // On an object type, the other kinds are about the arguments of a field.
  if (owner && isOutputOnly(owner)) return false;
  return kind === (member === WHOLE_CLASS ? 'pre-op' : 'require-action');
}
