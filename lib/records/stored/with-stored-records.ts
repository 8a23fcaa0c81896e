// Decides whether a rule can be evaluated on a row alone, or needs the row's stored record.
import { NO_EXTRAS } from '../../policy/condition.js';
import { andThen } from '../../policy/control-flow.js';
import { listReadPaths } from '../../policy/evaluation/read-paths.js';
import type { EvaluationContext, Residual, Test } from '../../policy/evaluation/residual.js';
import { Outcome, PASSED_IN_DATABASE } from '../../policy/explain/outcome.js';
import type { Rule } from '../../policy/rule.js';
import type { StoredType } from '../../policy/stored-type.js';
import type { Lookups } from '../fetchers/lookups.js';
import { includesCondition, type FilteredRead } from '../filters/passed-rows.js';
import { residualToFilter } from '../filters/to-filter.js';
import { ROW_SOURCES, StoredRowEvaluator } from './row-evaluator.js';
import { isTrusted, StoredRow } from './stored-row.js';

/** A rule's test of a row. */
export interface StoredTest {
  readonly test: Test;
  /** Starts the test's queries early. Undefined if a fully loaded row needs no query. */
  readonly askAhead?: (value: unknown, parent: unknown) => unknown;
}

/** By rule: whether its rows' keys have ever led to a record. */
const keyHistory = new WeakMap<Rule, { wereFound: boolean }>();
const warnedOf = new WeakSet<StoredType>();

/** A residual's test that asks the database for values which a row lacks or that are untrusted. */
export function withStoredRecords(
  residual: Residual,
  rule: Rule,
  evaluation: EvaluationContext,
  getLookups: () => Lookups,
): StoredTest {
  const read = ROW_SOURCES.flatMap((source) => {
    const [type, reads] = [rule.stored[source], listReadPaths(residual, source)];
    return type && reads.length > 0 ? { source, type, reads } : [];
  });
  if (read.length === 0) return residual;
  const keys = keyHistory.get(rule) ?? { wereFound: false };
  keyHistory.set(rule, keys);

  const start = (value: unknown, parent: unknown): [StoredRowEvaluator, Residual] => {
    const lookups = getLookups();
    const rows: StoredRowEvaluator['rows'] = {};
    for (const { source, type } of read) {
      const row = source === 'value' ? value : parent;
      if (typeof row === 'object' && row !== null) rows[source] = new StoredRow(row, type, lookups);
    }
    const test = new StoredRowEvaluator(value, parent, rows, { evaluation, lookups, keys });
    return [test, test.ask(test.fold(residual))];
  };
  const sufficesByRead = new Map<FilteredRead, boolean>();
  const hasPassedFilter = (value: unknown): boolean => {
    const earlier = getLookups().owner.findFilteredRead(value as object);
    if (!earlier || earlier.entity !== rule.stored.value?.entity) return false;
    if (!sufficesByRead.has(earlier)) {
      const needed = residualToFilter(residual, 'value', rule.declaredAt);
      sufficesByRead.set(
        earlier,
        !!needed && includesCondition(earlier.condition, needed.condition),
      );
    }
    return sufficesByRead.get(earlier) === true;
  };
  const inStore: Test = (value, parent) => {
    if (hasPassedFilter(value)) return PASSED_IN_DATABASE;
    const [{ rows }, asked] = start(value, parent);
    if (asked.kind === 'known') return asked.outcome;
    return andThen(asked.test(value, parent), async (outcome) => {
      if (outcome.truth === true) return outcome;
      if (await passedBeforeDeletion(residual, value, parent, rows, getLookups()))
        return PASSED_IN_DATABASE;
      const unanswered = rows.value?.unanswered ? rows.value : rows.parent;
      return (unanswered && whyUnanswered(unanswered, getLookups())) ?? outcome;
    });
  };

  if (read.some(({ type, reads }) => reads.some((each) => !isTrusted(type, each))))
    return {
      test: inStore,
      askAhead: (value, parent) => hasPassedFilter(value) || start(value, parent),
    };
  return {
    test(value, parent) {
      const evaluating = residual.test(value, parent);
      if (!(evaluating instanceof Promise) && !evaluating.indeterminacy) return evaluating;
      return andThen(evaluating, (outcome) =>
        outcome.truth === 'unknown' && outcome.indeterminacy?.lacking
          ? inStore(value, parent)
          : outcome,
      );
    },
  };
}

/** A row whose record the mutation has deleted is evaluated as the pre-op check found it. */
async function passedBeforeDeletion(
  residual: Residual,
  value: unknown,
  parent: unknown,
  rows: StoredRowEvaluator['rows'],
  lookups: Lookups,
): Promise<boolean> {
  const source = rows.value ? 'value' : 'parent';
  const row = rows[source];
  if (!lookups.hasWritten || !row?.own) return false;
  const query = { ...row.own.query, withDeleted: false };
  if (!(await lookups.isGone(query, row.own.value, NO_EXTRAS))) return false;
  const filter = residualToFilter(residual, source, row.type.name);
  if (filter && lookups.beforeWrite?.hasPassed(query, row.own.value, filter.condition)) return true;
  const former = await row.completed(listReadPaths(residual, source), (locator, reads) =>
    row.find(locator === row.own ? { ...locator, query } : locator, reads),
  );
  const outcome = source === 'value' ? residual.test(former, parent) : residual.test(value, former);
  return (await outcome).truth === true;
}

/** The outcome for a row whose record was not found. Its likely cause goes to the log, once. */
function whyUnanswered({ type, unanswered }: StoredRow, lookups: Lookups): Outcome | undefined {
  // Without a fetcher that knows the entity, the rule's own warning names the missing property.
  if (!unanswered || (!unanswered.locator && !type.entity)) return undefined;
  const { read, locator } = unanswered;
  const key = type.key.map(({ rowProperty }) => rowProperty).join(' and ');
  const why = !locator
    ? `the row has no ${key}`
    : `no ${locator.query.fetcherKey} with the row's ${locator.relation ? `key of ${locator.relation}` : key} was found`;
  if (lookups.owner.hasResolverRows && !warnedOf.has(type)) {
    warnedOf.add(type);
    lookups.settings.warn(
      'a-record-is-not-found',
      `A rule on ${type.name} reads ${read.keys.join('.')}, but ${why}, so that counts against the caller. ` +
        (locator
          ? 'If that key is encoded or is another column, say so with @StoredAs. If the record is in a ' +
            "transaction or a tenant's database, give the fetchers the request's connection."
          : 'Load the key, or name another with @StoredAs.'),
    );
  }
  return new Outcome('unknown', () => why, { why });
}
