// Implements the service's `redact`, which applies the schema's rules to values outside GraphQL.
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
import type { FoundPlan } from '../../plans/question-plans.js';
import { allValues, andThen, attempt, isThenable, type Maybe } from '../../policy/control-flow.js';
import { describeKind } from '../../policy/messages.js';
import { isKeyed, isScalar } from '../../policy/values/compare.js';
import { Call, FieldCall } from '../call.js';
import type { Operation } from '../operation.js';
import { answerViewerCan } from '../viewer-can.js';
import { hide, resolveTypeName } from './hide.js';
import { suppressRejections } from './pending-values.js';

type Shown = Record<string, unknown>;

/** A field of a type, and the property that holds its value. */
interface Member {
  readonly name: string;
  readonly plan: FieldPlan;
  readonly property: string;
}

/** The objects of one type. Each is copied once, so that circular references end. */
interface Copies {
  readonly members: readonly Member[];
  readonly byOriginal: Map<object, Shown>;
}

/** A copy of an object, or null if it is hidden, or of a list without its hidden rows. */
export async function redact(
  { plan, planned }: FoundPlan,
  operation: Operation,
  value: unknown,
): Promise<unknown> {
  const given = await value;
  const rows: unknown[] = Array.isArray(given) ? given : [given];
  const shown = await new Redactor(planned, operation).showAll(plan, rows);
  return Array.isArray(given) ? shown.filter((row) => row !== null) : shown[0];
}

/**
 * Makes copies of values as GraphQL would show them to one caller, and runs no resolver. It makes a
 * promise only where a check waits, as one for each field would take many times the rows' memory.
 */
class Redactor {
  private readonly copies = new Map<GraphQLObjectType, Copies>();
  /** Copies are filled from a queue, since a chain of records may be too long for the call stack. */
  private readonly unfilled: [copy: Shown, type: GraphQLObjectType, original: Shown][] = [];
  private readonly waiting: Promise<unknown>[] = [];
  private failure: { error: unknown } | undefined = undefined;

  constructor(
    private readonly planned: PlannedEndpoint,
    private readonly operation: Operation,
  ) {}

  /** What a type's plan lets through of each row; null if it is hidden. Rejects if a check fails. */
  async showAll(plan: FieldPlan, rows: readonly unknown[]): Promise<unknown[]> {
    const caller = this.operation.caller.get();
    if (caller instanceof Promise) {
      suppressRejections(rows);
      await caller;
    }
    const shown = await allValues(
      rows.map((row) => this.orNull(() => this.show(plan, undefined, row))),
    );
    while (this.unfilled.length > 0) {
      for (const each of this.unfilled) this.fill(...each);
      this.unfilled.length = 0;
      await Promise.all(this.waiting.splice(0));
    }
    if (this.failure) throw this.failure.error;
    return shown;
  }

  /** Keeps the first error for the end, so that no pending check causes an unhandled rejection. */
  private orNull(action: () => Maybe<unknown>): Maybe<unknown> {
    return attempt(action, (error) => {
      this.failure ??= { error };
      return null;
    });
  }

  private show(plan: FieldPlan, parent: unknown, value: unknown): Maybe<unknown> {
    const call = new Call(plan, this.operation, parent, {}, undefined);
    if (!hasRules(plan)) return this.copy(call, plan.type, value);
    const evaluating = andThen(call.check(), (verdict) =>
      verdict.kind === 'allowed' ? hide(call, value) : verdict,
    );
    return andThen(evaluating, (result) => {
      if (result.kind === 'failed') throw result.error;
      return result.kind === 'shown' ? this.copy(call, plan.type, result.value) : null;
    });
  }

  private copy(call: FieldCall, declared: GraphQLType, value: unknown): Maybe<unknown> {
    if (isThenable(value)) return andThen(value, (given) => this.copy(call, declared, given));
    if (value === null || value === undefined || value instanceof Error) return null;
    const type = getNullableType(declared);
    if (isLeafType(type)) return type.serialize(value);
    if (isListType(type) && typeof value === 'object' && Symbol.iterator in value) {
      const items = [...(value as Iterable<unknown>)];
      return allValues(items.map((item) => this.orNull(() => this.copy(call, type.ofType, item))));
    }
    const named = getNamedType(type);
    return andThen(isAbstractType(named) ? resolveTypeName(call, value) : named.name, (name) => {
      const object = this.planned.endpoint.schema.getType(name ?? '');
      if (object && !isListType(type) && isKeyed(value))
        return this.copyObject(object as GraphQLObjectType, value);
      throw call.fail(new CheckFailure(`expected ${String(type)}, got ${describeKind(value)}`))
        .error;
    });
  }

  /** An object's copy, which stays empty until its turn in the queue. */
  private copyObject(type: GraphQLObjectType, object: Shown): Shown {
    const { byOriginal } = this.getCopies(type);
    const earlier = byOriginal.get(object);
    if (earlier) return earlier;
    const copy: Shown = {};
    byOriginal.set(object, copy);
    this.unfilled.push([copy, type, object]);
    return copy;
  }

  private fill(copy: Shown, type: GraphQLObjectType, object: Shown): void {
    for (const { name, plan, property } of this.getCopies(type).members) {
      const filling = this.orNull(() => {
        const put = (value: unknown): Maybe<unknown> =>
          andThen(this.show(plan, object, value), (shown) => (copy[name] = shown));
        if (plan.exposedActions) {
          copy[name] = null;
          return andThen(answerViewerCan(this.planned, plan, this.operation, object), put);
        }
        if (!plan.isPlain) return this.warnIfLoaded(plan, object, property);
        const value = this.readField(type, object, property);
        // A method is a resolver, and to follow lazy relations would load the whole database.
        if (typeof value === 'function' || isThenable(value)) return suppressRejections(value);
        // Set at once, so that the keys come in the schema's order.
        copy[name] = null;
        return put(value);
      });
      if (filling instanceof Promise) this.waiting.push(filling);
    }
  }

  private getCopies(type: GraphQLObjectType): Copies {
    const known = this.copies.get(type);
    if (known) return known;
    const { index, plans } = this.planned;
    const members = Object.keys(type.getFields()).flatMap((name) => {
      const plan = plans.get(`${type.name}.${name}`);
      return plan ? { name, plan, property: index.classes.propertyName(type, name) } : [];
    });
    const copies: Copies = { members, byOriginal: new Map() };
    this.copies.set(type, copies);
    return copies;
  }

  /** A lean Mongoose row lacks the `id` that its document would have. */
  private readField(type: GraphQLObjectType, object: Shown, property: string): unknown {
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
