// The service through which an app's own code asks about the rules.
import { Inject, Injectable, type Type } from '@nestjs/common';
import { hide } from './enforcement/after/hide.js';
import { redact } from './enforcement/after/redact.js';
import { Call, FieldCall, type Result } from './enforcement/call.js';
import { readConnections } from './enforcement/caller/connections.js';
import { makeOperationsFor } from './enforcement/caller/other-users.js';
import type { Verdict } from './enforcement/check.js';
import { filterRows, isAction, makeFieldCalls, type Question } from './enforcement/filter-rows.js';
import type { Listener } from './enforcement/listeners.js';
import { ModelAccess, OPEN_ACCESS, type AccessRequest } from './enforcement/model-access.js';
import { Operation } from './enforcement/operation.js';
import { logFailure, refusal } from './errors.js';
import { isOperationContext } from './nest-internals/providers.js';
import type { FieldPlan } from './plans/plan.js';
import {
  checkQuestion,
  checkRecordQuestion,
  findActionPlans,
  findTypePlan,
  limitsChanges,
  listActions,
} from './plans/question-plans.js';
import { allValues, attempt, isThenable, type Maybe } from './policy/control-flow.js';
import { PlainDecision, type Decision, type RuleResult } from './policy/explain/decision.js';
import { describeKind } from './policy/messages.js';
import type { Rule } from './policy/rule.js';
import { expectKeys } from './policy/syntax/binding-context.js';
import type { UnknownObject } from './policy/syntax/policy.types.js';
import { holdsList } from './policy/values/client-data.js';
import { isKeyed } from './policy/values/compare.js';
import { describeMissingChanges } from './policy/write.js';
import { inTime } from './records/fetchers/batches.js';
import { FailsAsQuery, markLimitedAction, type RowFilter } from './records/filters/row-filter.js';
import { buildAudit, type Audit } from './startup/audit/audit.js';
import { SCHEMA_PROTECTOR } from './startup/driver-hook.js';
import type { Enforcer } from './startup/enforcer.js';

type SharedOperation = { operation: Operation; connections: unknown[] };

/** The record to ask an action about: a loaded one, a key with any changes, or a new one's values. */
export type RecordQuestion =
  | { value: unknown }
  | { key: unknown; withDeleted?: boolean; changes?: object; afterwards?: string }
  | { creates: object };

/** A stored record: a loaded one, or its key. */
export type StoredRecordQuestion = { value: unknown } | { key: unknown; withDeleted?: boolean };

/**
 * A result of `redact`, keyed by field name, with the values that a client would get.
 * @example const shown: Redacted[] = await permissions.redact(context, Ticket, tickets);
 */
export type Redacted = Record<string, unknown>;

/**
 * Answers questions about the rules that enforcement runs. `context` is the GraphQL context.
 * @example constructor(private readonly permissions: AbsinthePermissionService) {}
 */
@Injectable()
export class AbsinthePermissionService {
  private readonly sharedOperations = new WeakMap<object, SharedOperation>();

  constructor(@Inject(SCHEMA_PROTECTOR) private readonly enforcer: Enforcer) {
    const open = (request: AccessRequest): ModelAccess =>
      new ModelAccess(enforcer.started.settings, enforcer.started.endpoints, request);
    Object.defineProperty(this, OPEN_ACCESS, { value: open });
  }

  /**
   * Whether a field's pre-op checks would pass, or a record allows an action. It runs no resolver, and
   * rejects if a check fails to run.
   * @example const mayEdit = await permissions.can(context, 'Ticket#edit', { value: ticket });
   */
  async can(
    context: object,
    coordinate: string,
    question: Question | RecordQuestion = {},
  ): Promise<boolean> {
    return (await this.ask(context, coordinate, question)) === undefined;
  }

  /**
   * Like `can`, but rejects with the 401, 403 or 404 that a client would get.
   * @example await permissions.authorize(context, 'Ticket#edit', { key: id });
   */
  async authorize(
    context: object,
    coordinate: string,
    question: Question | RecordQuestion = {},
  ): Promise<void> {
    const knowsWrite = 'changes' in question || 'creates' in question;
    if (!knowsWrite && limitsChanges(this.enforcer.started.endpoints, coordinate))
      throw new Error(describeMissingChanges(coordinate));
    const refused = await this.ask(context, coordinate, question);
    if (!refused) return;
    const caller = await refused.operation.caller.get();
    if (caller instanceof Error) throw caller;
    const { options } = refused.operation.settings;
    const isAbsent =
      options.hiddenAsNotFound && isAction(coordinate)
        ? await this.isAbsent(refused.operation, coordinate, question)
        : refused.isAbsent;
    throw isAbsent
      ? refused.operation.errorForAbsent(caller.user)
      : refusal(caller.user, refused.message);
  }

  /**
   * The names of the actions that `can` allows on a record, in the order of their declaration.
   * @example const buttons = await permissions.allowedActions(context, Ticket, { value: ticket });
   */
  async allowedActions(
    context: object,
    type: Type | string,
    record: StoredRecordQuestion,
  ): Promise<string[]> {
    const actions = listActions(this.enforcer.started.endpoints, type);
    checkRecordQuestion(typeof type === 'string' ? type : type.name, record);
    const answers = await Promise.all(actions.map((action) => this.can(context, action, record)));
    return actions
      .filter((_, at) => answers[at])
      .map((action) => action.slice(action.indexOf('#') + 1));
  }

  /**
   * Those of the users whom a record allows an action, in order. `context` gives only the connection.
   * @example const readers = await permissions.whoMay(members, 'Ticket#read', { key: id });
   */
  async whoMay<User>(
    users: readonly User[],
    action: string,
    record: StoredRecordQuestion,
    context: object = {},
  ): Promise<User[]> {
    const list: unknown = users;
    if (!Array.isArray(list))
      throw new Error(`Expected a list of users, got ${describeKind(users)}.`);
    expectContext(context, 'last');
    checkRecordQuestion(action, record);
    const { settings, endpoints } = this.enforcer.started;
    // An unknown action is reported even if there are no users.
    findActionPlans(endpoints, action, record);
    const given = [...users];
    const operations = await makeOperationsFor(settings, given, context);
    const answers = await Promise.all(operations.map((each) => this.allows(each, action, record)));
    return given.filter((_, at) => answers[at]);
  }

  /**
   * A copy of an object or list as GraphQL would show it: without hidden rows, and with null for
   * hidden or refused fields. It omits properties that are not fields, and fields that need a
   * resolver.
   * @example return permissions.redact(context, Ticket, tickets);
   */
  redact(context: object, type: Type | string, value: readonly unknown[]): Promise<Redacted[]>;
  redact(context: object, type: Type | string, value: unknown): Promise<Redacted | null>;
  async redact(context: object, type: Type | string, value: unknown): Promise<unknown> {
    const found = findTypePlan(this.enforcer.started.endpoints, type);
    return redact(found, this.newOperation(context), value);
  }

  /**
   * The decision with its reasons. With `value`, a field's post-op policies are evaluated too.
   * @example const decision = await permissions.explain(context, 'Ticket#edit', { key: id });
   */
  async explain(
    context: object,
    coordinate: string,
    question: (Question & { value?: unknown }) | RecordQuestion = {},
  ): Promise<Decision> {
    // Equal findings, as from the items of a list, are kept once.
    const findings = new Map<string, RuleResult>();
    let userId: Decision['userId'];
    const report: Listener['report'] = (_, reported, id) => {
      userId ??= id;
      for (const each of reported)
        findings.set(`${each.rule.declaredAt} ${each.rule.needs} ${each.outcome?.reason}`, each);
    };
    const operation = this.newOperation(context, { evaluatesAll: true, report });
    if (isAction(coordinate)) {
      const listFailure = 'the values are a list from the request';
      if (this.refusesList(context, question))
        return new PlainDecision(coordinate, [], undefined, listFailure);
      const isAllowed = await this.allows(operation, coordinate, question);
      const failure = isAllowed || findings.size > 0 ? undefined : 'there is no record';
      return new PlainDecision(coordinate, [...findings.values()], userId, failure);
    }
    expectKeys(question, 'the question', ['args', 'parent', 'value']);
    for (const { call } of this.callsFor(operation, coordinate, question as Question)) {
      throwIfFailed(await call.check());
      if ('value' in question) throwIfFailed(await hide(call, asResult(call.plan, question.value)));
    }
    return new PlainDecision(coordinate, [...findings.values()], userId);
  }

  /**
   * Describes, as plain data, the rows that the caller may see or that allow an action.
   * @example const filter = await permissions.filterFor(context, Ticket);
   */
  @FailsAsQuery
  async filterFor(
    context: object,
    target: Type | string,
    question: Question = {},
  ): Promise<RowFilter> {
    expectKeys(question, 'the question', isAction(target) ? [] : ['args', 'parent']);
    const { endpoints } = this.enforcer.started;
    const filter = await filterRows(this.newOperation(context), endpoints, target, question);
    const isLimited = isAction(target) && limitsChanges(endpoints, target);
    return isLimited ? markLimitedAction(filter, target) : filter;
  }

  /**
   * Lists every rule by coordinate, and the operations that anyone can call.
   * @example expect(permissions.audit().open).toEqual([]);
   */
  audit(): Audit {
    const { endpoints, routes } = this.enforcer.started;
    return buildAudit(endpoints, [...routes.values()]);
  }

  /** Resolves to the details of the refusal, or to undefined if the caller is allowed. */
  private async ask(
    context: object,
    coordinate: string,
    question: Question | RecordQuestion,
  ): Promise<{ operation: Operation; message?: string; isAbsent?: boolean } | undefined> {
    const reading = this.readConnections(context);
    const connections = reading instanceof Promise ? await reading : reading;
    const operation = this.sharedOperation(context, connections);
    try {
      if (isAction(coordinate)) {
        if (this.refusesList(context, question)) return { operation };
        return (await this.allows(operation, coordinate, question)) ? undefined : { operation };
      }
      expectKeys(question, 'the question', ['args', 'parent']);
      for (const { call } of this.callsFor(operation, coordinate, question as Question)) {
        const verdict = throwIfFailed(await call.check());
        if (verdict.kind === 'denied')
          return {
            operation,
            message: verdict.rule.policy.errorMessage,
            isAbsent: verdict.isAbsent,
          };
      }
      return undefined;
    } finally {
      this.release(context, operation);
    }
  }

  /** Whether the record of a refused question is missing, or one that the caller may not read. */
  private async isAbsent(
    operation: Operation,
    coordinate: string,
    question: object,
  ): Promise<boolean> {
    const asked = question as UnknownObject;
    if ('value' in asked && (asked.value === null || asked.value === undefined)) return true;
    for (const call of this.actionCalls(operation, coordinate, asked)) {
      const denied = { kind: 'denied', rule: call.plan.before[0] as Rule } as const;
      const verdict = await call.markIfAbsent(denied, asked.value);
      if (verdict.kind === 'failed') throw verdict.error;
      if (verdict.isAbsent) return true;
    }
    return false;
  }

  private async allows(
    operation: Operation,
    coordinate: string,
    question: object,
  ): Promise<boolean> {
    const asked = checkQuestion(coordinate, question);
    const { value } = asked;
    const calls = this.actionCalls(operation, coordinate, asked);
    if ('value' in question && (value === null || value === undefined)) return false;
    if ('value' in question && (!isKeyed(value) || isThenable(value)))
      throw new Error(
        `Expected value to be one record, got ${isThenable(value) ? 'a promise' : describeKind(value)}.`,
      );
    for (const call of calls)
      if (throwIfFailed(await call.evaluate(call.plan.before, value)).kind === 'denied')
        return false;
    return true;
  }

  /** A list of values is merged into one record, so a client's list would leave items unchecked. */
  private refusesList(context: object, question: object): boolean {
    const { changes, creates } = (question ?? {}) as UnknownObject;
    const list = changes ?? creates;
    if (!Array.isArray(list)) return false;
    const { body, query } = (context as { req?: UnknownObject }).req ?? (context as UnknownObject);
    // The body of a batch of GraphQL operations is a list too.
    const hasListBody = Array.isArray(body) && !isOperationContext(context);
    const isFromClient = hasListBody || holdsList([body, query], list);
    this.enforcer.started.settings.warn(
      isFromClient ? 'a-write-is-refused' : 'a-write-goes-through-unchecked',
      'A list for changes or creates is merged into one record, so of several items only the last would be ' +
        `judged${isFromClient ? ", and a client's list is refused" : ''}. Ask once for each item. ` +
        'To join objects, spread them: { ...input, creatorId }.',
    );
    return isFromClient;
  }

  private actionCalls(operation: Operation, coordinate: string, question: UnknownObject): Call[] {
    return findActionPlans(this.enforcer.started.endpoints, coordinate, question).map(
      ({ plan, args }) => new Call(plan, operation, undefined, args, undefined),
    );
  }

  private callsFor(
    operation: Operation,
    target: string,
    question: Question,
  ): { call: FieldCall }[] {
    return makeFieldCalls(operation, this.enforcer.started.endpoints, target, question);
  }

  private newOperation(context: unknown, listener: Listener | null = null): Operation {
    expectContext(context, 'first');
    return Operation.forQuestion(this.enforcer.started.settings, context, listener);
  }

  /**
   * Questions asked in one tick, as by a field on each row, share the caller and their look-ups.
   * Sharing ends with the tick or the first answer, so nothing is remembered across a write.
   */
  private sharedOperation(context: object, connections: unknown[]): Operation {
    const shared = this.sharedOperations.get(context);
    // One context may serve several async-local transactions.
    const isSame = (each: unknown, index: number): boolean => each === connections[index];
    if (shared?.connections.length === connections.length && shared.connections.every(isSame))
      return shared.operation;
    const operation = this.newOperation(context);
    this.sharedOperations.set(context, { operation, connections });
    queueMicrotask(() => process.nextTick(() => this.release(context, operation)));
    return operation;
  }

  /** A connection getter that throws fails only its own look-ups. One that hangs fails the question. */
  private readConnections(context: object): Maybe<unknown[]> {
    const { connectionSources, fetchTimeout } = this.enforcer.started.settings;
    const all = attempt(
      () => allValues([...readConnections(connectionSources, context).values()]),
      () => [],
    );
    if (!(all instanceof Promise)) return all;
    return inTime(all, fetchTimeout).catch((cause) => {
      throw logFailure("Getting the request's connection failed", cause, undefined);
    });
  }

  private release(context: object, operation: Operation): void {
    if (this.sharedOperations.get(context)?.operation === operation)
      this.sharedOperations.delete(context);
  }
}

function expectContext(context: unknown, position: string): asserts context is object {
  if (typeof context === 'object' && context !== null) return;
  throw new Error(
    `Expected the GraphQL context as the ${position} parameter, got ${describeKind(context)}.`,
  );
}

function throwIfFailed<Outcome extends Verdict | Result>(outcome: Outcome): Outcome {
  if (outcome.kind === 'failed') throw outcome.error;
  return outcome;
}

/** One item may be given in place of the list that a field returns. */
function asResult({ output }: FieldPlan, value: unknown): unknown {
  let result = value;
  if (!Array.isArray(value))
    for (let depth = output?.depth ?? 0; depth > 0; depth--) result = [result];
  return result;
}
