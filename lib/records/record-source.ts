import type { Remote } from '../policy/condition.js';
import type {
  ChainRecord,
  EvaluationContext,
  RecordAccess,
  Residual,
} from '../policy/evaluation/residual.js';
import type { Outcome } from '../policy/explain/outcome.js';
import type { StoredType } from '../policy/stored-type.js';
import type { WrittenItem } from '../policy/write.js';
import { Lookups } from './fetchers/lookups.js';
import type { RowFilter } from './filters/row-filter.js';
import { toChainRecord } from './stored/chain-record.js';
import { withTreeKeys } from './stored/tree-filters.js';
import { evaluateWrite } from './writes/evaluate-write.js';

/**
 * The stored records of one caller, on the connections that its owner names. Whatever enforcement
 * and the evaluator learn about the database, they learn here.
 */
export class RecordSource extends Lookups implements RecordAccess {
  evaluateWrite(
    remote: Remote,
    afterwards: Residual,
    items: readonly WrittenItem[],
    evaluation: EvaluationContext,
  ): Promise<Outcome | undefined> {
    return evaluateWrite(remote, afterwards, items, evaluation, this);
  }

  toChainRecord(type: StoredType | undefined, record: object): ChainRecord {
    return toChainRecord(type, record, this);
  }

  /** The same filter, with lists of keys for the trees that its database cannot follow. */
  listTreeKeys(filter: RowFilter): Promise<RowFilter> {
    return withTreeKeys(filter, (table) => this.owner.connectionTo(table), this.settings);
  }
}
