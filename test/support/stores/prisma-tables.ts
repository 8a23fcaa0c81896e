import type { Json } from '../model.js';
import { tables } from './sql-tables.js';

// Copied now, as TypeORM's `save` adds its own columns to what it is given.
const rows: Json[] = tables.rows.map((row) => ({ ...row }));

/** Stores `tables` through a client of the shared models. */
export async function fillPrisma(prisma: Json) {
  const idOf = (link: Json) => link?.id ?? null;
  await prisma.label.createMany({ data: tables.labels.map(({ id }) => ({ id })) });
  for (const { boss, skills, ...person } of tables.people) {
    await prisma.person.create({
      data: { ...person, bossId: idOf(boss), skills: { connect: skills } },
    });
  }
  for (const { size: _size, owner, label, members, labels, ...row } of rows) {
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
}
