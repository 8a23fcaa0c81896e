// Binds the rules on arguments, input types and input fields, which apply to what a client sends.
import {
  getNamedType,
  isInputObjectType,
  type GraphQLInputObjectType,
  type GraphQLNamedType,
} from 'graphql';
import { findDeclarations, WHOLE_CLASS, type Declaration } from '../../decorators/declarations.js';
import { getTypeMetadata } from '../../nest-internals/type-metadata.js';
import type { Condition } from '../../policy/condition.js';
import { descend, type Descent } from '../../policy/control-flow.js';
import { barePath } from '../../policy/path.js';
import type { Rule } from '../../policy/rule.js';
import {
  closure,
  getDefaultValue,
  listMembers,
  type SchemaField,
  type SchemaMember,
} from '../shapes.js';
import { bindRules } from './bind-rule.js';
import type { EndpointScope, RuleLocation } from './field-binding.js';

/** The mistake of a permission on an input that has a default value. */
export const NO_DEFAULT =
  'A protected input cannot have a default value: sending it could not be told from omitting it.';

/** The rules that a field has because of what a client may send to it. */
export class InputRules {
  private readonly byInputType = new Map<GraphQLInputObjectType, [SchemaMember, Declaration[]][]>();

  constructor(private readonly scope: EndpointScope) {}

  /** The rules of a field's arguments, and of the input types and their fields at any depth. */
  of(parentType: GraphQLNamedType, field: SchemaField): Rule[] {
    const coordinate = `${parentType.name}.${field.name}`;
    const { args } = field;
    const place: RuleLocation = {
      coordinate,
      args,
      parentType,
      valueType: getNamedType(field.type),
      isTypeRule: false,
    };
    const declared = this.scope.index.ofArguments(parentType, field.name);
    const onArguments = args.flatMap((argument) => {
      const name = `${coordinate}(${argument.name}:)`;
      const onArgument = declared.get(argument.name)?.declarations ?? [];
      const declarations = this.check(name, argument, onArgument);
      const whereSent = (): Condition => sent(`argument ${argument.name}`, args, argument);
      return this.bindInput(declarations, argument, { ...place, coordinate: name }, whereSent);
    });

    const findInputTypes = (slots: readonly SchemaMember[] = []): GraphQLInputObjectType[] =>
      slots.map(({ type }) => getNamedType(type)).filter(isInputObjectType);
    const inputTypes = closure(findInputTypes(args), (type) => findInputTypes(listMembers(type)));
    const slots = [...args, ...inputTypes.flatMap((type) => listMembers(type) ?? [])];
    const withDefaults = slots.filter((slot) => getDefaultValue(slot) !== undefined);
    const onInputTypes = inputTypes.flatMap((inputType) => {
      const inEach = (part: Condition): Condition => inSomeSent(inputType, args, part);
      const onFields = this.findProtectedFields(inputType).flatMap(([slot, declarations]) => {
        const name = `${inputType.name}.${slot.name}`;
        const around = withDefaults.find((each) =>
          contains({ [each.name]: getDefaultValue(each) }, [each], slot),
        );
        const permission = declarations.find(isPermission);
        if (around && permission) {
          const message = `The default value of ${around.name} sets ${name}. ${NO_DEFAULT}`;
          this.scope.problems.add(coordinate, message, permission.declaredAt);
        }
        const whereSent = (): Condition => sent(name, args, slot);
        const onField = { ...place, coordinate: name, inputType };
        return this.bindInput(declarations, slot, onField, whereSent, inEach);
      });
      const policies = this.policiesOn(inputType);
      return [
        ...onFields,
        ...bindRules(policies, this.scope, { ...place, inputType }, { whereSent: inEach }),
      ];
    });
    return [...onArguments, ...onInputTypes];
  }

  /** The permissions that it takes to send one input field. */
  toSend(type: GraphQLInputObjectType, slot: SchemaMember): Rule[] {
    const [, declarations = []] =
      this.findProtectedFields(type).find(([each]) => each === slot) ?? [];
    return bindRules(declarations.filter(isPermission), this.scope, {
      coordinate: `${type.name}.${slot.name}`,
      args: [],
      parentType: undefined,
      valueType: getNamedType(slot.type),
      isTypeRule: false,
    });
  }

  /** The pre-op policies of an input type. Reports other rules, and those lost in a mapped type. */
  policiesOn(type: GraphQLInputObjectType): Declaration[] {
    const { index, problems } = this.scope;
    const declarations = index.ofInputType(type);
    for (const { declaredAt } of declarations.filter(({ kind }) => kind !== 'pre-op'))
      problems.add(type.name, 'Only pre-op policies can stand on an input type.', declaredAt);
    for (const each of findDeclarations(index.classes.originsOf(type), WHOLE_CLASS)) {
      if (each.kind !== 'pre-op' || declarations.some(({ content }) => content === each.content))
        continue;
      problems.warn(
        'a-rule-has-no-effect',
        `${each.declaredAt} does not hold for the mapped type ${type.name}. If it should, put it there too.`,
      );
    }
    return declarations.filter(({ kind }) => kind === 'pre-op');
  }

  private findProtectedFields(type: GraphQLInputObjectType): [SchemaMember, Declaration[]][] {
    let fields = this.byInputType.get(type);
    if (fields) return fields;
    fields = Object.values(type.getFields()).flatMap((slot): [SchemaMember, Declaration[]][] => {
      const declared = this.scope.index.ofField(type, slot.name);
      const declarations = this.check(`${type.name}.${slot.name}`, slot, declared, type);
      return declarations.length > 0 ? [[slot, declarations]] : [];
    });
    this.byInputType.set(type, fields);
    return fields;
  }

  /** Reports what cannot stand on an input, and keeps the rest. */
  private check(
    coordinate: string,
    slot: SchemaMember,
    declarations: readonly Declaration[],
    type?: GraphQLInputObjectType,
  ): Declaration[] {
    const { index, problems } = this.scope;
    return index.place(declarations).filter(({ kind, owner, declaredAt }) => {
      const report = (message: string): void => problems.add(coordinate, message, declaredAt);
      if (kind === 'require-action') return true;
      if (kind === 'permission' || kind === 'user') {
        if (getDefaultValue(slot) === undefined) return true;
        report(NO_DEFAULT);
        return false;
      }
      const isForOutput = owner
        ? getTypeMetadata(owner).output !== undefined
        : !declaredAt.includes(`"${type?.name}.`);
      if (kind === 'pre-op' || !isForOutput) {
        report(
          'Only @RequirePermission and @RequireUser can stand on an input field, and @RequireAction on ' +
            'one that holds a key. Put a policy on the input type or the operation.',
        );
      }
      return false;
    });
  }

  /** A permission is needed when the input is sent, and an action on the record that it names. */
  private bindInput(
    declarations: readonly Declaration[],
    slot: SchemaMember,
    place: RuleLocation,
    whereSent: () => Condition,
    inEach?: (part: Condition) => Condition,
  ): Rule[] {
    const actions = declarations.filter((each) => !isPermission(each));
    return [
      ...bindRules(declarations.filter(isPermission), this.scope, place, { whereSent }),
      ...bindRules(actions, this.scope, place, { keyField: slot.name, whereSent: inEach }),
    ];
  }
}

/** Whether a declaration asks only who the caller is. */
export function isPermission({ kind }: Declaration): boolean {
  return kind === 'permission' || kind === 'user';
}

/** The clause that an argument or input field is sent, at any depth and even as null. */
function sent(inputField: string, args: readonly SchemaMember[], target: SchemaMember): Condition {
  return { kind: 'sent', inputField, isIn: (values) => contains(values, args, target) };
}

/** The clause that some object of an input type, at any depth in the arguments, satisfies `part`. */
function inSomeSent(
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

/** Whether `target` has a value, even null, at any depth in the values of `members`. */
function contains(values: unknown, slots: readonly SchemaMember[], target: SchemaMember): boolean {
  return valuesIn(values, slots, (slot) => slot === target).length > 0;
}

/** The values of the wanted arguments and input fields at any depth, outermost first. */
function valuesIn(
  root: unknown,
  rootMembers: readonly SchemaMember[],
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
  descend(visit(root, rootMembers));
  return found;
}
