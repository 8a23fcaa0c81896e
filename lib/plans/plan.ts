import type {
  GraphQLFieldResolver,
  GraphQLNamedType,
  GraphQLObjectType,
  GraphQLType,
} from 'graphql';
import type { Endpoint } from '../nest-internals/container.js';
import type { Rule } from '../policy/rule.js';
import type { ActionIndex } from './binding/action-index.js';
import type { EndpointScope } from './binding/field-binding.js';
import type { StoredTypes } from './binding/stored-types.js';
import type { CallPlan } from './call-plan.js';
import type { DeclarationIndex } from './declarations/declaration-index.js';
import type { Problems } from './problems.js';
import type { SchemaField, SchemaMember } from './shapes.js';

/** A resolver as graphql calls it. */
export type Resolve = GraphQLFieldResolver<unknown, unknown, Record<string, unknown>>;

/** All that is checked at one coordinate, fixed at start-up. */
export interface FieldPlan extends CallPlan {
  readonly index: DeclarationIndex;
  readonly parentType: GraphQLNamedType | undefined;
  readonly fieldName: string;
  readonly args: readonly SchemaMember[];
  readonly type: GraphQLType;
  /** The coordinate's own post-op rules. `output` has them too, with those of the returned type. */
  readonly after: readonly Rule[];
  readonly output: OutputPlan | undefined;
  /** Nest runs guards for this field, and ours is the last of them. */
  readonly isGuarded: boolean;
  /** The field's value is just its property: it has no arguments, resolver or middleware of its own. */
  readonly isPlain: boolean;
  /** For the `viewerCan` of `@ExposeActions`: the actions that it answers for. */
  readonly exposedActions: readonly string[] | undefined;
}

/** An endpoint with its plans by coordinate. */
export interface PlannedEndpoint {
  readonly endpoint: Endpoint;
  /** The types of its schema that are there only for their rules, and that no client sees. */
  readonly unserved: readonly GraphQLNamedType[];
  readonly index: DeclarationIndex;
  readonly plans: ReadonlyMap<string, FieldPlan>;
  readonly actions: ActionIndex;
  readonly stored: StoredTypes;
  readonly scope: EndpointScope;
  readonly problems: Problems;
}

/** What is checked on a resolver's result. */
export interface OutputPlan {
  /** How many lists wrap the values that are evaluated. */
  readonly depth: number;
  /** The result is a scalar or a list of them, evaluated once on its parent, even if it is null. */
  readonly byParent: boolean;
  readonly isList: boolean;
  /** The field cannot be null, so a denial is an error. */
  readonly isRequired: boolean;
  /** One plan, or one for each object type of a union or interface. */
  readonly items: ItemPlan | Map<string, ItemPlan>;
  /** Every rule that may be evaluated; with `byParent`, in evaluation order. */
  readonly rules: readonly Rule[];
}

/** What is checked on one value. */
export interface ItemPlan {
  readonly rules: readonly Rule[];
  /** Set for a Relay edge in a list, which is removed if its node is hidden. */
  readonly node: NodePlan | undefined;
}

/** An edge's `node` field. */
export interface NodePlan {
  readonly plan: FieldPlan;
  readonly edgeType: GraphQLObjectType;
  readonly field: SchemaField;
}

/** Whether a plan checks anything. */
export function hasRules(plan: FieldPlan | undefined): boolean {
  return plan !== undefined && (plan.before.length > 0 || plan.output !== undefined);
}
