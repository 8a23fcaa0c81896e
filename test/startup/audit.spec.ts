import { mkdtempSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { Args, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { marked, type Tokens } from 'marked';
import {
  AllowAnyone,
  anyOf,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { start, startupError } from '../support/app.js';

const folder = mkdtempSync(join(tmpdir(), 'audit-'));
afterAll(() => rmSync(folder, { recursive: true }));
const nasty = 'a|b \\| `c` <img src=x> **d** _e_ [f](g) &amp;\n# h';

@PostOpPolicy({ hidden: true, requiredPermission: anyOf('x', 'y') })
@ObjectType()
class Item {
  @PostOpPolicy({ requiredPermission: 'x', onDeny: { replaceWith: 0 } })
  @Field(() => Int)
  price!: number;
}
@Resolver()
class First {
  @Query(() => [Item]) items() {}
  @PreOpPolicy({ name: nasty, requiredPermission: nasty }) @Query(() => Int) named(
    @Args('name') _name: string,
  ) {}
}
@Resolver()
class Second {
  @AllowAnyone() @Query(() => Int) health() {}
  @RequirePermission('x') @Query(() => Int) closed() {}
}

async function write(name: string, providers = [First, Second]) {
  const auditFile = join(folder, name);
  const app = await start({ providers, options: { auditFile } });
  return { app, auditFile, text: readFileSync(auditFile, 'utf8') };
}

test('audit() gives the open operations and every rule, and a .json file holds the same', async () => {
  const { app, text } = await write('new/folder/audit.json');
  const audit = app.service.audit();
  expect(JSON.parse(text)).toEqual(audit);
  expect(
    audit.open.map(({ coordinate, hasRules, allowAnyone }) => [coordinate, hasRules, allowAnyone]),
  ).toEqual([
    ['Query.health', false, true],
    ['Query.items', true, false],
    ['Query.named', true, false],
  ]);
  expect(audit.protected).toMatchObject([
    {
      coordinate: 'Item',
      rules: [
        {
          declaredAt: 'Item, policy 1',
          phase: 'post-op',
          requiredPermission: { anyOf: ['x', 'y'] },
          when: 'hidden is true',
          otherwise: 'hidden',
        },
      ],
    },
    { coordinate: 'Item.price', rules: [{ when: null, otherwise: 'replaced with 0' }] },
    {
      coordinate: 'Query.closed',
      endpoint: '/graphql',
      rules: [{ requiredPermission: 'x', otherwise: 'refused' }],
    },
    { coordinate: 'Query.named' },
  ]);
});

test('a Markdown parser reads the sections in order, and any literal as text in its cell', async () => {
  const tokens = marked.lexer((await write('audit.md')).text);
  const headings = tokens
    .filter((token): token is Tokens.Heading => token.type === 'heading')
    .map(({ text }) => text);
  expect(headings).toEqual([
    'Permissions',
    'Operations that anyone can call',
    'Rules by type',
    'Item',
    'Query',
    'What each permission unlocks',
  ]);
  const rows = tokens
    .filter((token): token is Tokens.Table => token.type === 'table')
    .flatMap((table) => table.rows);
  expect(new Set(rows.flat().flatMap((cell) => cell.tokens.map(({ type }) => type)))).toEqual(
    new Set(['text', 'escape']),
  );
  const shown = ({ text }: Tokens.TableCell) =>
    text.replace(/\\(.)|&#(\d+);/g, (_, escaped, code) => escaped ?? String.fromCodePoint(code));
  const quoted = JSON.stringify(nasty);
  expect(rows.map((row) => row.map(shown))).toEqual(
    expect.arrayContaining([
      ['Query.named', quoted, `name is ${quoted}`, 'refused', 'First.named, policy 1'],
      [quoted, 'Query.named', `name is ${quoted}`, 'yes'],
      ['y', 'Item', 'hidden is true', 'needs x or y'],
    ]),
  );
});

test('the file is the same in any provider order, and is written only when it changes', async () => {
  const { auditFile, text } = await write('stable.md');
  utimesSync(auditFile, 0, 0);
  expect([(await write('stable.md', [Second, First])).text, statSync(auditFile).mtimeMs]).toEqual([
    text,
    0,
  ]);
  expect((await write('stable.md', [Second])).text).not.toContain('Item');
});

test('a path that cannot be written is a clear error', async () => {
  writeFileSync(join(folder, 'file'), '');
  const auditFile = join(folder, 'file', 'audit.md');
  expect(await startupError({ providers: [Second], options: { auditFile } })).toContain(
    `The auditFile "${auditFile}" cannot be written`,
  );
});
