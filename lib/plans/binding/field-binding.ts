// The binding context of a rule: resolves its paths, literals and actions against the schema.
import {
  getNamedType,
  isCompositeType,
  isEnumType,
  isInputObjectType,
  isLeafType,
  isNonNullType,
  isObjectType,
  isScalarType,
  isSpecifiedScalarType,
  type GraphQLEnumType,
  type GraphQLNamedType,
} from 'graphql';
import type { Declaration } from '../../decorators/declarations.js';
import { getTypeMetadata } from '../../nest-internals/type-metadata.js';
import type { Action, Operator, SingleOperand } from '../../policy/condition.js';
import { quote, RuleMistake, suggest, type Topic } from '../../policy/messages.js';
import type { Path, PathSource } from '../../policy/path.js';
import type { Entity, StoredType } from '../../policy/stored-type.js';
import type { ActionWord, BindingContext, BoundPath } from '../../policy/syntax/binding-context.js';
import { getTypeName } from '../../policy/syntax/requirement.js';
import type { CallerPaths } from '../../policy/values/caller-paths.js';
import type { WriteKind } from '../../policy/write.js';
import type { DeclarationIndex } from '../declarations/declaration-index.js';
import type { Problems } from '../problems.js';
import {
  countListLevels,
  getDefaultValue,
  listMembers,
  listObjectTypes,
  listTypes,
  type SchemaMember,
} from '../shapes.js';
import { canHold, enumMember, suggestName } from './literals.js';
import { expandChangeable } from './writable-names.js';

/** What all rules of one endpoint are checked against. */
export interface EndpointScope {
  readonly index: DeclarationIndex;
  readonly problems: Problems;
  readonly knownPermissions: ReadonlySet<string> | undefined;
  readonly fetchers: ReadonlyMap<string, { readonly table?: Entity }>;
  readonly stored: StoredTypeFinder;
  readonly enums: readonly GraphQLEnumType[];
  readonly actions: ActionFinder;
  readonly callerPaths: CallerPaths;
  /** Collects the relations that rules read. */
  readonly readRelations: Set<string>;
}

/** Finds an endpoint's actions. Its methods throw a `RuleMistake`. */
export interface ActionFinder {
  /** The grants that a `$may` names, for a record whose type the schema may not know. */
  referredTo(
    name: string,
    actual: GraphQLNamedType | undefined,
    home: string | undefined,
    isRelated: boolean,
    word: ActionWord,
  ): { action: Action; isSelf: boolean };
  /** The names of a type's actions. */
  namesOn(type: GraphQLNamedType): string[];
  /** A type's `read` action, if it has one. */
  findReadAction(type: GraphQLNamedType): Action | undefined;
  /** An action such as `Ticket#edit`, with all else that it takes to act on a record of the type. */
  required(coordinate: string, write?: WriteKind): Action;
  /** All that it takes to see a record of a type, whether or not the type has a `read` action. */
  toSee(typeName: string): Action;
}

/** Finds how an endpoint's types are stored. */
export interface StoredTypeFinder {
  /** Undefined for a type without a fetcher. */
  of(type: GraphQLNamedType | undefined): StoredType | undefined;
  /** Throws a `RuleMistake` for one. */
  required(typeName: string): StoredType;
  /** Advice for a type that has no fetcher; undefined unless the app has built-in fetchers. */
  adviceFor(typeName: string): string | undefined;
  /** Records that a rule treats a path as a relation to a type, which the schema may not show. */
  noteRelation(from: GraphQLNamedType | undefined, keys: readonly string[], to: string): void;
}

/** The field, type or route on which a rule is evaluated. */
export interface RuleLocation {
  readonly coordinate: string;
  readonly args: readonly SchemaMember[];
  readonly parentType: GraphQLNamedType | undefined;
  readonly valueType: GraphQLNamedType;
  /** The rule is the type's, and so stands on every field that returns it. */
  readonly isTypeRule: boolean;
  /** The name of the action that the rule is. An action holds outside any field. */
  readonly action?: string;
  /** The arguments are a route's `params`, `query` and `body`. */
  readonly isRoute?: boolean;
  /** On a route: whether the handler declares the value at a path as anything but an array. */
  readonly isDeclaredSingle?: (keys: readonly string[]) => boolean;
  /** On a route: whether the handler declares an array anywhere along a path. */
  readonly isDeclaredList?: (keys: readonly string[]) => boolean;
  /** The rule's subject is each object of this type in the arguments. */
  readonly inputType?: GraphQLNamedType;
  /** On a route, what the class behind `inputType` says about the paths that start at it. */
  readonly inputClass?: Pick<RuleLocation, 'isDeclaredSingle' | 'isDeclaredList'> & {
    /** A request has the names of properties, where a policy may have those of renamed fields. */
    toProperties(keys: readonly string[]): string[];
  };
}

/** The location of a type's own rules. */
export function typeLocation(type: GraphQLNamedType): RuleLocation {
  return {
    coordinate: type.name,
    args: [],
    parentType: undefined,
    valueType: type,
    isTypeRule: true,
  };
}

/** Checks the paths and literals of one rule against its location. */
export class FieldBindingContext implements BindingContext {
  constructor(
    private readonly scope: EndpointScope,
    private readonly location: RuleLocation,
    readonly phase: BindingContext['phase'],
    private readonly declaration: Pick<Declaration, 'declaredAt' | 'owner'>,
  ) {}

  get fetcherKeys(): ReadonlySet<string> {
    return new Set(this.scope.fetchers.keys());
  }

  get isRoute(): boolean {
    return this.location.isRoute === true;
  }

  /** The path of a key without `inputKey`: the first of `names` that is an argument, or the last. */
  defaultKey(...names: string[]): string {
    const { args, inputClass } = this.location;
    const isRoute = this.isRoute && !inputClass;
    const slots = (isRoute && args[0] && listMembers(getNamedType(args[0].type))) || args;
    const name = names.find((each) => slots.some((slot) => slot.name === each)) ?? names.at(-1);
    return isRoute ? `params.${name}` : (name as string);
  }

  report(message: string): void {
    this.scope.problems.add(this.location.coordinate, message, this.declaration.declaredAt);
  }

  warn(topic: Topic, message: string): void {
    this.scope.problems.warn(topic, `${this.declaration.declaredAt}: ${message}`);
  }

  checkPermission(name: string): void {
    const { knownPermissions: known, index, actions, problems } = this.scope;
    if (known?.has(name)) return;
    const type = index.endpoint.schema.getType(getTypeName(name));
    if (type && actions.namesOn(type).some((action) => name === `${type.name}#${action}`)) {
      problems.gather(
        'a-permission-names-an-action',
        this.declaration.declaredAt,
        `${quote(name)} is an action, but stands as a permission, so its grants let nobody in. Write ` +
          `@RequireAction('${name}'), or { $can: '${name}' } in a grant. If callers do hold a ` +
          'permission of that name, list it in knownPermissions.',
      );
    }
    if (known)
      throw new RuleMistake(`${quote(name)} is not in knownPermissions.${suggest(name, known)}`);
  }

  action(
    name: string,
    named: PathSource | 'subject',
    keys: string[],
    word: ActionWord,
  ): ReturnType<BindingContext['action']> {
    const { path, type } = this.bind(named, keys);
    if (path.source === 'args') {
      throw new RuleMistake(
        '$may asks about a record, and the arguments are none. For the record that an argument ' +
          'names, use @RequireAction. For the parent, write parentContext: { $may: … }.',
      );
    }
    if (path.source === 'user') this.scope.callerPaths.add('user', keys, true);
    // A mapped type takes over a field's rules, and not the actions that they refer to.
    const { owner } = this.declaration;
    const isOwn = keys.length === 0 && path.source === 'parent';
    const home = owner && isOwn ? getTypeMetadata(owner).output?.name : undefined;
    if (keys.length === 0 && named === 'subject' && path.source === 'value')
      this.expectNoParent(name);
    const { actions, stored } = this.scope;
    const isRelated = path.source === 'value' && keys.length > 0;
    const found = actions.referredTo(name, type, home, isRelated, word);
    const relatedType = getTypeName(found.action.coordinate);
    stored.noteRelation(this.getSourceType(path.source), keys, relatedType);
    if (word === '$may' && !found.isSelf && keys.length > 0)
      this.warnOfSkippedRules(found.action.coordinate, path);
    const { action } = this.location;
    const followsWrite = !!action && path.source === 'value' && (found.isSelf || keys.length === 0);
    if (action && action !== 'read' && !followsWrite && found.action.limitsChanges) {
      this.warn(
        'a-rule-has-no-effect',
        `${found.action.coordinate} is asked of another record, so its $changesOnly is true here and limits nothing. ` +
          'Refer to an action without one, or write $changesOnly in this grant too.',
      );
    }
    return { ...found, path, followsWrite };
  }

  self(keys: string[]): Path {
    if (!this.location.isTypeRule)
      throw new RuleMistake(
        'self() stands only in an action, or in a policy on a type. On a field, write parent(…).',
      );
    const { valueType } = this.location;
    const entity = this.scope.stored.of(valueType)?.entity;
    const isField = (depth: number): boolean => this.fieldsAlong(valueType, keys).length > depth;
    const mistake = entity && describeUnknownProperty(entity, keys, isField);
    if (mistake) throw new RuleMistake(`In self(), ${mistake}`);
    return this.bind('value', keys).path;
  }

  changeable(names: readonly string[]): ReadonlySet<string> {
    const { action, valueType } = this.location;
    if (!action || action === 'read')
      throw new RuleMistake(
        '$changesOnly stands only in an action other than read, since only a write changes anything.',
      );
    return expandChangeable(names, valueType, this.scope.stored.of(valueType), this.scope.index);
  }

  bind(
    named: PathSource | 'subject',
    keys: string[],
  ): BoundPath & { type: GraphQLNamedType | undefined } {
    const source = named === 'subject' ? this.resolveSubject(keys) : named;
    if (this.location.action && (source === 'args' || source === 'parent')) {
      throw new RuleMistake(
        'An action holds for a record however it is reached, so it cannot read the arguments or ' +
          'the parent. Put that clause in a policy on the field.',
      );
    }
    if (source === 'user' || source === 'context') this.scope.callerPaths.add(source, keys);
    else if (source !== 'args') this.noteRelations(this.getSourceType(source), keys);
    const inputType = named === 'subject' ? this.location.inputType : undefined;
    const inputClass = inputType && this.location.inputClass;
    if (inputClass) keys = inputClass.toProperties(keys);
    const slots =
      source === 'args'
        ? this.argumentsAlong(keys, inputType)
        : this.fieldsAlong(this.getSourceType(source), keys);
    const last = keys.length === 0 ? this.getSourceType(source) : slots.at(-1)?.type;
    const type = slots.length === keys.length ? getNamedType(last) : undefined;
    const toList = slots.findLastIndex((slot) => countListLevels(slot.type) > 0) + 1;
    const { isDeclaredSingle, isDeclaredList } = inputClass ?? this.location;
    const path: Path = {
      source,
      keys,
      inElement: inputType !== undefined,
      inSubject: named === 'subject',
      isId: source === 'args' && (type?.name === 'ID' || this.isRoute),
      ...(source === 'args' &&
        this.isRoute && { unchecked: isDeclaredList?.(keys) ? 'list' : 'single' }),
      isObject: isCompositeType(type) || isInputObjectType(type),
      list: keys.slice(0, toList).join('.'),
      hasDefault: source === 'args' ? slots.map((slot) => getDefaultValue(slot) !== undefined) : [],
      isSingle:
        source === 'args' && isDeclaredSingle
          ? keys.map((_, depth) => isDeclaredSingle(keys.slice(0, depth + 1)))
          : slots.map(
              (slot) => countListLevels(slot.type) === 0 && !isLeafType(getNamedType(slot.type)),
            ),
    };
    if (keys.length > 1 && this.location.action)
      this.warnOfMissingFetcher(this.getSourceType(source));
    if (keys.length > 0) this.warnOfUnknownProperty(this.getSourceType(source), keys);
    return {
      path,
      type,
      literal: (value, operator) => this.literal(path, slots, type, value, operator),
    };
  }

  private noteRelations(type: GraphQLNamedType | undefined, keys: readonly string[]): void {
    let entity = this.scope.stored.of(type)?.entity;
    for (const key of keys) {
      this.scope.readRelations.add(entity ? `${entity.name}.${key}` : key);
      const property = entity?.properties.get(key);
      entity = property?.kind === 'relation' ? property.target : undefined;
    }
  }

  private warnOfSkippedRules(coordinate: string, { source }: Path): void {
    const { index, problems } = this.scope;
    const type = index.endpoint.schema.getType(getTypeName(coordinate));
    if (!type || type === this.getSourceType(source)) return;
    const skipped = index
      .ofType(type)
      .find(({ kind }) => ['post-op', 'permission', 'user'].includes(kind));
    if (!skipped) return;
    problems.gather(
      'a-rule-has-no-effect',
      `${this.declaration.declaredAt} asks only for the grants of ${coordinate}, and so skips ${skipped.declaredAt}`,
      '$may leaves out the rules of the type that it leads into. To need those too, write $can.',
    );
  }

  private warnOfMissingFetcher(type: GraphQLNamedType | undefined): void {
    const { stored, problems } = this.scope;
    if (!type || stored.of(type)) return;
    const advice = stored.adviceFor(type.name);
    const text = `${type.name} has no fetcher, so its actions believe the relations that a query loaded, even if it narrowed them.`;
    if (advice) problems.warn('a-property-is-undefined', text + advice);
  }

  private warnOfUnknownProperty(type: GraphQLNamedType | undefined, keys: readonly string[]): void {
    const entity = this.scope.stored.of(type)?.entity;
    const isField = (depth: number): boolean => this.fieldsAlong(type, keys).length > depth;
    const mistake = entity && describeUnknownProperty(entity, keys, isField);
    if (mistake) this.warn('a-property-is-undefined', mistake);
  }

  /** On a field that returns objects, a bare action name could also mean the parent's action. */
  private expectNoParent(name: string): void {
    const { parentType, valueType, isTypeRule } = this.location;
    if (isTypeRule || !parentType || this.scope.index.isRoot(parentType)) return;
    if (name.includes('#') && !this.scope.index.isA(parentType, name.split('#')[0] ?? '')) return;
    throw new RuleMistake(
      `$may could be asked of the parent ${parentType.name} or of the returned ${valueType.name}. ` +
        'Say which, with parentContext or valueContext.',
    );
  }

  private getSourceType(source: PathSource): GraphQLNamedType | undefined {
    if (source === 'parent') return this.location.parentType;
    return source === 'value' ? this.location.valueType : undefined;
  }

  private resolveSubject(keys: readonly string[]): PathSource {
    const { parentType, valueType, isTypeRule } = this.location;
    if (this.phase === 'pre-op') return 'args';
    if (!isCompositeType(valueType)) return 'parent';
    const [first = ''] = keys;
    const isIn = (type: GraphQLNamedType | undefined): boolean =>
      this.fieldsAt(type, first).length > 0;
    if (isTypeRule || this.scope.index.isRoot(parentType) || !isIn(parentType) || !isIn(valueType))
      return 'value';
    throw new RuleMistake(
      `${quote(keys.join('.'))} could be read on the parent ${parentType?.name} or on the returned ` +
        `${valueType.name}. Say which, with parentContext or valueContext.`,
    );
  }

  private argumentsAlong(
    keys: readonly string[],
    inputType: GraphQLNamedType | undefined,
  ): SchemaMember[] {
    // Not every property of a class shows at run time.
    if (inputType && this.isRoute) return [];
    const slots: SchemaMember[] = [];
    let choices = (inputType && listMembers(inputType)) ?? this.location.args;
    let what = inputType ? `field of ${inputType.name}` : `argument of ${this.location.coordinate}`;
    for (const key of keys) {
      const slot = choices.find(({ name }) => name === key);
      if (!slot) {
        if (slots.length === 0 && this.isArgumentElsewhere(key)) return [];
        throw new RuleMistake(`${quote(key)} is no ${what}.${suggestName(key, choices)}`);
      }
      slots.push(slot);
      const type = getNamedType(slot.type);
      // A custom scalar, such as JSON, may hold anything.
      if (isScalarType(type) && !isSpecifiedScalarType(type)) break;
      choices = listMembers(type) ?? [];
      what = `field of ${type.name}`;
    }
    return slots;
  }

  /** A type's rule may read an argument that only some of the fields returning it have. */
  private isArgumentElsewhere(name: string): boolean {
    if (!this.location.isTypeRule) return false;
    const { schema } = this.scope.index.endpoint;
    const objects = listObjectTypes(schema, this.location.valueType);
    return listTypes(schema)
      .filter(isObjectType)
      .flatMap((type) => Object.values(type.getFields()))
      .filter((field) => field.args.some((each) => each.name === name))
      .some((field) =>
        listObjectTypes(schema, getNamedType(field.type)).some((each) => objects.includes(each)),
      );
  }

  /** The fields along a path, up to the first property that the schema does not know. */
  private fieldsAlong(
    start: GraphQLNamedType | undefined,
    keys: readonly string[],
  ): SchemaMember[] {
    let type = start;
    const slots: SchemaMember[] = [];
    for (const key of keys) {
      const [slot, ...others] = this.fieldsAt(type, key);
      // Where the members of a union disagree, the schema does not give the path's type.
      if (!slot || others.some((other) => getNamedType(other.type) !== getNamedType(slot.type)))
        break;
      slots.push(slot);
      type = getNamedType(slot.type);
    }
    return slots;
  }

  /** The field behind a property, in each object type that a value can have. */
  private fieldsAt(type: GraphQLNamedType | undefined, property: string): SchemaMember[] {
    const { endpoint, classes } = this.scope.index;
    return (type ? listObjectTypes(endpoint.schema, type) : []).flatMap((object) => {
      const fields = object.getFields();
      return fields[property] ?? fields[classes.fieldName(object, property)] ?? [];
    });
  }

  private literal(
    path: Path,
    slots: readonly SchemaMember[],
    type: GraphQLNamedType | undefined,
    value: unknown,
    operator: Operator,
  ): SingleOperand {
    if (value !== null && isEnumType(type)) {
      const member = enumMember(type, value);
      return { kind: 'literal', value: member.value, label: quote(member.name) };
    }
    if (type && path.source === 'args') {
      const canBeNull = slots.some(
        (slot) => !isNonNullType(slot.type) || countListLevels(slot.type) > 0,
      );
      if (value === null ? !canBeNull : !canHold(type, value, operator)) {
        throw new RuleMistake(
          `${quote(path.keys.join('.'))} is of type ${String(slots.at(-1)?.type)}, so ${operator} ` +
            `${quote(value)} can never be judged as meant.`,
        );
      }
    }
    if (!type && typeof value === 'string') this.warnOfEnumName(path, value);
    return { kind: 'literal', value, label: quote(value) };
  }

  private warnOfEnumName(path: Path, literal: string): void {
    for (const type of this.scope.enums) {
      const member = type.getValue(literal);
      if (!member || member.value === literal) continue;
      this.scope.problems.warn(
        'an-enum-is-compared-by-name',
        `${this.location.coordinate} (${this.declaration.declaredAt}): ${quote(path.keys.join('.'))} is compared with ` +
          `the text ${quote(literal)}, but the enum member ${type.name}.${literal} has the value ` +
          `${quote(member.value)}. If that is what is stored, use the TypeScript enum.`,
      );
    }
  }
}

/** The warning for a path that names a property which an entity lacks; otherwise undefined. */
function describeUnknownProperty(
  entity: Entity,
  keys: readonly string[],
  isField: (depth: number) => boolean,
): string | undefined {
  let holder: Pick<Entity, 'name' | 'properties' | 'target'> = entity;
  for (const [depth, key] of keys.entries()) {
    const property = holder.properties.get(key);
    if (!property) {
      const { prototype = {} } = (holder.target ?? {}) as { prototype?: object };
      if (isField(depth) || key in prototype) return undefined;
      return (
        `${quote(key)} is no property of ${holder.name} and no field, so it is unknown unless the ` +
        `app's code sets it on the row.${suggest(key, holder.properties.keys())}`
      );
    }
    // A column may hold JSON.
    if (property.kind === 'column') return undefined;
    holder =
      property.kind === 'relation'
        ? property.target
        : { ...property, name: `${holder.name}.${key}` };
  }
  return undefined;
}
