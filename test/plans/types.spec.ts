import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import type { Type } from '@nestjs/common';
import {
  Args,
  createUnionType,
  Field,
  Int,
  InterfaceType,
  Mutation,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { currentUser, PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { user } from '../support/client.js';

@InterfaceType({ resolveType: async (value) => value.kind })
abstract class Node {
  @Field(() => Int) id!: number;
}

@PostOpPolicy({ ownerId: { neq: currentUser('id') }, requiredPermission: 'others' })
@InterfaceType({ resolveType: (value) => value.kind })
abstract class Owned {
  @Field(() => Int) ownerId!: number;
}

@ObjectType({ implements: () => [Node, Owned] })
class Doc {}
@RequirePermission('money')
@ObjectType({ implements: () => [Node] })
class Invoice {}
@ObjectType({ implements: () => [Node] })
class Tag {}
@PostOpPolicy({ inputContext: { raw: true }, requiredPermission: 'raw' })
@ObjectType()
class Report {
  @Field(() => Int) id!: number;
}

const Result = createUnionType({
  name: 'Result',
  types: () => [Doc, Invoice, Tag],
  resolveType: (value) => value.kind,
});

function Connection(node: Type) {
  @ObjectType(`${node.name}Edge`)
  class Edge {
    @Field() cursor!: string;
    @Field(() => node) node!: object;
  }
  @ObjectType(`${node.name}Connection`)
  class Page {
    @Field(() => [Edge]) edges!: Edge[];
    @Field(() => [node]) nodes!: object[];
  }
  return Page;
}
const [DocConnection, InvoiceConnection] = [Connection(Doc), Connection(Invoice)];

@ObjectType()
class LazyEdge {
  @Field() cursor!: string;
}
@ObjectType()
class Payload {
  @Field(() => Doc, { nullable: true }) doc?: object;
  @Field(() => Doc) required!: object;
  @Field(() => Invoice, { nullable: true }) invoice?: object;
}

const rows = [
  { kind: 'Doc', id: 1, ownerId: 1 },
  { kind: 'Doc', id: 2, ownerId: 2 },
  { kind: 'Invoice', id: 3 },
  { kind: 'Tag', id: 4 },
];
const docs = rows.slice(0, 2);
const page = (nodes: typeof rows) => ({
  nodes,
  edges: nodes.map((node) => ({ cursor: `c${node.id}`, node })),
});
let runs = 0;

@Resolver(() => LazyEdge)
class Everything {
  @Query(() => [Doc]) docs() {
    return docs;
  }
  @Query(() => [Owned]) owned() {
    return docs;
  }
  @Query(() => [Invoice]) invoices() {
    return (runs++, []);
  }
  @Query(() => [Result], { nullable: 'items' }) search() {
    return rows;
  }
  @Query(() => [Result], { nullable: true }) untyped() {
    return [{ id: 2, ownerId: 2 }];
  }
  @Query(() => Node, { nullable: true }) lookup(@Args('id') id: number) {
    return rows[id - 1];
  }
  @Query(() => DocConnection) docPage() {
    return page(docs);
  }
  @Query(() => InvoiceConnection) invoicePage() {
    return page([rows[2]!]);
  }
  @Query(() => [LazyEdge]) lazy() {
    return page(docs).edges.map(({ cursor }) => ({ cursor }));
  }
  @ResolveField(() => Doc) async node(@Parent() { cursor }: LazyEdge) {
    return rows[+cursor[1]! - 1];
  }
  @Query(() => Report, { nullable: true }) report(@Args('raw') _raw: boolean) {
    return { id: 1 };
  }
  @Query(() => Report, { nullable: true }) latest() {
    return { id: 1 };
  }
  @Mutation(() => Payload, { nullable: true }) save() {
    return { doc: rows[1], required: rows[1], invoice: rows[2] };
  }
}

let app: App;
beforeAll(async () => {
  app = await start({ providers: [Everything] });
});
beforeEach(() => void (runs = 0));
const refused = ['FORBIDDEN'];

test.each([
  ['directly', '{ docs { id } }', { docs: [{ id: 1 }] }, []],
  ['with only __typename', '{ docs { __typename } }', { docs: [{ __typename: 'Doc' }] }, []],
  ['through the interface that has it', '{ owned { ownerId } }', { owned: [{ ownerId: 1 }] }, []],
  [
    'through a union',
    '{ search { __typename } }',
    { search: [{ __typename: 'Doc' }, null, { __typename: 'Tag' }] },
    refused,
  ],
  [
    'through node(id)',
    '{ a: lookup(id: 1) { id } b: lookup(id: 2) { __typename } c: lookup(id: 3) { __typename } }',
    { a: { id: 1 }, b: null, c: null },
    refused,
  ],
  [
    'in a payload',
    'mutation { save { doc { id } invoice { __typename } } }',
    { save: { doc: null, invoice: null } },
    refused,
  ],
  ['in a non-null field', 'mutation { save { required { id } } }', { save: null }, refused],
  [
    'in a connection',
    '{ docPage { edges { cursor node { id } } nodes { id } } }',
    { docPage: { edges: [{ cursor: 'c1', node: { id: 1 } }], nodes: [{ id: 1 }] } },
    [],
  ],
  [
    'for cursors alone',
    '{ docPage { edges { cursor } } }',
    { docPage: { edges: [{ cursor: 'c1' }] } },
    [],
  ],
  [
    'for the cursors of a type that needs a permission',
    '{ invoicePage { edges { cursor } } }',
    null,
    refused,
  ],
  ['where the node has a resolver', '{ lazy { cursor } }', { lazy: [{ cursor: 'c1' }] }, []],
  [
    'on an argument that only some fields have',
    '{ a: report(raw: true) { id } b: report(raw: false) { id } latest { id } }',
    { a: null, b: { id: 1 }, latest: { id: 1 } },
    [],
  ],
])("a type's rule holds %s", async (_, query, data, codes) => {
  const reply = await app.ask(query, user(1));
  expect([reply.data, reply.codes]).toEqual([data, codes]);
  const privileged = await app.ask(query, user(1, 'others', 'money', 'raw'));
  expect(privileged.codes).toEqual([]);
  expect(privileged.data).not.toEqual(data);
});

test('a field declared with a protected type is refused before it runs', async () => {
  expect([(await app.ask('{ invoices { __typename } }', user(1))).codes, runs]).toEqual([
    refused,
    0,
  ]);
});

test('a value whose type cannot be told is withheld', async () => {
  const { data, codes } = await app.ask('{ untyped { __typename } }', user(1));
  expect([data, codes]).toEqual([{ untyped: null }, ['INTERNAL_SERVER_ERROR']]);
});
