// The search for a chain of records that proves an action. One search serves all of a caller's rows,
// so each record is looked at once, however many chains pass through it.
import { moreUrgent, Outcome } from '../explain/outcome.js';
import { unwrapView } from '../values/orm-values.js';
import type { ChainRecord, Proof } from './residual.js';

/** The result of an action's grants on one record, without following the recursion. */
export interface Step {
  readonly outcome: Outcome;
  /** The records of which any one would prove the action. */
  readonly next: readonly object[];
}

/** The outcome if no chain was found and nothing was indeterminate. */
export const NOT_PROVED = new Outcome(false, () => '');

/** A record that the search has reached. */
interface Reached {
  readonly link: ChainRecord;
  /** The records that this one would prove. */
  readonly provesNext: Reached[];
  /** The records reached from the same start, by key, as a getter may make a new object each time. */
  readonly fromSameStart: Map<unknown, Reached>;
  /** The proofs of other actions that its own step used. */
  uses: readonly Proof[];
  proof?: Proof;
  /** Why it is not proved: the most urgent indeterminacy on the chains from here. */
  outcome: Outcome;
  failure?: { readonly cause: unknown };
  done?: Promise<Reached>;
  finish?: (reached: Reached) => void;
}

/** Follows chains level by level, so that the look-ups of a level are one batch. */
export class ChainSearch {
  /** By object and not by key, since two rows may each have their own copy of a record. */
  private readonly reached = new WeakMap<object, Reached>();
  private readonly starts = new Set<Reached>();
  private level: Reached[] = [];
  private isRunning = false;

  constructor(
    private readonly toChainRecord: (record: object) => ChainRecord,
    private readonly step: (link: ChainRecord) => Promise<Step & { uses: readonly Proof[] }>,
    private readonly makeProof: (link: ChainRecord, uses: readonly Proof[]) => Proof,
  ) {}

  /** Waits until a record is proved, or no chain from it is left. */
  from(record: object): Promise<Reached> {
    const start = this.reach(record, new Map());
    if (start.proof) return Promise.resolve(start);
    this.starts.add(start);
    start.done ??= new Promise((resolve) => (start.finish = resolve));
    if (!this.isRunning) void this.run();
    return start.done;
  }

  private reach(record: object, fromSameStart: Map<unknown, Reached>): Reached {
    const original = unwrapView(record) as object;
    let found = this.reached.get(original);
    if (!found) {
      const link = this.toChainRecord(record);
      found = fromSameStart.get(link.key);
      if (!found) {
        found = { link, provesNext: [], fromSameStart, uses: [], outcome: NOT_PROVED };
        fromSameStart.set(link.key, found);
        this.reached.set(original, found);
        this.level.push(found);
      }
    }
    return found;
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    // The other rows of this tick join the first level.
    await Promise.resolve();
    // Once every start is proved, the rest of the level is kept for a later start that needs it.
    while (this.starts.size > 0 && this.level.length > 0) {
      const level = this.level;
      this.level = [];
      await Promise.all(level.map((each) => this.visit(each)));
    }
    for (const start of this.starts) start.finish?.(start);
    this.starts.clear();
    this.isRunning = false;
  }

  private async visit(record: Reached): Promise<void> {
    try {
      const { outcome, next, uses } = await this.step(record.link);
      record.uses = uses;
      if (outcome.truth === true) return this.prove(record, []);
      this.propagate(record, { outcome });
      for (const each of next) {
        const further = this.reach(each, record.fromSameStart);
        if (further.proof) return this.prove(record, [further.proof]);
        further.provesNext.push(record);
        this.propagate(record, further);
      }
    } catch (cause) {
      this.propagate(record, { outcome: NOT_PROVED, failure: { cause } });
    }
  }

  private prove(first: Reached, ofNext: Proof[]): void {
    const open: [Reached, Proof[]][] = [[first, ofNext]];
    for (const [record, below] of open) {
      if (record.proof) continue;
      record.proof = this.makeProof(record.link, [...record.uses, ...below]);
      if (this.starts.delete(record)) record.finish?.(record);
      for (const each of record.provesNext) open.push([each, [record.proof]]);
    }
  }

  /** Passes an indeterminacy or an error on to each record whose chains lead here. */
  private propagate(
    first: Reached,
    { outcome, failure }: Pick<Reached, 'outcome' | 'failure'>,
  ): void {
    const open = [first];
    for (const record of open) {
      const mostUrgent = moreUrgent(record.outcome, outcome);
      if (mostUrgent === record.outcome && (record.failure || !failure)) continue;
      record.outcome = mostUrgent;
      record.failure ??= failure;
      for (const each of record.provesNext) open.push(each);
    }
  }
}
