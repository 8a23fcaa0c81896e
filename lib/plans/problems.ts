import { logFailure, logWarning } from '../errors.js';
import type { Topic } from '../policy/messages.js';

interface Problem {
  readonly place: string;
  readonly message: string;
}

/** Collects start-up mistakes, so that one error can list them all. */
export class Problems {
  private readonly lines = new Map<string, Problem>();
  private readonly gathered = new Map<Topic, Problem[]>();
  private failure: Error | undefined;

  constructor(
    private readonly warnings = new Set<string>(),
    private readonly sharedCauses = new Set<string>(),
  ) {}

  /** A new list that starts with the problems of the given ones, and repeats no warning. */
  branch(...lists: Problems[]): Problems {
    const branch = new Problems(this.warnings, this.sharedCauses);
    for (const [key, line] of lists.flatMap(({ lines }) => [...lines]))
      if (!branch.lines.has(key)) branch.lines.set(key, line);
    return branch;
  }

  /** A rule that reaches many fields is listed once for each distinct mistake. */
  add(where: string, message: string, declaredAt?: string): void {
    const key = `${declaredAt ?? where}: ${message}`;
    const place = declaredAt === undefined ? where : `${where} (${declaredAt})`;
    if (!this.lines.has(key)) this.lines.set(key, { place, message });
  }

  /** Marks a message to be listed once with all its places, since one change fixes them all. */
  asSharedCause(message: string): string {
    this.sharedCauses.add(message);
    return message;
  }

  /** Whether there is a problem, at `where` if given. Callers use it to skip follow-on errors. */
  has(where?: string): boolean {
    return [...this.lines.values()].some(({ place }) => !where || place.startsWith(`${where} (`));
  }

  /** Logs a warning once. Unlike a problem, it does not stop start-up. */
  warn(topic: Topic, message: string): void {
    if (!this.warnings.has(message)) logWarning(topic, message);
    this.warnings.add(message);
  }

  /** Defers a warning to `logGathered`, which logs it once with all the places that caused it. */
  gather(topic: Topic, place: string, message: string): void {
    const key = `${place}: ${message}`;
    if (this.warnings.has(key)) return;
    this.warnings.add(key);
    this.gathered.set(topic, [...(this.gathered.get(topic) ?? []), { place, message }]);
  }

  /** Logs each gathered warning, with the list of its places. */
  logGathered(): void {
    for (const [topic, findings] of this.gathered)
      for (const text of byMessage(findings)) logWarning(topic, text);
    this.gathered.clear();
  }

  /** The error that lists the problems; undefined if there are none. */
  toError(): Error | undefined {
    const all = [...this.lines.values()];
    const isShared = ({ message }: Problem): boolean => this.sharedCauses.has(message);
    const texts = [
      ...byMessage(all.filter(isShared)),
      ...all.filter((each) => !isShared(each)).map(({ place, message }) => `${place}: ${message}`),
    ];
    const size = texts.length;
    if (size === 0) return undefined;
    const list = texts.map((text) => `\n  - ${text}`).join('');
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

/** Says each message once, after its place or the list of its places. */
function byMessage(findings: Iterable<Problem>): string[] {
  const grouped = new Map<string, string[]>();
  for (const { place, message } of findings)
    grouped.set(message, [...(grouped.get(message) ?? []), place]);
  return [...grouped].map(([message, places]) =>
    places.length === 1
      ? `${places[0]}: ${message}`
      : `In ${places.length} places:\n      ${places.join('\n      ')}\n    ${message}`,
  );
}
