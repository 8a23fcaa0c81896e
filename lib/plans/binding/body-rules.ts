// Binds the rules on the classes of a route's body and query, which hold as on an input type.
import type { Type } from '@nestjs/common';
import { GraphQLScalarType } from 'graphql';
import { ancestry, WHOLE_CLASS, type Declaration } from '../../decorators/declarations.js';
import { findTransformerStorage, isMappedType } from '../../decorators/mapped-types.js';
import type { ClassProperty, DeclaredValue } from '../../nest-internals/class-properties.js';
import { getTypeMetadata } from '../../nest-internals/type-metadata.js';
import type { Condition } from '../../policy/condition.js';
import { barePath } from '../../policy/path.js';
import type { Rule } from '../../policy/rule.js';
import { inputProperty, mayForgePrototype } from '../../policy/values/client-data.js';
import { isKeyed } from '../../policy/values/compare.js';
import { MISSING } from '../../policy/values/read-path.js';
import { existInputRules, listClasses, type RouteInputs } from '../declarations/input-classes.js';
import type { Problems } from '../problems.js';
import { closure } from '../shapes.js';
import type { BindOptions } from './bind-rule.js';
import type { RuleLocation } from './field-binding.js';
import { isPermission, NO_DEFAULT } from './input-rules.js';

/** The rules that a route has because of what a client may send to it. */
export function bindBodyRules(
  inputs: RouteInputs,
  route: RuleLocation,
  bind: (declaration: Declaration, place: RuleLocation, options: BindOptions) => Rule[],
): Rule[] {
  return [...inputs.classes.values()].flatMap(({ target, rules }) => {
    if (rules.size === 0) return [];
    const sentIn = createFinder(inputs, target);
    const path = barePath('args', target.name);
    const inEach = (part: Condition): Condition => {
      return { kind: 'elements', quantifier: 'some', path, part, sentIn };
    };
    const along = (keys: readonly string[]): ClassProperty[] =>
      propertiesAlong(inputs, [target], keys);
    const place: RuleLocation = {
      ...route,
      inputType: new GraphQLScalarType({ name: 'Unchecked' }),
      inputClass: {
        toProperties: (keys) => keys.map((key, depth) => along(keys)[depth]?.name ?? key),
        isDeclaredSingle: (keys) => along(keys)[keys.length - 1]?.shape === 'single',
        isDeclaredList: (keys) => along(keys).some(({ shape }) => shape === 'list'),
      },
    };
    return [...rules].flatMap(([member, declarations]) =>
      declarations.flatMap((each) =>
        isPermission(each)
          ? bind(each, place, { whereSent: () => inEach(isProvided(member)) })
          : bind(each, place, {
              whereSent: inEach,
              keyField: member === WHOLE_CLASS ? undefined : member,
            }),
      ),
    );
  });
}

/** Whether a path into a route's body or query passes something that is declared as an array. */
export function isDeclaredList(inputs: RouteInputs, keys: readonly string[]): boolean {
  return inputs.parameters
    .filter((parameter) => parameter.keys.every((key, depth) => key === keys[depth]))
    .flatMap((each) => [
      each,
      ...propertiesAlong(inputs, each.classes, keys.slice(each.keys.length)),
    ])
    .some(({ shape }) => shape === 'list');
}

/** Reports the declarations that cannot hold for a route's inputs, and a body without a class. */
export function checkBodyRules(
  coordinate: string,
  { parameters, classes }: RouteInputs,
  isPlaced: (declaration: Declaration) => boolean,
  problems: Problems,
): void {
  const wholes = listClasses(parameters.filter(({ keys }) => keys.length === 1));
  for (const { target, properties, rules, others, lostPolicies, isRecord } of classes.values()) {
    for (const { name, hasInitializer } of properties) {
      const permission = rules.get(name)?.find(isPermission);
      if (permission && hasInitializer && (!isRecord || wholes.includes(target)))
        problems.add(coordinate, NO_DEFAULT, permission.declaredAt);
    }
    for (const each of others) {
      if (isPlaced(each) || (each.owner && getTypeMetadata(each.owner).output)) continue;
      const message =
        'The class of a body or query takes only pre-op policies, and its properties only ' +
        '@RequirePermission, @RequireUser and @RequireAction. If it is an entity, list it in the types option.';
      problems.add(coordinate, message, each.declaredAt);
    }
    for (const { declaredAt } of lostPolicies) {
      problems.warn(
        'a-rule-has-no-effect',
        `${declaredAt} does not hold for the mapped type ${target.name}. If it should, put it there too.`,
      );
    }
    if (!findTransformerStorage() && ancestry(target).some(isMappedType) && existInputRules()) {
      const message = `${target.name} is a mapped type, which keeps the rules of its properties only with class-transformer. Install that package.`;
      problems.add(coordinate, message);
    }
  }
  if (
    parameters.some(({ keys, isErased }) => keys[0] === 'body' && isErased) &&
    existInputRules()
  ) {
    problems.gather(
      'a-rule-has-no-effect',
      coordinate,
      'The body has no class at run time, so no rule on a class holds for it. Declare it as a class, ' +
        'with PartialType(Change) for Partial<Change>, and @Body(new ParseArrayPipe({ items: Change })) for Change[].',
    );
  }
}

/** Unlike the `sent` clause this is judged again after the pipes, when a multipart body is there. */
function isProvided(property: string): Condition {
  return {
    kind: 'match',
    path: { ...barePath('args', property), inElement: true },
    comparisons: [
      { operator: 'provided', operand: { kind: 'literal', value: true, label: 'true' } },
    ],
    needsAgreement: false,
    isInGrant: false,
  };
}

/** The properties along a path, as far as classes show them. */
function propertiesAlong(
  inputs: RouteInputs,
  start: readonly Type[],
  [key, ...rest]: readonly string[],
): ClassProperty[] {
  const choices = start.flatMap((each) => inputs.classes.get(each)?.properties ?? []);
  const property =
    choices.find(({ schemaName }) => schemaName === key) ??
    choices.find(({ name }) => name === key);
  return property ? [property, ...propertiesAlong(inputs, property.classes, rest)] : [];
}

/** Lists the objects of a class in a request, with `MISSING` where a value has the wrong shape. */
function createFinder(inputs: RouteInputs, wanted: Type): (request: unknown) => unknown[] {
  const { parameters, classes } = inputs;
  const propertiesOf = (target: Type): readonly ClassProperty[] =>
    classes.get(target)?.properties ?? [];
  const holders = new Set(
    closure([wanted], (inner) =>
      [...classes.keys()].filter((outer) => listClasses(propertiesOf(outer)).includes(inner)),
    ),
  );
  return (request) => {
    const found: unknown[] = [];
    const open: [value: unknown, target: Type, shape: DeclaredValue['shape']][] = [];
    const visit = (value: unknown, declared: DeclaredValue): void => {
      for (const target of declared.classes)
        if (holders.has(target)) open.push([value, target, declared.shape]);
    };
    for (const parameter of parameters) {
      if (!parameter.classes.some((each) => holders.has(each))) continue;
      const [source = '', name] = parameter.keys;
      const whole = inputProperty(request as object, source);
      if (whole === undefined) continue;
      if (typeof whole !== 'object' || whole === null) found.push(MISSING);
      else if (name === undefined) visit(whole, parameter);
      else if (Array.isArray(whole) || mayForgePrototype(whole)) found.push(MISSING);
      else visit(inputProperty(whole, name), parameter);
    }
    // What a pipe makes may be circular.
    const seen = new Map([...holders].map((target) => [target, new Set<unknown>()]));
    for (const [value, target, shape] of open) {
      if (value === undefined || value === null || seen.get(target)?.has(value)) continue;
      if (typeof value === 'object') seen.get(target)?.add(value);
      if ((Array.isArray(value) || value instanceof Set) && (shape === 'list' || shape === 'any')) {
        for (const item of value) open.push([item, target, 'any']);
      } else if (typeof value !== 'object') {
        if (!classes.get(target)?.isRecord) found.push(MISSING);
      } else if (
        !isKeyed(value) ||
        shape === 'list' ||
        shape === 'map' ||
        mayForgePrototype(value)
      ) {
        found.push(MISSING);
      } else {
        if (target === wanted) found.push(value);
        for (const each of propertiesOf(target)) visit(inputProperty(value, each.name), each);
      }
    }
    return found;
  };
}
