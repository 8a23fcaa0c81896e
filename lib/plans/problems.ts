import { logFailure, logWarning } from '../errors.js';
import type { Topic } from '../policy/warning.js';

/** Collects start-up mistakes, so that one error can list them all. */
export class Problems {
  private readonly lines = new Map<string, string>();
  private failure: Error | undefined;

  constructor(private readonly warnings = new Set<string>()) {}

  /** A new list that starts with the problems of the given ones, and repeats no warning. */
  branch(...lists: Problems[]): Problems {
    const branch = new Problems(this.warnings);
    for (const [key, line] of lists.flatMap(({ lines }) => [...lines]))
      if (!branch.lines.has(key)) branch.lines.set(key, line);
    return branch;
  }

  /** A rule that reaches many fields is listed once for each distinct mistake. */
  add(where: string, message: string, declaredAt?: string): void {
    const key = `${declaredAt ?? where}: ${message}`;
    const place = declaredAt === undefined ? where : `${where} (${declaredAt})`;
    if (!this.lines.has(key)) this.lines.set(key, `${place}: ${message}`);
  }

  /** Whether there is a problem, at some place if one is given. What follows from it is then not worth telling. */
  has(where?: string): boolean {
    return [...this.lines.values()].some((line) => !where || line.startsWith(`${where} (`));
  }

  /** Logs something that may be meant, once. */
  warn(topic: Topic, message: string): void {
    if (!this.warnings.has(message)) logWarning(topic, message);
    this.warnings.add(message);
  }

  /** The error that lists the problems; undefined if there are none. */
  toError(): Error | undefined {
    const { size } = this.lines;
    if (size === 0) return undefined;
    const list = [...this.lines.values()].map((line) => `\n  - ${line}`).join('');
    return new Error(
      `AbsinthePermissionModule found ${size} problem${size === 1 ? '' : 's'}:${list}`,
    );
  }

  throwIfAny(): void {
    const error = this.toError();
    if (error) throw error;
  }

  /** During a request: logs the problems once, and throws an error that does not name them. */
  throwForClient(): void {
    const error = this.toError();
    if (error) throw (this.failure ??= logFailure('A schema is not served', error, undefined));
  }
}
