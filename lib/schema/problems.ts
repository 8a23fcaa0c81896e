import { logger } from '../errors.js';

/** Collects start-up mistakes, so that one error can list them all. */
export class Problems {
  private readonly lines = new Map<string, string>();
  private readonly warnings = new Set<string>();

  /** A rule that reaches many fields is listed once for each distinct mistake. */
  add(where: string, message: string, declaredAt?: string): void {
    const key = `${declaredAt ?? where}: ${message}`;
    const place = declaredAt === undefined ? where : `${where} (${declaredAt})`;
    if (!this.lines.has(key)) this.lines.set(key, `${place}: ${message}`);
  }

  /** Logs something that may be meant, once. */
  warn(message: string): void {
    if (!this.warnings.has(message)) logger.warn(message);
    this.warnings.add(message);
  }

  throwIfAny(): void {
    const { size } = this.lines;
    if (size === 0) return;
    const list = [...this.lines.values()].map((line) => `\n  - ${line}`).join('');
    throw new Error(
      `AbsinthePermissionModule found ${size} problem${size === 1 ? '' : 's'}:${list}`,
    );
  }
}
