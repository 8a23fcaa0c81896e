// Other ways to hide the assignee's email unless it is the caller's own.
import { AbilityBuilder, createMongoAbility, type MongoAbility } from '@casl/ability';
import { UseInterceptors, type CallHandler, type ExecutionContext } from '@nestjs/common';
import { Parent, ResolveField, Resolver } from '@nestjs/graphql';
import SchemaBuilder from '@pothos/core';
import ScopeAuthPlugin from '@pothos/plugin-scope-auth';
import type { GraphQLFieldResolver, GraphQLObjectType } from 'graphql';
import { applyMiddleware } from 'graphql-middleware';
import { rule, shield } from 'graphql-shield';
import { map } from 'rxjs';
import type { Contender } from './measure.js';
import { schemaOf, type AppContext } from './nest.js';
import {
  mayRead,
  PROTECTED,
  querying,
  queryingUnprotected,
  ticketClasses,
  ticketsOf,
  type Person,
  type Row,
  type Scenario,
} from './tickets.js';

type Peer = (scenario: Scenario) => Contender;

/** Straight on the schema, which is the cheapest place: a `@ResolveField` costs more. */
const resolving =
  (
    resolverOf: (
      field: keyof Person,
    ) => GraphQLFieldResolver<Person, AppContext & { ability?: MongoAbility }>,
  ): Peer =>
  (scenario) =>
  async () => {
    const schema = await schemaOf((await ticketClasses(scenario)).resolvers);
    const fields = (schema.getType('User') as GraphQLObjectType).getFields();
    for (const name of PROTECTED) fields[name]!.resolve = resolverOf(name);
    return querying(schema, scenario);
  };

export const handWrittenIf = resolving(
  (field) => (person, _, context) => (mayRead(person, context) ? person[field] : null),
);

export const casl = resolving(
  (field) => (person, _, context) =>
    (context.ability ??= abilityOf(context)).can('read', person, field) ? person[field] : null,
);

export const fieldMiddleware: Peer = (scenario) => async () => {
  const { resolvers } = await ticketClasses(scenario, {
    middleware: [async ({ source, context }, next) => (mayRead(source, context) ? next() : null)],
  });
  return querying(await schemaOf(resolvers), scenario);
};

export const interceptor: Peer = (scenario) => async () => {
  const { User, resolvers } = await ticketClasses(scenario);
  const intercept = (host: ExecutionContext, next: CallHandler) =>
    next
      .handle()
      .pipe(map((email) => (mayRead(host.getArgByIndex(0), host.getArgByIndex(2)) ? email : null)));
  @Resolver(() => User)
  class Users {
    @UseInterceptors({ intercept }) @ResolveField() email(@Parent() person: Person) {
      return person.email;
    }
  }
  const schema = await schemaOf([...resolvers, Users], [], {
    fieldResolverEnhancers: ['interceptors'],
  });
  return querying(schema, scenario);
};

export const graphqlShield: Peer = (scenario) => async () => {
  const schema = await schemaOf((await ticketClasses(scenario)).resolvers);
  const isOwn = rule({ cache: 'strict' })(async (person, _, context) => mayRead(person, context));
  // It hides a value by raising an error for it.
  return querying(applyMiddleware(schema, shield({ User: { email: isOwn } })), scenario, {
    mayReportErrors: true,
  });
};

export const pothosScopeAuth: Peer = (scenario) => async () =>
  querying(pothosSchema(ticketsOf(scenario), true), scenario);

export const pothosAlone: Peer = (scenario) => async () =>
  queryingUnprotected(pothosSchema(ticketsOf(scenario), false), scenario);

function abilityOf({ user }: AppContext) {
  const { can, build } = new AbilityBuilder<MongoAbility>(createMongoAbility);
  for (const field of PROTECTED)
    can(
      'read',
      'User',
      field,
      user.permissions.includes(`see_${field}`) ? undefined : { id: user.id },
    );
  return build({ detectSubjectType: () => 'User' });
}

function pothosSchema(tickets: Row[], withAuth: boolean) {
  const builder = new SchemaBuilder<{ Context: AppContext; AuthScopes: { see: boolean } }>({
    plugins: withAuth ? [ScopeAuthPlugin] : [],
    scopeAuth: { authScopes: ({ user }) => ({ see: user.permissions.includes('see_email') }) },
  });
  const user = builder.objectRef<Person & { id: number }>('User').implement({
    fields: (t) => ({
      id: t.exposeInt('id'),
      name: t.exposeString('name'),
      email: t.string({
        authScopes: (person, _, context) => person.id === context.user.id || { see: true },
        unauthorizedResolver: () => null,
        resolve: (person) => person.email,
      }),
    }),
  });
  const ticket = builder.objectRef<Row & { assignee: { id: number } }>('Ticket').implement({
    fields: (t) => ({
      id: t.exposeInt('id'),
      title: t.exposeString('title'),
      state: t.exposeString('state'),
      assignee: t.expose('assignee', { type: user }),
    }),
  });
  builder.queryType({
    fields: (t) => ({ tickets: t.field({ type: [ticket], resolve: () => tickets as never }) }),
  });
  return builder.toSchema();
}
