// The tickets of handles.ts, with Mongoose. Each contender has a database of its own.
import { randomUUID } from 'node:crypto';
import { AbilityBuilder, createMongoAbility } from '@casl/ability';
import { accessibleBy } from '@casl/mongoose';
import { createConnection, Schema } from 'mongoose';
import { guardedModel, mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { MEMBERS, PAGE, PROJECTS, TICKETS, type Access, type TicketStore } from './handles.js';

export async function openStore(access: Access): Promise<TicketStore> {
  const options = { dbName: `bench_${randomUUID()}` };
  const connection = await createConnection(process.env.TEST_MONGODB_URL!, options).asPromise();
  const projects = connection.model(
    'Project',
    new Schema({ _id: Number, members: [{ _id: false, userId: Number }] }),
  );
  const tickets = connection.model(
    'Ticket',
    new Schema({
      _id: Number,
      title: String,
      ownerId: Number,
      project: { type: Number, ref: 'Project' },
    }),
  );
  await projects.insertMany(
    PROJECTS.map(({ id }) => ({
      _id: id,
      members: MEMBERS.filter((each) => each.projectId === id),
    })),
  );
  await tickets.collection.insertMany(
    TICKETS.map(({ id, projectId, ...rest }) => ({
      ...rest,
      _id: id,
      project: projectId,
    })) as never,
  );

  /** MongoDB has no join in a filter, so the caller's projects are listed first. */
  async function whereFor(userId: number, action: 'read' | 'update'): Promise<object> {
    if (access === 'handle') return {};
    const conditions: object[] = [{ ownerId: userId }];
    if (action === 'read')
      conditions.push({
        project: { $in: await projects.distinct('_id', { 'members.userId': userId }) },
      });
    if (access === 'by hand') return { $or: conditions };
    const { can, build } = new AbilityBuilder(createMongoAbility);
    for (const condition of conditions) can(action, 'Ticket', condition as never);
    return accessibleBy(build(), action).ofType('Ticket');
  }
  return {
    fetchers: mongooseFetchers(connection),
    fetcherKey: 'Ticket',
    async page(handle, userId) {
      const model = access === 'handle' ? guardedModel(tickets, handle) : tickets;
      const where = await whereFor(userId, 'read');
      const rows = await model.find(where).sort('_id').limit(PAGE);
      return { rows, totalCount: await model.countDocuments(where) };
    },
    async rename(handle, userId, _id) {
      const model = access === 'handle' ? guardedModel(tickets, handle) : tickets;
      const where = { ...(await whereFor(userId, 'update')), _id };
      return (await model.updateOne(where, { title: `Ticket ${_id}` })).matchedCount;
    },
  };
}
