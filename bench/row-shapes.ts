// The forms that an app's rows and ids come in.
export type Shape = 'TypeORM entities' | 'string ids' | 'UUIDs';

/** The id of a number. UUIDs differ only at their end, which is the most work to compare. */
export function idOf(number: number, shape: Shape | undefined) {
  if (shape === 'string ids') return `user_${number}`;
  // Through JSON, so that it is a string of its own, as one from a database or a token is.
  const uuid = `a0eebc99-9c0b-4ef8-bb6d-${String(number).padStart(12, '0')}`;
  return shape === 'UUIDs' ? (JSON.parse(JSON.stringify(uuid)) as string) : number;
}

/** Saves tickets with their assignees and members, and gives them as TypeORM loads them. */
export async function asEntities<
  Ticket extends { id: number; assignee: { id: unknown }; members?: object[] },
>(tickets: Ticket[]) {
  const { DataSource, EntitySchema } = await import('typeorm');
  const TYPES = { number: 'int', string: 'text', boolean: 'boolean' } as const;
  const schemaOf = (target: new () => object, sample: object, relations = {}) => {
    const scalars = Object.entries(sample).filter(([, value]) => typeof value !== 'object');
    const columns = scalars.map(([name, value]) => [
      name,
      { type: TYPES[typeof value as keyof typeof TYPES], primary: name === 'id' },
    ]);
    return new EntitySchema({
      name: target.name,
      target,
      columns: Object.fromEntries(columns),
      relations,
    });
  };
  class Assignee {}
  class Member {}
  class Row {}
  const members = tickets.flatMap(({ id, members = [] }) =>
    members.map((each) => ({ ...each, ticket: { id } })),
  );
  const source = await new DataSource({
    type: 'sqljs',
    synchronize: true,
    entities: [
      schemaOf(Assignee, tickets[0]!.assignee),
      schemaOf(Member, { id: 0, userId: 0 }, { ticket: { type: 'many-to-one', target: 'Row' } }),
      schemaOf(Row, tickets[0]!, {
        assignee: { type: 'many-to-one', target: 'Assignee' },
        members: { type: 'one-to-many', target: 'Member', inverseSide: 'ticket' },
      }),
    ],
  }).initialize();
  await source.manager.insert(Assignee, [
    ...new Map(tickets.map(({ assignee }) => [assignee.id, assignee])).values(),
  ]);
  await source.manager.insert(Row, tickets);
  await source.manager.insert(
    Member,
    members.map((each, id) => ({ ...each, id })),
  );
  const relations = { assignee: true, members: members.length > 0 };
  return (await source.manager.find(Row, { relations, order: { id: 'ASC' } })) as Ticket[];
}
