// Many rows through `redact` and through GraphQL, each timed once. The tests run this too.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { GraphQLSchemaHost } from '@nestjs/graphql';
import { execute, parse } from 'graphql';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  currentUser,
} from 'nestjs-absinthe-permission';
import { appModule, CALLER_ID, newContext } from './nest.js';

const typeDefs = `
  type Row { id: Int title: String state: String ownerId: Int cost: Int next: Row }
  type Query { rows: [Row!]! }`;
const rules = {
  Row: { actions: { read: [{ ownerId: currentUser('id') }, { state: 'open' }] } },
  'Row.cost': { postOpPolicies: [{ state: 'open', requiredPermission: 'p' }] },
};
// The user comes late, which must cost one wait and not one for each row.
const options = { rules, currentUser: async () => newContext().user };
const app = await NestFactory.createApplicationContext(
  appModule([], [AbsinthePermissionModule.forRoot(options)], {
    autoSchemaFile: undefined,
    typeDefs,
  }),
  { logger: ['error'] },
);
const { schema } = app.get(GraphQLSchemaHost);
const service = app.get(AbsinthePermissionService);

interface Row {
  next?: Row | null;
}

const rowsOf = (length: number): Row[] =>
  Array.from({ length }, (_, id) => ({
    id,
    title: `Row ${id}`,
    state: id % 2 ? 'open' : 'closed',
    ownerId: CALLER_ID,
    cost: id,
    next: null,
  }));

/** Each gives the number of rows that came through. */
const ways: Record<string, (rows: Row[]) => Promise<number>> = {
  async 'GraphQL, with two rules'(rows) {
    const document = parse('{ rows { id title state ownerId cost next { id } } }');
    const request = { schema, document, rootValue: { rows }, contextValue: {} };
    const { data, errors } = await execute(request);
    if (errors) throw errors[0];
    return (data?.rows as Row[]).length;
  },
  async '`redact`, with two rules'(rows) {
    return (await service.redact({}, 'Row', rows)).length;
  },
  async '`redact`, as one chain'(rows) {
    rows.forEach((row, index) => (row.next = rows[index + 1]));
    let count = 0;
    let row: Row | null | undefined = await service.redact({}, 'Row', rows[0]);
    for (; row; row = row.next) count++;
    return count;
  },
};

const results = [];
for (const [way, show] of Object.entries(ways)) {
  for (const size of [10_000, 100_000]) {
    const rows = rowsOf(size);
    const started = performance.now();
    const count = await show(rows);
    const time = `${(performance.now() - started).toFixed(0)} ms`;
    if (count !== size) throw new Error(`${way} gave ${count} of ${size} rows.`);
    results.push([`${size.toLocaleString('en')} rows by ${way}`, 'Answered', time]);
  }
}
console.log(JSON.stringify(results));
