import { describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { start } from '../../support/app.js';
import { user } from '../../support/client.js';
import type { Json } from '../../support/model.js';
import { schemaFirst } from '../../support/schema-first.js';

const SCHEMA = `
  type Folder { id: Int, ownerId: Int, inherits: Boolean, banned: Boolean, parent: Folder, parents: [Folder] }
  type File { id: Int, folder: Folder }
  type Query { folders: [Folder], files: [File] }
  type Mutation { rename(id: Int): Int }`;

const owned = { ownerId: currentUser('id') };
const BY_PARENT = [owned, { inherits: true, parent: { $may: 'read' } }];
const folder = (id: number, more: object = {}): Json => ({
  id,
  ownerId: 0,
  inherits: true,
  banned: false,
  parent: null,
  ...more,
});
const chain = (length: number) => {
  const folders = [folder(0, { ownerId: 1 })];
  while (folders.length < length) folders.push(folder(folders.length, { parent: folders.at(-1) }));
  return folders;
};

async function serve(rules: object, rows: { folders?: Json[]; files?: Json[] }, more = {}) {
  const Query = { folders: () => rows.folders, files: () => rows.files };
  const app = await start(schemaFirst(SCHEMA, { rules, ...more }, { Query }));
  const ids = async (field: string, id = 1) =>
    (await app.ask(`{ rows: ${field} { id } }`, user(id))).data.rows.map((row: Json) => row.id);
  return Object.assign(app, { ids });
}
const reading = (read: object[]) => ({ Folder: { actions: { read } } });

describe('with loaded relations', () => {
  test('a chain proves the action until a link breaks it', async () => {
    const folders = chain(5);
    folders[3].inherits = false;
    const app = await serve(reading(BY_PARENT), { folders });
    expect(await app.ids('folders')).toEqual([0, 1, 2]);
    expect(await app.ids('folders', 2)).toEqual([]);
  });

  test('a cycle grants nothing, and hides no owner in it', async () => {
    const folders = chain(3);
    folders[0].parent = folders[2];
    const app = await serve(reading(BY_PARENT), { folders });
    expect(await app.ids('folders')).toEqual([0, 1, 2]);
    expect(await app.ids('folders', 2)).toEqual([]);
  });

  test('a chain 10,000 deep overflows no stack', async () => {
    const app = await serve(reading(BY_PARENT), { folders: chain(10_000).slice(-1) });
    expect(await app.ids('folders')).toEqual([9999]);
    expect(await app.ids('folders', 2)).toEqual([]);
  });

  test('each record of 40 diamonds is read about once', async () => {
    let reads = 0;
    let level: Json[] = [];
    for (let id = 0; id < 80; id += 2) {
      const parents = level;
      level = [id, id + 1].map((each) =>
        Object.defineProperty(folder(each, { parents }), 'ownerId', { get: () => (reads++, 0) }),
      );
    }
    const app = await serve(reading([owned, { parents: { $may: 'read' } }]), { folders: level });
    expect(await app.ids('folders')).toEqual([]);
    expect(reads).toBeLessThan(80 * 2 * 3);
  });

  test('a link that is not loaded proves nothing', async () => {
    const folders = chain(3);
    delete folders[1].parent;
    const app = await serve(reading(BY_PARENT), { folders });
    expect(await app.ids('folders')).toEqual([0]);
    expect(app.logs.join('\n')).toContain('parent');
  });

  test("the type's own rules hold for the record that is asked about, not along the chain", async () => {
    const folders = chain(3);
    folders[1].banned = true;
    const postOpPolicies = [{ banned: true, requiredPermission: 'admin' }];
    const app = await serve(
      { Folder: { actions: { read: BY_PARENT }, postOpPolicies } },
      { folders },
    );
    expect(await app.ids('folders')).toEqual([0, 2]);
  });
});

describe('with a fetcher that loads one level', () => {
  async function serveFetched(folders: Json[]) {
    const calls: unknown[][] = [];
    const fetchMany = ({ values }: { values: number[] }) => {
      calls.push(values);
      return values.map((id) => {
        const { parent, ...columns } = folders[id];
        return { ...columns, parent: parent && { id: parent.id } };
      });
    };
    const rules = { ...reading(BY_PARENT), 'Mutation.rename': { requireAction: 'Folder#read' } };
    const leaves = folders.slice(-50).map(({ id }) => ({ id }));
    const app = await serve(rules, { folders: leaves }, { fetchers: { Folder: { fetchMany } } });
    return Object.assign(app, { calls });
  }

  test('all rows share one call for each level', async () => {
    const folders = chain(3);
    for (let id = 3; id < 103; id++)
      folders.push(folder(id, { parent: folders[id < 53 ? 2 : id - 50] }));
    const app = await serveFetched(folders);
    expect(await app.ids('folders')).toHaveLength(50);
    expect(app.calls.map(({ length }) => length)).toEqual([50, 50, 1, 1, 1]);
  });

  test('a mutation follows a chain 1,000 deep', async () => {
    const app = await serveFetched(chain(1000));
    const rename = async (id: number) =>
      (await app.ask('mutation { rename(id: 999) }', user(id))).codes;
    expect([await rename(1), await rename(2)]).toEqual([[], ['FORBIDDEN']]);
  });

  test('can, explain and the audit know the tree', async () => {
    const { service } = await serveFetched(chain(4));
    expect(await service.can({ user: user(1) }, 'Folder#read', { key: 3 })).toBe(true);
    expect(String(await service.explain({ user: user(2) }, 'Folder#read', { key: 3 }))).toBe(
      "Folder#read refused: ownerId is not the caller's id; Folder#read is not allowed on parent",
    );
    expect(JSON.stringify(service.audit())).toContain('Folder#read is allowed on parent');
  });
});

describe('$can', () => {
  const files = [false, true].map((banned, id) => ({
    id,
    folder: folder(id, { ownerId: 1, banned }),
  }));
  const through = (word: string) => ({
    File: { actions: { read: [{ folder: { [word]: 'Folder#edit' } }] } },
    Folder: {
      actions: { edit: [owned] },
      postOpPolicies: [{ banned: true, requiredPermission: 'admin' }],
    },
  });

  test("it needs the related type's own rules too", async () => {
    const app = await serve(through('$can'), { files });
    expect(await app.ids('files')).toEqual([0]);
    expect((await app.ask('{ files { id } }', user(1, 'admin'))).data.files).toHaveLength(2);
    expect(app.logs.join('\n')).not.toContain('$can');
  });

  test('$may skips them, and start-up says so', async () => {
    const app = await serve(through('$may'), { files });
    expect(await app.ids('files')).toEqual([0, 1]);
    expect(app.logs.join('\n')).toMatch(/grants of Folder#edit, and so skips .*write \$can/);
  });
});

test.each([
  ['$some', [1]],
  ['$none', [0, 2]],
])(
  '%s: {} asks whether there is an element, and not of a list that is not loaded',
  async (word, ids) => {
    const folders = [[], [folder(9)], null, undefined].map((parents, id) =>
      folder(id, { parents }),
    );
    const app = await serve(reading([{ parents: { [word]: {} } }]), { folders });
    expect(await app.ids('folders')).toEqual(ids);
  },
);
