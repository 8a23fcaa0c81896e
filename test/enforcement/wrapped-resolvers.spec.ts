import { describe, expect, test } from '@jest/globals';
import { ApolloFederationDriver } from '@nestjs/apollo';
import {
  Directive,
  Field,
  GraphQLSchemaHost,
  Int,
  ObjectType,
  Query,
  ResolveReference,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { defaultFieldResolver, isObjectType } from 'graphql';
import type { GraphQLFieldResolver, GraphQLObjectType } from 'graphql';
import { PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import type { IncomingMessage } from 'node:http';
import { Accounts, answers, ENFORCED, EVERYTHING } from '../support/apps/accounts.js';
import { start, type App, type Setup } from '../support/app.js';
import { until, user } from '../support/client.js';

const notes = [1, 2].map((id) => ({ id, secret: id === 2 }));

@PostOpPolicy({ secret: true, requiredPermission: 'secrets' })
@Directive('@key(fields: "id")')
@ObjectType()
class Note {
  @Field(() => Int) id!: number;
  @Field() secret!: boolean;
}
@ObjectType()
class NoteEdge {
  @Field() cursor!: string;
  @Field(() => Note) node!: Note;
}
@Resolver(() => Note)
class Notes {
  @Query(() => [NoteEdge]) edges() {
    return notes.map((node) => ({ cursor: `c${node.id}`, node }));
  }
}
@Resolver(() => Note)
class NoteReferences {
  @ResolveReference() reference({ id }: Note) {
    return notes[id - 1];
  }
}
@Resolver()
class NoteEvents {
  @RequirePermission('see') @Subscription(() => Note) async *noted() {
    for (const noted of notes) yield { noted };
  }
}

type Resolve = GraphQLFieldResolver<unknown, unknown>;
const schemaOf = ({ app }: App) => app.get(GraphQLSchemaHost).schema;

type Put = (field: object, key: string, resolve: Resolve) => void;
const define: Put = (field, key, value) =>
  Object.defineProperty(field, key, { value, configurable: true, writable: true });

describe.each<[string, (inner: Resolve) => Resolve, Put?]>([
  [
    'from a defined property',
    (inner) =>
      (...call) =>
        inner(...call),
    define,
  ],
  ['at once', (inner) => (parent, args, context, info) => inner(parent, args, context, info)],
  [
    'later, with a copy of info',
    (inner) => async (parent, args, context, info) =>
      inner(await parent, args, context, { ...info }),
  ],
])(
  'tracing that calls the old resolver %s changes no answer and no decision',
  (_, wrap, put = Reflect.set) => {
    /** Asks before and after every resolver is wrapped, and gives the answer. */
    async function askTraced<T>(setup: Setup, ask: (app: App) => Promise<T>) {
      const decisions: string[] = [];
      const app = await start({
        ...setup,
        options: { onDecision: ({ coordinate }) => void decisions.push(coordinate) },
      });
      const plain = [await ask(app), decisions.splice(0).sort()];

      let spans = 0;
      const trace = (inner = defaultFieldResolver): Resolve =>
        wrap((...call) => (spans++, inner(...call)));
      for (const type of Object.values(schemaOf(app).getTypeMap()).filter(isObjectType)) {
        for (const field of type.name.startsWith('__') ? [] : Object.values(type.getFields())) {
          put(field, 'resolve', trace(field.resolve));
          if (field.subscribe) put(field, 'subscribe', trace(field.subscribe));
        }
      }
      const answer = await ask(app);
      expect([answer, decisions.sort()]).toEqual(plain);
      expect(spans * decisions.length).toBeGreaterThan(0);
      return answer;
    }

    test('of handlers and properties', async () => {
      expect(await askTraced({ providers: [Accounts] }, answers)).toEqual(ENFORCED);
    });

    test('of edges', async () => {
      const ask = async (app: App) =>
        (await app.ask('{ edges { cursor node { id } } }', user(1))).data;
      expect(await askTraced({ providers: [Notes] }, ask)).toEqual({
        edges: [{ cursor: 'c1', node: { id: 1 } }],
      });
    });

    test('of a subscription', async () => {
      const ask = async (app: App) => {
        const stream = app.subscribe('subscription { noted { id } }', user(1, 'see'));
        await until(() => stream.ended);
        await stream.close();
        return stream.replies.map(({ data }) => data);
      };
      const graphql = { subscriptions: { 'graphql-ws': true } };
      expect(await askTraced({ providers: [Notes, NoteEvents], graphql }, ask)).toEqual([
        { noted: { id: 1 } },
      ]);
    });

    test('of _entities', async () => {
      const representations = notes.map(({ id }) => `{ __typename: "Note", id: ${id} }`).join();
      const query = `{ _entities(representations: [${representations}]) { ... on Note { id } } }`;
      const ask = async (app: App) => (await app.ask(query, user(1))).data;
      const graphql = { driver: ApolloFederationDriver, autoSchemaFile: { federation: 2 } };
      expect(await askTraced({ providers: [Notes, NoteReferences], graphql }, ask)).toEqual({
        _entities: [{ id: 1 }, null],
      });
    });
  },
);

test('a resolver or a field that is put in place of ours stands behind the rule', async () => {
  const judged: string[] = [];
  const app = await start({
    providers: [Accounts],
    options: { onDecision: ({ coordinate }) => void judged.push(coordinate) },
  });
  const fieldsOf = (name: string) => (schemaOf(app).getType(name) as GraphQLObjectType).getFields();
  fieldsOf('Account').email!.resolve = () => 'a@x';
  fieldsOf('Query').total!.resolve = () => 7;
  fieldsOf('Query').vault = { ...fieldsOf('Query').vault!, resolve: () => ({ gold: 9 }) };
  await app.ask(EVERYTHING, user(2, 'see'));
  expect(judged.sort()).toEqual(['Account.email', 'Query.total', 'Query.vault']);
  expect((await app.ask(EVERYTHING, user(2))).data).toEqual(ENFORCED[0]);
});

test.each<[string, (value: Resolve) => PropertyDescriptor]>([
  ['a value', (value) => ({ value })],
  ['a getter', (value) => ({ get: () => value })],
  ['a value that cannot be changed', (value) => ({ value, configurable: false, writable: false })],
])('a resolver that is defined as %s stands behind the rule', async (_, descriptorOf) => {
  // No guard runs for a resolver that is not Nest's, so the caller is read from the request.
  const currentUser = ({ req }: { req: IncomingMessage }) =>
    JSON.parse(String(req.headers['x-user']));
  const app = await start({ providers: [Accounts], options: { currentUser } });
  const fieldsOf = (name: string) => (schemaOf(app).getType(name) as GraphQLObjectType).getFields();
  for (const total of [8, 9]) {
    const email = `${total}@x`;
    Object.defineProperty(
      fieldsOf('Account').email,
      'resolve',
      descriptorOf(() => email),
    );
    Object.defineProperty(
      fieldsOf('Query').total,
      'resolve',
      descriptorOf(() => total),
    );
    const [refused, codes, allowed] = await answers(app);
    expect([refused, codes]).toEqual(ENFORCED.slice(0, 2));
    expect(allowed).toMatchObject({ account: { email }, total });
  }
});
