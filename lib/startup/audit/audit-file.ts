// Writes the audit to a file, as JSON or Markdown.
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { quote } from '../../policy/messages.js';
import { describePermission, missingNames } from '../../policy/permission.js';
import { byCodeUnit } from '../../policy/rule.js';
import type { Audit, AuditRule } from './audit.js';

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

const WRITES_HEADING = [
  '## Writes that no rule ties to a record',
  'These mutations check no record before they run, though they return one that has rules, or no object.',
];

/** The audit for a reviewer: what is open, each rule by type, and what each permission unlocks. */
function auditToMarkdown(audit: Audit): string {
  const endpoints = new Set(
    [...audit.open, ...audit.protected, ...(audit.actions ?? [])].map(({ endpoint }) => endpoint),
  );
  const named = (name: string, endpoint: string): string =>
    endpoints.size > 1 && endpoint ? `${name} (${endpoint})` : name;

  const open = audit.open.map(({ coordinate, endpoint, hasRules, allowAnyone }) => [
    named(coordinate, endpoint),
    hasRules ? 'only conditional or post-op ones' : 'none',
    allowAnyone ? 'yes' : 'no',
  ]);
  const byType = new Map<string, string[][]>();
  const byPermission = new Map<string, string[][]>();
  const addUnlock = (permission: string, ...cells: string[]): void =>
    append(byPermission, permission, [describePermission(permission), ...cells]);
  const routes = (audit.routes ?? []).map((route) => ({ ...route, endpoint: '' }));
  for (const { coordinate, endpoint, rules } of [...audit.protected, ...routes]) {
    for (const rule of rules) {
      const type = endpoint ? named(coordinate.split('.')[0] ?? coordinate, endpoint) : 'Routes';
      const when = rule.when ?? 'always';
      append(byType, type, [coordinate, needs(rule), when, rule.otherwise, rule.declaredAt]);
      const names = rule.requiredPermission ? missingNames(new Set(), rule.requiredPermission) : [];
      for (const name of new Set(names)) {
        const share = needs(rule) === describePermission(name) ? 'yes' : `needs ${needs(rule)}`;
        addUnlock(name, named(coordinate, endpoint), when, share);
      }
    }
  }
  const withGrants = [
    ...(audit.actions ?? []),
    ...audit.protected.flatMap(({ rules, ...place }) =>
      rules.map((rule) => ({ ...place, ...rule })),
    ),
  ];
  for (const { coordinate, endpoint, inGrants = [] } of withGrants) {
    for (const name of inGrants) {
      addUnlock(name, named(coordinate, endpoint), 'in a grant', 'see the grant');
    }
  }
  const unlocks = [...byPermission]
    .sort(([left], [right]) => byCodeUnit(left, right))
    .flatMap(([, rows]) => rows);

  const actions = (audit.actions ?? []).map(({ coordinate, endpoint, grants, neededBy }) => [
    `### ${escapeMarkdown(named(coordinate, endpoint))}`,
    ...grants.map((list, index) =>
      list.length === 0
        ? 'Nobody is allowed.'
        : table(
            [index === 0 ? 'Allowed if any of these is true' : 'And any of these'],
            list.map((grant) => [grant]),
          ),
    ),
    ...(neededBy.length > 0 ? [`Needed by ${escapeMarkdown(neededBy.join(', '))}.`] : []),
  ]);

  const writes = (audit.uncheckedWrites ?? []).map((each) => [
    named(each.coordinate, each.endpoint),
  ]);

  const unredacted = audit.unredactedRoutes?.map(({ coordinate }) => [coordinate]);

  const sections = [
    '# Permissions',
    'Written at start-up by nestjs-absinthe-permission. Change the rules, not this file.',
    '## Operations that anyone can call',
    table(['Operation', 'Rules', 'Marked as open'], open),
    ...(writes.length > 0 ? [...WRITES_HEADING, table(['Mutation'], writes)] : []),
    ...(unredacted ? ['## Routes with rules and no @Redact', table(['Route'], unredacted)] : []),
    ...(actions.length > 0 ? ['## Actions'] : []),
    ...actions.flat(),
    '## Rules by type',
    'Every rule that applies must be satisfied. A rule also applies where its condition cannot be judged.',
    ...[...byType].flatMap(([type, rows]) => [
      `### ${escapeMarkdown(type)}`,
      table(['On', 'Needs', 'When', 'Otherwise', 'Declared at'], rows),
    ]),
    '## What each permission unlocks',
    table(['Permission', 'Unlocks', 'When', 'Satisfies the rule alone'], unlocks),
  ];
  return `${sections.join('\n\n')}\n`;
}

function needs({ requiredPermission, action }: AuditRule): string {
  if (action !== undefined) return action;
  return requiredPermission === null ? 'a signed-in user' : describePermission(requiredPermission);
}

function append(groups: Map<string, string[][]>, key: string, row: string[]): void {
  const rows = groups.get(key);
  if (rows) rows.push(row);
  else groups.set(key, [row]);
}

function table(head: string[], rows: string[][]): string {
  if (rows.length === 0) return 'None.';
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map(escapeMarkdown).join(' | ')} |`)
    .join('\n');
}

/** Escapes Markdown. What could end a cell becomes an entity, since parsers differ on backslashes. */
function escapeMarkdown(raw: string): string {
  return raw.replace(
    /[|\\<>&\p{C}\p{Zl}\p{Zp}]|[`*~$[\]]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])/gu,
    (character) =>
      /[`*~$[\]_]/.test(character) ? `\\${character}` : `&#${character.codePointAt(0)};`,
  );
}
