import {
  getNamedType,
  Kind,
  OperationTypeNode,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';
import { hasRules, type FieldPlan } from '../../plans/plan.js';
import { hasFields, listObjectTypes } from '../../plans/shapes.js';

/** What the client's query says about a root field. */
export interface RootField {
  /** It or something selected below it has rules, or a resolver that may ask the service. */
  readonly reachesRule: boolean;
  /** Some root field of the same operation reaches a rule. */
  readonly needsLock: boolean;
  readonly hasSiblings: boolean;
  readonly isWrite: boolean;
}

/** Tells whether what a client selected needs to know who is calling. */
export class SelectionScanner {
  private readonly rules: SelectionSearch;
  private readonly rulesOrQuestions: SelectionSearch;

  constructor(
    schema: GraphQLSchema,
    plans: ReadonlyMap<string, FieldPlan>,
    askingClasses: ReadonlySet<unknown>,
  ) {
    const mayAsk = ({ index, coordinate }: FieldPlan): boolean =>
      index.handlersAt(coordinate).some(({ resolver }) => askingClasses.has(resolver));
    const search = (test: (plan: FieldPlan) => boolean): SelectionSearch =>
      new SelectionSearch(
        schema,
        new Set([...plans.values()].filter(test).map(({ coordinate }) => coordinate)),
      );
    const readsCaller = (plan: FieldPlan): boolean =>
      hasRules(plan) || plan.exposedActions !== undefined;
    this.rules = search(readsCaller);
    this.rulesOrQuestions = search((plan) => readsCaller(plan) || mayAsk(plan));
  }

  /** What a root field's guards need to know of it and its operation. */
  describeRoot(plan: FieldPlan, info: GraphQLResolveInfo): RootField {
    const { selectionSet, operation } = info.operation;
    const search = this.rulesOrQuestions;
    const [first, second] = selectionSet.selections;
    return {
      reachesRule: search.coordinates.has(plan.coordinate) || search.below(info),
      needsLock: search.inSet(selectionSet, info.parentType, info),
      hasSiblings: second !== undefined || first?.kind !== Kind.FIELD,
      isWrite: operation === OperationTypeNode.MUTATION,
    };
  }

  /** Whether something that is selected below a field has rules. */
  reachesRule(info: GraphQLResolveInfo): boolean {
    return this.rules.below(info);
  }
}

/** Tells whether a selection includes one of some fields. */
class SelectionSearch {
  // A selection set belongs to one document and one type, and servers cache parsed documents.
  private readonly known = new WeakMap<SelectionSetNode, boolean>();

  constructor(
    private readonly schema: GraphQLSchema,
    readonly coordinates: ReadonlySet<string>,
  ) {}

  below(info: GraphQLResolveInfo): boolean {
    const type = getNamedType(info.returnType);
    return info.fieldNodes.some(({ selectionSet }) => this.inSet(selectionSet, type, info));
  }

  inSet(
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
        listObjectTypes(this.schema, type).some((each) =>
          this.coordinates.has(`${each.name}.${name}`),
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
