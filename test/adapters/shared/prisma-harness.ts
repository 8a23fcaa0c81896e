import type { RowFilter } from 'nestjs-absinthe-permission';
import { prismaFetchers, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { openPrisma, usesMySqlProvider, type Provider } from '../../support/prisma.js';
import { PEOPLE, REMARKS, ROWS } from './data.js';
import { idsOf, type Harness } from './harness.js';

/** No case reads this column, so an update can leave its mark there. */
const CHANGED = { labelId: 1 };

/** The Prisma adapter on a new database. */
export async function openPrismaHarness(provider: Provider): Promise<Harness> {
  const { prisma, close } = await openPrisma(provider);
  const options = { exactText: usesMySqlProvider(provider) ? ['Row.text', 'Row.uuid'] : [] };
  const where = (filter: RowFilter) => prismaWhere(prisma.row, filter, options);
  const data = ROWS.map((row) => ({
    ...row,
    big: row.big && BigInt(row.big),
    day: row.day && new Date(row.day),
  }));
  await prisma.person.createMany({ data: PEOPLE });
  // The tables have no foreign keys, so these outlive their rows.
  await prisma.remark.createMany({ data: REMARKS });
  return {
    async reset() {
      await prisma.row.deleteMany();
      await prisma.row.createMany({ data });
    },
    read: async (filter) => idsOf(await prisma.row.findMany({ where: where(filter) })),
    async update(filter) {
      await prisma.row.updateMany({ where: where(filter), data: CHANGED });
      return idsOf(await prisma.row.findMany({ where: CHANGED }));
    },
    async remove(filter) {
      await prisma.row.deleteMany({ where: where(filter) });
    },
    fetcher: prismaFetchers(prisma, options).Row!,
    close,
  };
}
