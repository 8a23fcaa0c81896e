import { TooManyLookups } from '../errors.js';
import { StepBudget } from '../policy/settle/work.js';

/** What one execution may still cause, in all its root fields together. */
export class Budget {
  /** The steps for reading arguments. A low `maxLookups` does not lower them. */
  readonly work: StepBudget;
  /** The last copy of each field's arguments, since its rows and aliases mostly send the same. */
  readonly lastArguments = new Map<object, unknown>();
  private lookups = 0;
  private exceeded: TooManyLookups | undefined;

  constructor(private readonly maxLookups: number) {
    const steps = Math.max(1_000_000, 100 * maxLookups);
    this.work = new StepBudget(
      steps,
      () => (this.exceeded = new TooManyLookups(steps, 'steps to check its arguments')),
    );
  }

  /** Throws for one look-up too many. */
  countLookup(): void {
    if (++this.lookups > this.maxLookups)
      throw (this.exceeded ??= new TooManyLookups(this.maxLookups));
  }

  /** Once the refusal is certain, the look-ups that were within the limit are not made either. */
  expectLeft(): void {
    if (this.exceeded) throw this.exceeded;
  }
}
