import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { start, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { schemaFirst } from '../../support/schema-first.js';

const SCHEMA = `
  type Folder { id: Int, parent: Folder }
  input Move { id: Int!, parentId: Int }
  input Draft { ownerId: Int }
  type Query { folders: [Folder] }
  type Mutation { move(items: [Move!]!): Int, create(items: [Draft!]!): Int }`;
const edit = [{ ownerId: currentUser('id') }, { parent: { $may: 'edit' } }];
const rules = {
  Folder: { actions: { edit, read: [{ $may: 'edit' }, { parent: { $may: 'read' } }] } },
  'Mutation.move': {
    requireAction: { action: 'Folder#edit', inputKey: 'items.id', changes: 'items' },
  },
  'Mutation.create': { requireAction: { action: 'Folder#edit', creates: 'items' } },
};

/** Folder 1 is the first user's, and each other one is the child of the one before it. */
const chain = (length: number) =>
  Array.from({ length }, (_, at) => ({ id: at + 1, ownerId: at ? 0 : 1, parentId: at || null }));

async function passes(app: App, field: 'move' | 'create', items: object[], caller?: Json) {
  const type = field === 'move' ? 'Move' : 'Draft';
  const query = `mutation ($items: [${type}!]!) { a: ${field}(items: $items) }`;
  const { codes } = await app.ask(query, caller, { items });
  expect(codes).not.toContain('INTERNAL_SERVER_ERROR');
  return codes.length === 0;
}

describe('with a hand-written fetcher', () => {
  const LENGTH = 300;
  const folders = chain(LENGTH);
  // A second chain, of the same owner.
  folders.push(...chain(2 * LENGTH).slice(LENGTH));
  Object.assign(folders[LENGTH]!, { ownerId: 1, parentId: null });
  let app: App;
  let looks = 0;
  let fetches = 0;
  const withParent = (id: number) => {
    const { parentId } = folders[id - 1]!;
    return { ...folders[id - 1], parent: parentId && { ...folders[parentId - 1] } };
  };
  beforeAll(async () => {
    const fetchMany = ({ values }: Json) => (fetches++, values.map(withParent));
    const counted = [{ $when: () => (looks++, false) }, ...edit];
    const Folder = { actions: { ...rules.Folder.actions, edit: counted } };
    const options = { rules: { ...rules, Folder }, fetchers: { Folder: { fetchMany } } };
    app = await start(schemaFirst(SCHEMA, options, { Query: { folders: () => folders } }));
  });

  test.each([
    [1, 2 * LENGTH],
    [2, 0],
  ])('listing a chain looks at each folder a few times, for user %i', async (id, shown) => {
    looks = 0;
    expect((await app.ask('{ folders { id } }', user(id))).data.folders).toHaveLength(shown);
    expect(looks).toBeLessThan(10 * LENGTH);
  });

  test.each([
    ['up', (id: number) => id - 2],
    ['to the end of another chain', () => 2 * LENGTH],
  ])('so does moving each folder %s', async (_, parentOf) => {
    looks = 0;
    const items = folders.slice(2, LENGTH).map(({ id }) => ({ id, parentId: parentOf(id) }));
    expect(await passes(app, 'move', items, user(1))).toBe(true);
    expect(looks).toBeLessThan(20 * LENGTH);
  });

  test('among many moves, one below its own child is refused', async () => {
    const items = folders.slice(2, 50).map(({ id }) => ({ id, parentId: id === 9 ? 99 : 1 }));
    expect(await passes(app, 'move', items, user(1))).toBe(false);
  });

  test('the items behind a refused one are not judged', async () => {
    looks = 0;
    const items = Array.from({ length: 5000 }, () => ({ ownerId: 2 }));
    expect(await passes(app, 'create', items, user(1))).toBe(false);
    expect(looks).toBeLessThan(2500);
  });

  test('nothing is looked up for a caller who can never pass', async () => {
    const Folder = { actions: { edit: edit.slice(0, 1) } };
    const fetchers = { Folder: () => void fetches++ };
    const own = await start(schemaFirst(SCHEMA, { rules: { ...rules, Folder }, fetchers }, {}));
    fetches = 0;
    expect(await passes(own, 'move', [{ id: 1 }])).toBe(false);
    expect(fetches).toBe(0);
  });
});

@Entity()
class Folder {
  @PrimaryColumn('int') id!: number;
  @Column('int') ownerId!: number;
  @Column('int', { nullable: true }) parentId!: number | null;
  @ManyToOne(() => Folder, { createForeignKeyConstraints: false })
  @JoinColumn({ name: 'parentId' })
  parent!: Json;
}

describe.each(DATABASES)('with TypeORM on %s', (kind) => {
  let source: Json;
  let app: App;
  let queries = 0;
  beforeAll(async () => {
    source = await openDatabase(kind, [Folder]);
    await source.manager.insert(Folder, [...chain(60), { id: 99, ownerId: 0, parentId: null }]);
    source.logger.logQuery = () => queries++;
    app = await start(schemaFirst(SCHEMA, { rules, fetchers: typeormFetchers(source) }, {}));
  });
  afterAll(() => source.destroy());

  test.each([
    ['up', 60, 50, true],
    ['below its own child', 10, 50, false],
    ['below itself', 10, 10, false],
    ["into another's folder", 60, 99, false],
    ["the owner's own folder below its child", 1, 50, true],
  ])('a move takes a few queries at any depth: %s', async (_, id, parentId, expected) => {
    queries = 0;
    expect(await passes(app, 'move', [{ id, parentId }], user(1))).toBe(expected);
    expect(queries).toBeGreaterThan(0);
    expect(queries).toBeLessThanOrEqual(5);
  });
});
