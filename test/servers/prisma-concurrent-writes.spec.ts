// What Prisma's filtered write does while another connection takes the caller's access away.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { hiding, type Hiding } from '../support/apps/hiding.js';
import type { Json } from '../support/model.js';
import { openDocs, reset } from '../support/stores/prisma-docs.js';
import { PROVIDERS } from '../support/prisma.js';
import { racing } from '../support/stores/race.js';

const me = currentUser('id');
let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    own: { $not: { ownerId: me } },
    seated: { $not: { 'team.seats.userId': me } },
    notWithRival: { 'team.seats': { $some: { userId: 'bob' } } },
  });
});

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  const isPostgres = provider === 'postgresql';
  let prisma: Json;
  let statements: string[];
  let id: string | undefined;

  function useDatabase(relationMode?: string) {
    let close: () => Promise<void>;
    beforeAll(async () => {
      ({ prisma, statements, close } = await openDocs(provider, relationMode));
    });
    beforeEach(async () => {
      [id] = await reset(prisma);
      statements.splice(0);
    });
    afterAll(() => close());
  }

  const race = racing<Json>({
    isPostgres,
    query: (sql) => prisma.$queryRawUnsafe(sql),
    transaction: (run) => prisma.$transaction(run, { maxWait: 30_000, timeout: 30_000 }),
  });
  const giveAway = ({ doc }: Json) => doc.update({ where: { id }, data: { ownerId: 'bob' } });
  const move = ({ doc }: Json) => doc.update({ where: { id }, data: { teamId: 'team of bob' } });
  const unseat = ({ seat }: Json) => seat.deleteMany({ where: { userId: 'ann' } });

  async function whereFor(rule: string) {
    const filter = await app.filterFor(rule, { id: 'ann' });
    // No two names here differ only in case.
    return {
      id,
      ...prismaWhere(prisma.doc, filter, { exactText: ['doc.ownerId', 'seat.userId'] }),
    };
  }
  const data = { title: 'new' };
  const edit = async (rule: string, { doc } = prisma) =>
    (await doc.updateMany({ where: await whereFor(rule), data })).count;
  const remove = async (rule: string) =>
    (await prisma.doc.deleteMany({ where: await whereFor(rule) })).count;

  describe('by default', () => {
    useDatabase();

    test.each(['own', 'seated', 'notWithRival'])(
      'a write under "%s" is one statement',
      async (rule) => {
        expect([await edit(rule), await remove(rule)]).toEqual([1, 1]);
        // Prisma 6 puts an update in a transaction of its own.
        const verbs = statements
          .map((sql) => sql.split(' ')[0])
          .filter((verb) => verb !== 'COMMIT');
        expect(verbs).toEqual(['UPDATE', 'DELETE']);
      },
    );

    test.each([
      ['gives the row away', giveAway, 'own', false],
      ["moves the row out of the caller's team", move, 'seated', false],
      ['moves the row to a team that rules it out', move, 'notWithRival', true],
      ["deletes the caller's seat", unseat, 'seated', true],
    ])('the other connection %s', async (_, change, rule, isMissedByPostgres) => {
      const { written } = await race(change, () => edit(rule));
      expect(written).toBe(isPostgres && isMissedByPostgres ? 1 : 0);
    });

    test('locking the related row first makes it hold', async () => {
      const write = () =>
        prisma.$transaction(
          async (transaction: Json) => {
            await transaction.$queryRaw`SELECT 1 FROM seat WHERE user_id = ${'ann'} FOR UPDATE`;
            return edit('seated', transaction);
          },
          { timeout: 30_000 },
        );
      expect(await race(unseat, write)).toEqual({ waited: true, written: 0 });
    });
  });

  describe('with relationMode = "prisma"', () => {
    useDatabase('prisma');

    test('updateMany reads first, and so writes a row that was given away', async () => {
      expect(await race(giveAway, () => edit('own'))).toEqual({ waited: true, written: 1 });
    });

    test('deleteMany keeps a row that was given away, but deletes what cascades from it', async () => {
      await prisma.note.create({ data: { docId: id } });
      expect(await race(giveAway, () => remove('own'))).toEqual({ waited: true, written: 0 });
      expect(await prisma.note.count()).toBe(0);
    });

    test('locking the row first makes it hold', async () => {
      const write = () =>
        prisma.$transaction(
          async (transaction: Json) => {
            await transaction.$queryRaw`SELECT 1 FROM doc WHERE id = ${id} FOR UPDATE`;
            return edit('own', transaction);
          },
          { timeout: 30_000 },
        );
      expect(await race(giveAway, write)).toEqual({ waited: true, written: 0 });
    });
  });
});
