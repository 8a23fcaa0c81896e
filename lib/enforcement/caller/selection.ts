import {
  getNamedType,
  Kind,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';
import { hasRules, type FieldPlan } from '../../plans/plan.js';
import { hasFields, objectTypesOf } from '../../plans/shapes.js';
import { holdBack } from '../after/held-back.js';
import type { Operation, RootField } from '../operation.js';

/** Tells whether what a client selected below a field includes a field with rules. */
export class SelectionScanner {
  // A selection set belongs to one document and one type, and servers cache parsed documents.
  private readonly known = new WeakMap<SelectionSetNode, boolean>();

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly plans: ReadonlyMap<string, FieldPlan>,
  ) {}

  /** One wait at the root for an async user and permissions, in place of a promise for each row. */
  waitForCaller(
    operation: Operation,
    info: GraphQLResolveInfo,
    value: unknown,
    isJudged = false,
  ): unknown {
    if (value === null || value === undefined || value instanceof Error) return undefined;
    const caller = isJudged || this.reachesRule(info) ? operation.caller(info) : undefined;
    if (caller instanceof Promise) holdBack(value);
    return caller;
  }

  /** What a root field's guards need to know of it and its operation. */
  describeRoot(plan: FieldPlan, info: GraphQLResolveInfo): RootField {
    const { selectionSet } = info.operation;
    const [first, second] = selectionSet.selections;
    return {
      reachesRule: hasRules(plan) || this.reachesRule(info),
      takesTurns: this.inSet(selectionSet, info.parentType, info),
      hasSiblings: second !== undefined || first?.kind !== Kind.FIELD,
    };
  }

  private reachesRule(info: GraphQLResolveInfo): boolean {
    const type = getNamedType(info.returnType);
    return info.fieldNodes.some(({ selectionSet }) => this.inSet(selectionSet, type, info));
  }

  private inSet(
    set: SelectionSetNode | undefined,
    type: GraphQLNamedType | undefined,
    info: GraphQLResolveInfo,
  ): boolean {
    if (!set || !type) return false;
    let found = this.known.get(set);
    if (found === undefined) {
      found = set.selections.some((selection) => this.inSelection(selection, type, info));
      this.known.set(set, found);
    }
    return found;
  }

  private inSelection(
    selection: SelectionNode,
    type: GraphQLNamedType,
    info: GraphQLResolveInfo,
  ): boolean {
    if (selection.kind === Kind.FIELD) {
      const name = selection.name.value;
      const field = hasFields(type) ? type.getFields()[name] : undefined;
      return (
        objectTypesOf(this.schema, type).some((each) =>
          hasRules(this.plans.get(`${each.name}.${name}`)),
        ) || this.inSet(selection.selectionSet, getNamedType(field?.type), info)
      );
    }
    const fragment =
      selection.kind === Kind.INLINE_FRAGMENT ? selection : info.fragments[selection.name.value];
    const condition = fragment?.typeCondition?.name.value;
    return this.inSet(
      fragment?.selectionSet,
      condition === undefined ? type : this.schema.getType(condition),
      info,
    );
  }
}
