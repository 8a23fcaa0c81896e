import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { quote } from '../../policy/wording.js';
import type { Audit } from './audit.js';
import { auditToMarkdown } from './markdown.js';

/** Writes the audit, unless the file already says the same: a needless write restarts watchers. */
export async function writeAuditFile(file: string, audit: Audit): Promise<void> {
  const path = resolve(file);
  const content = path.endsWith('.json')
    ? `${JSON.stringify(audit, null, 2)}\n`
    : auditToMarkdown(audit);
  const current = await readFile(path, 'utf8').catch(() => undefined);
  // Git may have checked the file out with Windows line ends.
  if (current?.replaceAll('\r\n', '\n') === content) return;
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, content);
  } catch (cause) {
    throw new Error(`The auditFile ${quote(path)} cannot be written: ${(cause as Error).message}`, {
      cause,
    });
  }
}
