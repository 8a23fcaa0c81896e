// Time and heap over 100,000 operations and 100,000 events, each with a look-up. Needs --expose-gc.
import { Field, Int, ObjectType, Query, Resolver, Subscription } from '@nestjs/graphql';
import { parse, subscribe } from 'graphql';
import {
  AbsinthePermissionModule,
  currentUser,
  PostOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import type { Step } from './measure.js';
import { executing, newContext, schemaOf } from './nest.js';

const TOTAL = 100_000;
let lastId = 0;

@RequirePermission('can_view_tickets')
@PostOpPolicy({
  remoteContext: {
    config: { fetcherKey: 'owners', remoteKey: 'id', inputKey: 'id' },
    fields: { ownerId: { neq: currentUser('id') } },
  },
  requiredPermission: 'see',
})
@ObjectType()
class Ticket {
  @Field(() => Int) id!: number;
}

@Resolver()
class Tickets {
  @Query(() => Ticket, { nullable: true }) ticket() {
    return { id: ++lastId };
  }
  @Subscription(() => Ticket)
  async *changed() {
    for (let count = 0; count < TOTAL; count++) yield { changed: { id: ++lastId } };
  }
}

async function measure(name: string, step: Step) {
  const tenths = [];
  for (let tenth = 0; tenth < 10; tenth++) {
    const started = performance.now();
    let data;
    for (let count = 0; count < TOTAL / 10; count++) data = await step();
    const time = performance.now() - started;
    if (!JSON.stringify(data).includes(`"id":${lastId}`))
      throw new Error(`${name}: the last row was not delivered.`);
    globalThis.gc!();
    tenths.push(
      `${time.toFixed(0)} ms, ${(process.memoryUsage().heapUsed / 2 ** 20).toFixed(1)} MiB`,
    );
  }
  return [name, tenths[1], tenths[9]];
}

const schema = await schemaOf(
  [Tickets],
  [AbsinthePermissionModule.forRoot({ fetchers: { owners: () => ({ ownerId: 1 }) } })],
);
const operationsRow = await measure('100,000 operations', executing(schema, '{ ticket { id } }'));
const events = (await subscribe({
  schema,
  document: parse('subscription { changed { id } }'),
  contextValue: newContext(),
})) as AsyncGenerator;
const eventsRow = await measure(
  'A subscription of 100,000 events',
  async () => (await events.next()).value.data,
);
console.log(JSON.stringify([operationsRow, eventsRow]));
