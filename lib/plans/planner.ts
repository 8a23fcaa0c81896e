// Walks a schema at start-up, and decides what is checked at each coordinate.
import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import {
  getNamedType,
  isInputObjectType,
  isInterfaceType,
  isObjectType,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLType,
} from 'graphql';
import type { Declaration } from '../decorators/declarations.js';
import { takesArguments } from '../nest-internals/handlers.js';
import type { Handler } from '../nest-internals/type-metadata.js';
import { VIEWER_CAN } from '../nest-internals/viewer-can-field.js';
import type { Rule } from '../policy/rule.js';
import { ActionIndex } from './binding/action-index.js';
import { bindRules } from './binding/bind-rule.js';
import type { EndpointScope, RuleLocation } from './binding/field-binding.js';
import { InputRules } from './binding/input-rules.js';
import { StoredTypes } from './binding/stored-types.js';
import { planCall } from './call-plan.js';
import { warnOfLostParent } from './endpoint-checks.js';
import { bindExposedActions } from './exposed-actions.js';
import { planOutput } from './output-plan.js';
import type { FieldPlan, NodePlan } from './plan.js';
import {
  countListLevels,
  findNodeField,
  listEntityTypes,
  listMembers,
  listObjectTypes,
  listTypes,
  type SchemaField,
  type SchemaMember,
} from './shapes.js';

const NOT_ON_TYPES: Partial<Record<Declaration['kind'], string>> = {
  'pre-op': 'A pre-op policy cannot stand on a type. Put it on a field, or use a post-op policy.',
  'require-action':
    '@RequireAction cannot stand on a type. Put it on a handler, or declare a read action.',
};

interface Draft {
  readonly parentType: GraphQLNamedType | undefined;
  readonly name: string;
  readonly args?: readonly SchemaMember[];
  readonly type: GraphQLType;
  readonly declarations?: readonly Declaration[];
  readonly inputRules?: readonly Rule[];
}

/** Makes the plan of every type, field, input field and entity of one endpoint. */
export class Planner {
  /** By coordinate. */
  readonly plans = new Map<string, FieldPlan>();
  readonly actions: ActionIndex;
  readonly stored: StoredTypes;
  readonly scope: EndpointScope;
  private readonly inputs: InputRules;
  private readonly exposedActions = new Map<GraphQLNamedType | undefined, string[] | undefined>();

  constructor(given: Omit<EndpointScope, 'actions' | 'stored'>) {
    // Actions and stored types bind rules too, and so are part of the scope that they are given.
    const scope = (this.scope = { ...given } as EndpointScope);
    this.actions = new ActionIndex(scope);
    this.stored = new StoredTypes(scope);
    Object.assign(scope, { actions: this.actions, stored: this.stored });
    this.inputs = new InputRules(scope);
    const { schema } = scope.index.endpoint;
    const types = listTypes(schema);
    // Types first, so that a mistake in a type's rule is reported at the type.
    for (const type of types) if (isObjectType(type) || isInterfaceType(type)) this.planType(type);
    for (const type of types.filter(isInputObjectType)) {
      this.inputs.policiesOn(type);
      for (const slot of Object.values(type.getFields())) {
        const inputRules = this.inputs.toSend(type, slot);
        this.plan({ parentType: type, name: slot.name, type: slot.type, inputRules });
      }
    }
    for (const type of types.filter(isObjectType)) {
      for (const field of Object.values(type.getFields())) {
        if (field.name !== '_entities' || !scope.index.isRoot(type)) this.planField(type, field);
      }
    }
    // An interface's fields are never resolved, but their rules count as placed without an implementer.
    for (const type of types.filter(isInterfaceType)) {
      for (const name of Object.keys(type.getFields())) scope.index.ofField(type, name);
    }
    for (const type of listEntityTypes(schema)) this.planEntity(type);
  }

  private planType(type: GraphQLNamedType): void {
    const { index, problems } = this.scope;
    for (const { kind, declaredAt } of index.isRoot(type) ? [] : index.ofType(type)) {
      const message = NOT_ON_TYPES[kind];
      if (message) problems.add(type.name, message, declaredAt);
    }
    this.stored.of(type);
    this.actions.bindAll(type);
    this.exposedActions.set(type, bindExposedActions(this.scope, type));
    this.plan({ parentType: undefined, name: type.name, type });
  }

  private planField(parentType: GraphQLObjectType, field: SchemaField): FieldPlan {
    const known = this.plans.get(`${parentType.name}.${field.name}`);
    if (known) return known;
    const declarations = this.scope.index.ofField(parentType, field.name);
    const inputRules = field.args.length > 0 ? this.inputs.of(parentType, field) : undefined;
    const { name, args, type } = field;
    const plan = this.plan({ parentType, name, args, type, declarations, inputRules });
    this.checkNullability(plan, parentType, field);
    return plan;
  }

  /** One representation in `_entities`: its keys are the arguments. */
  private planEntity(type: GraphQLNamedType): void {
    const { index } = this.scope;
    const { schema } = index.endpoint;
    // An interface without a reference resolver of its own is handed to that of an implementer.
    const isHandled = index.handlersAt(`${type.name}.${RESOLVER_REFERENCE_KEY}`).length > 0;
    const resolvedBy = isHandled ? [type] : [type, ...listObjectTypes(schema, type)];
    const declarations = index.place([
      ...index.ofField(schema.getQueryType() as GraphQLObjectType, '_entities'),
      ...resolvedBy.flatMap((each) => index.ofField(each, RESOLVER_REFERENCE_KEY)),
      ...index.ofType(type).filter(({ kind }) => kind === 'anyone'),
    ]);
    const args = listMembers(type);
    this.plan({ parentType: type, name: RESOLVER_REFERENCE_KEY, args, type, declarations });
  }

  private plan(draft: Draft): FieldPlan {
    const { parentType, name, args = [], type, declarations = [], inputRules = [] } = draft;
    const { scope } = this;
    const { index } = scope;
    const coordinate = parentType ? `${parentType.name}.${name}` : name;
    const valueType = getNamedType(type);
    // An entity's representation is not a parent, so post-op paths must not resolve to it.
    const parent = name === RESOLVER_REFERENCE_KEY ? undefined : parentType;
    const place: RuleLocation = {
      coordinate,
      args,
      parentType: parent,
      valueType,
      isTypeRule: false,
    };
    const isOutput = !isInputObjectType(parentType);

    const preOp = declarations.filter(({ kind }) => kind !== 'post-op');
    const postOp = declarations.filter(({ kind }) => kind === 'post-op');
    const ofType = isOutput
      ? this.permissionsToReturn(type).filter((each) => !preOp.includes(each))
      : [];
    const rules = [...bindRules([...preOp, ...ofType], scope, place), ...inputRules];
    const { after, output } = isOutput
      ? planOutput(scope, place, type, postOp, (edge) => this.planNode(edge))
      : { after: [], output: undefined };

    const handler = parentType && this.findHandler(parentType, name);
    const isPiped = handler !== undefined && takesArguments(handler);
    const call = planCall(coordinate, rules, scope.problems, {
      declarations,
      postOp: output?.rules,
      inputRules,
      takes: args.length === 0 ? 'nothing' : isPiped ? 'pipedArguments' : 'arguments',
    });
    if (call.allowsAnyone) this.warnIfNotOpen(coordinate, declarations, call.before);

    const plan: FieldPlan = {
      ...call,
      index,
      parentType,
      fieldName: name,
      args,
      type,
      after,
      output,
      exposedActions: name === VIEWER_CAN ? this.exposedActions.get(parentType) : undefined,
      isGuarded:
        handler !== undefined &&
        (handler.isRoot ||
          index.endpoint.options.fieldResolverEnhancers?.includes('guards') === true),
      isPlain:
        parentType !== undefined &&
        handler === undefined &&
        args.length === 0 &&
        !this.isInResolverMap(parentType, name) &&
        !index.classes.hasMiddleware(parentType, name),
    };
    this.plans.set(coordinate, plan);
    return plan;
  }

  private warnIfNotOpen(
    coordinate: string,
    declarations: readonly Declaration[],
    before: readonly Rule[],
  ): void {
    // On a whole class it is a default for `denyByDefault`, which single methods may tighten.
    const isOnField = ({ kind, declaredAt }: Declaration): boolean =>
      kind === 'anyone' && declaredAt.includes('.');
    const rule = before.find(({ isUnconditional }) => isUnconditional);
    if (!rule || !declarations.some(isOnField)) return;
    this.scope.problems.warn(
      'a-public-field-is-refused',
      `${coordinate} has @AllowAnyone(), but still needs ${rule.needs} (${rule.declaredAt}). ` +
        '@AllowAnyone() lifts no rule: move that rule to the fields that need it, or this field ' +
        'to another class.',
    );
  }

  /** The permissions of a returned type. Edges need their node's too, or cursors would reveal rows. */
  private permissionsToReturn(type: GraphQLType): Declaration[] {
    const named = getNamedType(type);
    const node = countListLevels(type) > 0 ? findNodeField(named) : undefined;
    return (node ? [named, getNamedType(node.type)] : [named])
      .flatMap((each) => this.scope.index.ofType(each))
      .filter(({ kind }) => kind === 'permission' || kind === 'user');
  }

  private planNode(edgeType: GraphQLObjectType): NodePlan | undefined {
    const field = findNodeField(edgeType);
    const plan = field && this.planField(edgeType, field);
    return plan?.output && field && { plan, edgeType, field };
  }

  /** The method that Nest calls for a field, unless a resolver map takes its place. */
  private findHandler(type: GraphQLNamedType, field: string): Handler | undefined {
    const { index } = this.scope;
    const { options } = index.endpoint;
    const inherits = options.inheritResolversFromInterfaces && isObjectType(type);
    const [handler] = [type, ...(inherits ? type.getInterfaces() : [])].flatMap(({ name }) =>
      index.handlersAt(`${name}.${field}`),
    );
    return this.isInResolverMap(type, field, false) ? undefined : handler;
  }

  private isInResolverMap(type: GraphQLNamedType, field: string, orInherited = true): boolean {
    const resolvers = this.scope.index.endpoint.options.resolvers ?? [];
    const types = [type, ...(orInherited && isObjectType(type) ? type.getInterfaces() : [])];
    const maps = [resolvers].flat() as Record<string, object | undefined>[];
    return maps.some((map) => types.some(({ name }) => field in (map[name] ?? {})));
  }

  private checkNullability(
    plan: FieldPlan,
    parentType: GraphQLObjectType,
    field: SchemaField,
  ): void {
    const { index, problems } = this.scope;
    // A hidden event is not sent, and a hidden node takes its edge with it.
    const isDropped =
      parentType === index.endpoint.schema.getSubscriptionType() ||
      findNodeField(parentType) === field;
    if (!plan.output?.isRequired || isDropped) return;
    warnOfLostParent(this.scope, parentType, field);
    for (const { declaredAt } of plan.after.filter(({ policy }) => policy.onDeny === 'null')) {
      const message =
        `${plan.coordinate} is non-null (${String(field.type)}), so it cannot be hidden as null. Make it ` +
        "nullable, or set onDeny to 'error' or { replaceWith: value }.";
      problems.add(plan.coordinate, message, declaredAt);
    }
  }
}
