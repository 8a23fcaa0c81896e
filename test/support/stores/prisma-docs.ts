// Documents in teams, with ids of text as Prisma's `cuid()` makes them, on a server's default collation.
import type { Json } from '../model.js';
import { openPrisma, type Provider } from '../prisma.js';

const models = `
  model team {
    id    String @id @default(cuid())
    seats seat[]
    docs  doc[]
  }
  model seat {
    teamId String @map("team_id")
    userId String @map("user_id")
    team   team   @relation(fields: [teamId], references: [id])
    @@id([teamId, userId])
  }
  model doc {
    id      String @id @default(cuid())
    title   String
    ownerId String @map("owner_id")
    teamId  String @map("team_id")
    team    team   @relation(fields: [teamId], references: [id])
    notes   note[]
  }
  model note {
    id    String @id @default(cuid())
    docId String @map("doc_id")
    doc   doc    @relation(fields: [docId], references: [id], onDelete: Cascade)
  }`;

const tables = [
  'team (id TEXT PRIMARY KEY)',
  'seat (team_id TEXT, user_id TEXT, PRIMARY KEY (team_id, user_id))',
  'doc (id TEXT PRIMARY KEY, title TEXT, owner_id TEXT, team_id TEXT)',
  'note (id TEXT PRIMARY KEY, doc_id TEXT)',
].map((table) => `CREATE TABLE ${table.replaceAll('TEXT', 'varchar(191)')}`);

/** A client on empty tables. `statements` has the SQL that it sent. */
export async function openDocs(provider: Provider, relationMode?: string) {
  const log = [{ level: 'query', emit: 'event' }];
  const opened = await openPrisma(provider, { log }, { models, tables, relationMode });
  const statements: string[] = [];
  opened.prisma.$on('query', ({ query }: Json) => statements.push(query));
  return { ...opened, statements };
}

/** Ann and Bob each own one document, and sit alone in its team. Gives the ids of the two. */
export async function reset(prisma: Json): Promise<string[]> {
  for (const model of ['doc', 'seat', 'team']) await prisma[model].deleteMany();
  const ids = [];
  for (const userId of ['ann', 'bob']) {
    const team = { create: { id: `team of ${userId}`, seats: { create: { userId } } } };
    const data = { title: `By ${userId}`, ownerId: userId, team };
    ids.push((await prisma.doc.create({ data })).id);
  }
  return ids;
}
