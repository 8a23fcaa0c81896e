import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import type { DataSource } from 'typeorm';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import { Doc, entities, reset } from '../../support/stores/shared-docs.js';

const me = currentUser('id');
let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    either: { $unless: [{ ownerId: me }, { 'team.seats.userId': me }] },
    seated: { $not: { 'team.seats.userId': me } },
  });
});

describe.each(DATABASES)('the option relations on %s', (kind) => {
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase(kind, entities);
    await reset(database);
  });
  afterAll(() => database.destroy());
  const query = async (rule: string, options: object) =>
    applyFilter(
      database.createQueryBuilder(Doc, 'doc').orderBy('doc.id'),
      await app.filterFor(rule, { id: 1 }),
      options,
    );

  test.each([
    ['either', [1, 2, 3], kind === 'PostgreSQL'],
    ['seated', [1, 3], false],
  ])('"keys" lists keys only under an OR on PostgreSQL: %s', async (rule, ids, isListed) => {
    const read = await query(rule, { relations: 'keys' });
    expect(read.getQuery().includes('ANY(ARRAY(')).toBe(isListed);
    expect((await read.getMany()).map(({ id }) => id)).toEqual(ids);
  });

  test.each([{ relations: 'join' }, { relation: 'keys' }])('%j is refused', async (options) => {
    await expect(query('either', options)).rejects.toThrow('Expected the options of applyFilter');
  });
});
