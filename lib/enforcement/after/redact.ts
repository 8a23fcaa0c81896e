import {
  getNamedType,
  getNullableType,
  isAbstractType,
  isLeafType,
  isListType,
  type GraphQLObjectType,
  type GraphQLType,
} from 'graphql';
import { CheckFailure } from '../../errors.js';
import { hasRules, type FieldPlan, type PlannedEndpoint } from '../../plans/plan.js';
import { isThenable } from '../../policy/maybe.js';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import { isScalar } from '../../policy/values/compare.js';
import { sortOf } from '../../policy/wording.js';
import { FieldCall } from '../field-call.js';
import type { Operation } from '../operation.js';
import { holdBack } from './held-back.js';
import { hide, typeNameOfValue } from './hide.js';

type Shown = Record<string, unknown>;

/** Makes copies of values as GraphQL would show them to one caller, and runs no resolver. */
export class Redactor {
  /** So that each object is copied once for a type, and a circle ends. */
  private readonly copies = new Map<GraphQLObjectType, Map<object, Shown>>();

  constructor(
    private readonly planned: PlannedEndpoint,
    private readonly operation: Operation,
  ) {}

  /** What a plan lets through of a value; null if it is hidden or refused. Rejects if a check fails. */
  async show(plan: FieldPlan, parent: unknown, value: unknown): Promise<unknown> {
    const call = new FieldCall(plan, this.operation, parent, {}, undefined);
    if (!hasRules(plan)) return this.copy(call, plan.type, value);
    const verdict = await call.check();
    const result = verdict.kind === 'allowed' ? await hide(call, value) : verdict;
    if (result.kind === 'failed') throw result.error;
    return result.kind === 'shown' ? this.copy(call, plan.type, result.value) : null;
  }

  private async copy(call: FieldCall, declared: GraphQLType, given: unknown): Promise<unknown> {
    const [type, value] = [getNullableType(declared), await given];
    if (value === null || value === undefined || value instanceof Error) return null;
    if (isLeafType(type)) return type.serialize(value);
    if (isListType(type) && typeof value === 'object' && Symbol.iterator in value) {
      const items = [...(value as Iterable<unknown>)];
      return Promise.all(items.map((item) => this.copy(call, type.ofType, item)));
    }
    const named = getNamedType(type);
    const name = isAbstractType(named) ? await typeNameOfValue(call, value) : named.name;
    const object = this.planned.endpoint.schema.getType(name ?? '');
    if (object && !isListType(type) && isKeyed(value))
      return this.copyObject(object as GraphQLObjectType, value);
    throw call.fail(new CheckFailure(`expected ${String(type)}, got ${sortOf(value)}`)).error;
  }

  private async copyObject(type: GraphQLObjectType, object: Shown): Promise<Shown> {
    const copies = this.copies.get(type) ?? new Map<object, Shown>();
    const earlier = copies.get(object);
    if (earlier) return earlier;
    const copy: Shown = {};
    this.copies.set(type, copies.set(object, copy));

    const { index, plans } = this.planned;
    const showing = Object.keys(type.getFields()).map(async (name) => {
      const plan = plans.get(`${type.name}.${name}`);
      const property = index.classes.propertyName(type, name);
      if (!plan?.isPlain) return plan && this.warnIfLoaded(plan, object, property);
      const value = this.valueOf(type, object, property);
      // A method is a resolver, and to follow lazy relations would load the whole database.
      if (typeof value === 'function' || isThenable(value)) return holdBack(value);
      // Set at once, so that the keys come in the schema's order.
      copy[name] = null;
      copy[name] = await this.show(plan, object, value);
    });
    await Promise.all(showing);
    return copy;
  }

  /** A lean Mongoose row lacks the `id` that its document would have. */
  private valueOf(type: GraphQLObjectType, object: Shown, property: string): unknown {
    const value = object[property];
    if (value !== undefined || property !== 'id') return value;
    const stored = this.planned.stored.of(type);
    // With `decode`, clients know the record by another key than the stored one.
    const standIn = stored?.decode ? undefined : stored?.entity?.idStandsFor;
    return standIn === undefined ? undefined : object[standIn];
  }

  private warnIfLoaded(plan: FieldPlan, object: Shown, property: string): void {
    if (isLeafType(getNamedType(plan.type)) || !holdsRecords(object, property)) return;
    this.planned.problems.warn(
      'a-property-is-undefined',
      `redact leaves out ${plan.coordinate}, though it is loaded: the field has a resolver, arguments ` +
        'or middleware, which may hide more. To send it, redact it by its own type and add it to the copy.',
    );
  }
}

/** Runs no getter, since that of a lazy relation starts a query. A Mongoose document is asked. */
function holdsRecords(object: Shown, property: string): boolean {
  const document = object as { populated?: (path: string) => unknown };
  if (typeof document.populated === 'function') return Boolean(document.populated(property));
  const value: unknown = Object.getOwnPropertyDescriptor(object, property)?.value;
  return [value].flat().some((each) => isKeyed(each) && !isScalar(each) && !isThenable(each));
}
