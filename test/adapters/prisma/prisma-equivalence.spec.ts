import { describe } from '@jest/globals';
import type { RowFilter } from 'nestjs-absinthe-permission';
import { prismaInclude, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import type { Json } from '../../support/model.js';
import { openPrisma, PROVIDERS, type Provider } from '../../support/prisma.js';
import { testSqlEquivalence, type FilledDatabase } from '../../support/sql-equivalence.js';
import { tables } from '../../support/sql-tables.js';

async function fill(provider: Provider): Promise<FilledDatabase> {
  const { prisma, close } = await openPrisma(provider);
  const idOf = (link: Json) => link?.id ?? null;
  await prisma.label.createMany({ data: tables.labels.map(({ id }) => ({ id })) });
  for (const { boss, skills, ...person } of tables.people) {
    await prisma.person.create({
      data: { ...person, bossId: idOf(boss), skills: { connect: skills } },
    });
  }
  for (const { size: _size, owner, label, members, labels, ...row } of tables.rows as Json[]) {
    const data = {
      ...row,
      big: row.big && BigInt(row.big),
      level: ['LOW', 'HIGH'][row.level] ?? null,
      day: row.day && new Date(row.day),
      ownerId: idOf(owner),
      labelId: idOf(label),
      members: { connect: members },
      labels: { connect: labels },
    };
    await prisma.row.create({ data });
  }
  await prisma.remark.createMany({
    data: tables.remarks.map(({ author, row, ...remark }) => ({
      ...remark,
      authorId: idOf(author),
      rowId: row.id,
    })),
  });

  const person = { include: { boss: true, skills: true } };
  const remarks = { include: { author: true } };
  const find = (args: object) => prisma.row.findMany({ ...args, orderBy: { id: 'asc' } });
  const exactText = provider === 'mysql' ? ['Row.text', 'Row.uuid'] : [];
  const where = (filter: RowFilter) => ({
    AND: [{ id: { gte: 0 } }, prismaWhere(prisma.row, filter, { exactText })],
  });
  return {
    everything: await find({
      include: { owner: person, label: true, members: person, labels: true, remarks },
    }),
    idsFor: async (filter) => (await find({ where: where(filter) })).map(idOf),
    rowsFor: (filter) => find({ where: where(filter), include: prismaInclude(prisma.row, filter) }),
    // Only PostgreSQL has a type for UUIDs.
    mayRefuse: new RegExp(`the path "(text${provider === 'postgresql' ? '' : '|uuid'})" is text`),
    close,
  };
}

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  testSqlEquivalence(() => fill(provider), ['size.width']);
});
