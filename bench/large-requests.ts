// Requests that repeat or nest a value, each timed once. The tests run this too, for the outcomes.
import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { execute, parse } from 'graphql';
import { AbsinthePermissionModule, arg, currentUser } from 'nestjs-absinthe-permission';
import { CALLER_ID, newContext, schemaOf } from './nest.js';

const typeDefs = `
  scalar JSON
  input Item { id: Int }
  input Tree { secret: Int children: [Tree!] }
  input Move { id: Int! parentId: Int }
  input Draft { ownerId: Int }
  type Doc { id: Int }
  type Folder { id: Int parent: Folder }
  type Query {
    keys(ids: [Int!]!, tag: Int): Int
    items(items: [Item!]!): Int
    among(ids: [Int!]!, tag: Int): Int
    tree(tree: Tree): Int
    json(id: Int!, data: JSON): Int
    chain(length: Int!): [Folder]
    move(items: [Move!]!): Int
    create(items: [Draft!]!): Int
  }`;
const needed = { requiredPermission: 'p' };
const rules = {
  Doc: { actions: { edit: [{ ownerId: currentUser('id') }] } },
  Folder: { actions: { read: [{ ownerId: currentUser('id') }, { parent: { $may: 'read' } }] } },
  'Query.move': {
    requireAction: { action: 'Folder#read', inputKey: 'items.id', changes: 'items' },
  },
  'Query.create': { requireAction: { action: 'Doc#edit', creates: 'items' } },
  'Item.id': { requireAction: 'Doc#edit' },
  'Tree.secret': needed,
  'Query.keys': {
    requireAction: { action: 'Doc#edit', inputKey: 'ids' },
    preOpPolicies: [{ tag: -1, ...needed }],
  },
  'Query.among': {
    requireAction: { action: 'Doc#edit', inputKey: 'tag' },
    preOpPolicies: [{ tag: { in: arg('ids') }, ...needed }],
  },
  'Query.json': { requireAction: 'Doc#edit' },
};
/** One chain, whose top the caller owns. */
const folder = (id: number) => ({ id, ownerId: id ? 0 : CALLER_ID, parentId: id ? id - 1 : null });
const withParent = (id: number) => ({ ...folder(id), parent: id ? folder(id - 1) : null });
const fetchers = {
  Doc: ({ value }: { value: unknown }) => ({ id: value, ownerId: CALLER_ID }),
  Folder: {
    fetchMany: ({ values }: { values: unknown[] }) => (values as number[]).map(withParent),
  },
};
const chain = (_: unknown, { length }: { length: number }) => times(length, folder);
const schema = await schemaOf([], [AbsinthePermissionModule.forRoot({ rules, fetchers })], {
  autoSchemaFile: undefined,
  typeDefs,
  resolvers: { Query: { chain } },
});
Logger.overrideLogger(false);

const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, index) => make(index));
const aliases = (count: number, field: (index: number) => string) =>
  times(count, (index) => `a${index}: ${field(index)}`).join(' ');
const nested = (depth: number, core: object, wrap: (inner: object) => object) =>
  times(depth, () => 0).reduce(wrap, core);

const ofKeys = (count: number, field: (index: number) => string, v: number[]) =>
  [`query($v: [Int!]!) { ${aliases(count, field)} }`, v] as const;
const ofTree = (depth: number) =>
  [
    'query($v: Tree) { tree(tree: $v) }',
    nested(depth, { children: times(20_000, () => ({})) }, (inner) => ({ children: [inner] })),
  ] as const;
const same = () => 'keys(ids: $v)';
const equalKeys = (count: number) => times(count, () => 1);
const distinctKeys = (count: number) => times(count, (index) => index + 1000);

const ofChain = (v: number) => ['query($v: Int!) { chain(length: $v) { id } }', v] as const;
const ofMoves = (count: number) =>
  [
    'query($v: [Move!]!) { move(items: $v) }',
    times(count, (index) => ({ id: index + 2, parentId: index })),
  ] as const;
const ofDrafts = (count: number) =>
  ['query($v: [Draft!]!) { create(items: $v) }', times(count, () => ({}))] as const;

const requests: Record<string, readonly [query: string, v: unknown]> = {
  '1,000 distinct keys': ofKeys(1, same, distinctKeys(1000)),
  '10,000 distinct keys': ofKeys(1, same, distinctKeys(10_000)),
  '10 aliases of 2,000 equal keys': ofKeys(10, same, equalKeys(2000)),
  '100 aliases of 2,000 equal keys': ofKeys(100, same, equalKeys(2000)),
  '400 aliases of 4,000 equal keys': ofKeys(400, same, equalKeys(4000)),
  '400 differing aliases of 4,000 distinct keys': ofKeys(
    400,
    (index) => `keys(ids: $v, tag: ${index})`,
    distinctKeys(4000),
  ),
  '400 differing aliases of 4,000 members of `in`': ofKeys(
    400,
    (index) => `among(ids: $v, tag: ${index})`,
    distinctKeys(4000),
  ),
  '400 differing aliases of 20,000 objects in JSON': [
    `query($v: JSON) { ${aliases(400, (index) => `json(id: ${index}, data: $v)`)} }`,
    times(20_000, () => ({})),
  ],
  '400 aliases of 4,000 inputs with an action': [
    `query($v: [Item!]!) { ${aliases(400, () => 'items(items: $v)')} }`,
    times(4000, () => ({ id: 1 })),
  ],
  '20,000 inputs, 50 levels deep': ofTree(50),
  '20,000 inputs, 500 levels deep': ofTree(500),
  'Each folder of a chain of 500': ofChain(500),
  'Each folder of a chain of 5,000': ofChain(5000),
  'Moves of 500 folders in a chain': ofMoves(500),
  'Moves of 5,000 folders in a chain': ofMoves(5000),
  '3,300 empty new records': ofDrafts(3300),
  '33,000 empty new records': ofDrafts(33_000),
  'JSON that is 30,000 levels deep': [
    'query($v: JSON) { json(id: 1, data: $v) }',
    nested(30_000, {}, (inner) => ({ inner })),
  ],
};

const rows = [];
for (const [title, [query, v]] of Object.entries(requests)) {
  const request = { schema, document: parse(query), variableValues: { v } };
  const started = performance.now();
  const { errors = [] } = await execute({ ...request, contextValue: newContext() });
  const time = `${(performance.now() - started).toFixed(0)} ms`;
  const unexpected = errors.find(({ extensions }) => extensions.code !== 'FORBIDDEN');
  if (unexpected) throw unexpected;
  rows.push([title, errors.length > 0 ? 'Refused' : 'Answered', time]);
}
console.log(JSON.stringify(rows));
