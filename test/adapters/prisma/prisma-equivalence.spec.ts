import { describe } from '@jest/globals';
import type { RowFilter } from 'nestjs-absinthe-permission';
import { prismaInclude, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import type { Json } from '../../support/model.js';
import { fillPrisma } from '../../support/stores/prisma-tables.js';
import { openPrisma, PROVIDERS, type Provider } from '../../support/prisma.js';
import { testSqlEquivalence, type FilledDatabase } from '../../support/stores/sql-equivalence.js';

async function fill(provider: Provider): Promise<FilledDatabase> {
  const { prisma, close } = await openPrisma(provider);
  await fillPrisma(prisma);

  const person = { include: { boss: true, skills: true } };
  const remarks = { include: { author: true } };
  const find = (args: object) => prisma.row.findMany({ ...args, orderBy: { id: 'asc' } });
  const exactText = /mysql|mariadb/.test(provider) ? ['Row.text', 'Row.uuid'] : [];
  const where = (filter: RowFilter) => ({
    AND: [{ id: { gte: 0 } }, prismaWhere(prisma.row, filter, { exactText })],
  });
  return {
    everything: await find({
      include: { owner: person, label: true, members: person, labels: true, remarks },
    }),
    idsFor: async (filter) => (await find({ where: where(filter) })).map(({ id }: Json) => id),
    rowsFor: (filter) => find({ where: where(filter), include: prismaInclude(prisma.row, filter) }),
    // Only PostgreSQL has a type for UUIDs.
    mayRefuse: new RegExp(`the path "(text${provider === 'postgresql' ? '' : '|uuid'})" is text`),
    close,
  };
}

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  testSqlEquivalence(() => fill(provider), ['size.width']);
});
