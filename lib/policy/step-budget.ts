/** The steps that each call and evaluated value adds, so small arguments never reach the limit. */
const ALLOWANCE = 100;
/** A test that waits for a look-up holds promises, which take far more memory than a value. */
const WHILE_WAITING = 20;
const CHARACTERS_PER_STEP = 100;

/**
 * The steps that an operation may still spend on its arguments. Aliases, fragments and rows repeat
 * a value at no cost to the client, so each pass over one is paid for before it is made.
 */
export class StepBudget {
  private refusal: Error | undefined;

  constructor(
    private left: number,
    private readonly refuse: () => Error,
  ) {}

  /** Adds the steps of one more call or evaluated value. */
  allowMore(): void {
    this.left += ALLOWANCE;
  }

  /** Throws once the steps are used up, and from then on. */
  spend(steps: number): void {
    this.left -= steps;
    if (this.left < 0) this.refusal ??= this.refuse();
    if (this.refusal) throw this.refusal;
  }

  /** Runs tests side by side. Their steps come back when they are done, as their memory does. */
  async whileWaiting<T>(tests: number, run: () => Promise<T>): Promise<T> {
    this.spend(tests * WHILE_WAITING);
    const result = await run();
    this.left += tests * WHILE_WAITING;
    return result;
  }
}

/** The steps that it takes to compare a value, beyond those of reading it. */
export function countTextSteps(value: unknown): number {
  return typeof value === 'string' ? Math.floor(value.length / CHARACTERS_PER_STEP) : 0;
}
