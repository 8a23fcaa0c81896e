// The in-process workloads: tickets whose assignee's email is hidden unless it is the caller's own.
import { AbilityBuilder, createMongoAbility, type MongoAbility } from '@casl/ability';
import { UseInterceptors, type CallHandler, type ExecutionContext } from '@nestjs/common';
import {
  Context,
  Field,
  Int,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import SchemaBuilder from '@pothos/core';
import ScopeAuthPlugin from '@pothos/plugin-scope-auth';
import type { GraphQLObjectType } from 'graphql';
import { applyMiddleware } from 'graphql-middleware';
import { rule, shield } from 'graphql-shield';
import {
  AbsinthePermissionModule,
  currentUser,
  PostOpPolicy,
  type AbsinthePermissionOptions,
} from 'nestjs-absinthe-permission';
import { map } from 'rxjs';
import { executing, newContext, schemaOf, type Step } from './nest.js';

export interface RowSettings {
  rows: number;
  /** What the rule is on. With `elsewhere`, the query does not select the protected field. */
  rule: 'email' | 'list' | 'elsewhere';
  nothingHidden?: boolean;
}

type AppContext = ReturnType<typeof newContext> & { ability?: MongoAbility };
type Person = { id: number; name: string; email: string };
type Row = { id: number; title: string; state: string; assignee: Person };

const mayRead = (person: Person, { user }: AppContext) =>
  person.id === user.id || user.permissions.includes('see');
const none = () => undefined;
const unexpected = () => {
  throw new Error('A query that touches no rule asked for the caller.');
};

const OURS: Record<string, AbsinthePermissionOptions> = {
  'this library': {},
  'this library, async permissions': { permissions: async (user) => user.permissions },
  'this library, with onDecision': { onDecision: none },
};

export async function rowStep(contender: string, settings: RowSettings): Promise<Step> {
  const tickets = Array.from({ length: settings.rows }, (_, id): Row => {
    const personId = settings.nothingHidden ? 1 : id % 10;
    return {
      id,
      title: `Ticket ${id}`,
      state: 'OPEN',
      assignee: { id: personId, name: `User ${personId}`, email: `${personId}@example.com` },
    };
  });
  const query = `{ tickets { id title state assignee { id name ${settings.rule === 'elsewhere' ? '' : 'email'} } } }`;
  if (contender.startsWith('Pothos'))
    return executing(pothosSchema(tickets, contender === 'Pothos scope-auth'), query);

  const options = OURS[contender];
  const onList = settings.rule === 'list';
  const policyOn = (path: string) =>
    PostOpPolicy({ [path]: { neq: currentUser('id') }, requiredPermission: 'see' });
  const middleware = async (
    { source, context }: { source: Person; context: object },
    next: () => unknown,
  ) => (mayRead(source, context as AppContext) ? next() : null);

  @ObjectType()
  class User {
    @Field(() => Int) id!: number;
    @Field() name!: string;
    @(options && !onList ? policyOn('id') : none)
    @Field({
      nullable: true,
      middleware: contender === 'Nest field middleware' ? [middleware] : [],
    })
    email!: string;
  }
  @ObjectType()
  class Ticket {
    @Field(() => Int) id!: number;
    @Field() title!: string;
    @Field() state!: string;
    @Field() assignee!: User;
  }
  @Resolver()
  class Tickets {
    @(options && onList ? policyOn('assignee.id') : none)
    @Query(() => [Ticket])
    tickets(@Context() context: AppContext) {
      return onList && !options
        ? tickets.filter(({ assignee }) => mayRead(assignee, context))
        : tickets;
    }
  }

  if (options) {
    const callbacks =
      settings.rule === 'elsewhere' ? { currentUser: unexpected, permissions: unexpected } : {};
    return executing(
      await schemaOf([Tickets], [AbsinthePermissionModule.forRoot({ ...options, ...callbacks })]),
      query,
    );
  }
  if (contender === 'Nest interceptor') {
    const intercept = (host: ExecutionContext, next: CallHandler) =>
      next
        .handle()
        .pipe(
          map((email) => (mayRead(host.getArgByIndex(0), host.getArgByIndex(2)) ? email : null)),
        );
    @Resolver(() => User)
    class Users {
      @UseInterceptors({ intercept }) @ResolveField() email(@Parent() person: User) {
        return person.email;
      }
    }
    return executing(
      await schemaOf([Tickets, Users], [], { fieldResolverEnhancers: ['interceptors'] }),
      query,
    );
  }

  const schema = await schemaOf([Tickets]);
  // Straight on the schema, which is the cheapest place for these two: a @ResolveField costs more.
  const email = (schema.getType('User') as GraphQLObjectType).getFields().email!;
  if (contender === 'hand-written if')
    email.resolve = (person, _, context) => (mayRead(person, context) ? person.email : null);
  if (contender === 'CASL') {
    email.resolve = (person, _, context: AppContext) =>
      (context.ability ??= abilityOf(context)).can('read', person, 'email') ? person.email : null;
  }
  if (contender !== 'graphql-shield') return executing(schema, query);
  const isOwn = rule({ cache: 'strict' })(async (person, _, context) => mayRead(person, context));
  return executing(applyMiddleware(schema, shield({ User: { email: isOwn } })), query);
}

function abilityOf({ user }: AppContext) {
  const { can, build } = new AbilityBuilder<MongoAbility>(createMongoAbility);
  can('read', 'User', 'email', user.permissions.includes('see') ? undefined : { id: user.id });
  return build({ detectSubjectType: () => 'User' });
}

function pothosSchema(tickets: Row[], withAuth: boolean) {
  const builder = new SchemaBuilder<{ Context: AppContext; AuthScopes: { see: boolean } }>({
    plugins: withAuth ? [ScopeAuthPlugin] : [],
    scopeAuth: { authScopes: ({ user }) => ({ see: user.permissions.includes('see') }) },
  });
  const user = builder.objectRef<Person>('User').implement({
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
  const ticket = builder.objectRef<Row>('Ticket').implement({
    fields: (t) => ({
      id: t.exposeInt('id'),
      title: t.exposeString('title'),
      state: t.exposeString('state'),
      assignee: t.expose('assignee', { type: user }),
    }),
  });
  builder.queryType({
    fields: (t) => ({ tickets: t.field({ type: [ticket], resolve: () => tickets }) }),
  });
  return builder.toSchema();
}
