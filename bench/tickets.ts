// Tickets in memory, each with an assignee whose protected fields are hidden unless they are the caller's own.
import {
  Context,
  Field,
  Int,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
  type FieldMiddleware,
} from '@nestjs/graphql';
import type { GraphQLSchema } from 'graphql';
import {
  AbsinthePermissionModule,
  currentUser,
  PostOpPolicy,
  type AbsinthePermissionOptions,
} from 'nestjs-absinthe-permission';
import type { Contender } from './measure.js';
import { CALLER_ID, executing, schemaOf, type AppContext } from './nest.js';
import { asEntities, idOf, type Shape } from './row-shapes.js';

export interface Scenario {
  rows: number;
  /** How many of the protected fields the query selects. */
  fields: 0 | 1 | 7;
  /** What the rules hide: fields, by default, or whole tickets. */
  hides?: 'fields' | 'tickets';
  /** Every ticket is the caller's own, instead of one in ten. */
  allOwn?: boolean;
  /** The caller holds the permissions, and so sees everything. */
  held?: boolean;
  /** By default, plain objects with numbers for ids. */
  shape?: Shape;
  /** `email` comes from a `@ResolveField`. */
  hasResolver?: boolean;
}

export const PROTECTED = [
  'email',
  'phone',
  'address',
  'birthday',
  'salary',
  'iban',
  'notes',
] as const;

const personOf = (id: number, shape?: Shape) => ({
  id: idOf(id, shape),
  name: `User ${id}`,
  email: `${id}@example.com`,
  phone: `Phone ${id}`,
  address: `Address ${id}`,
  birthday: `Birthday ${id}`,
  salary: `Salary ${id}`,
  iban: `IBAN ${id}`,
  notes: `Notes ${id}`,
});

export const ticketsOf = ({ rows, allOwn, shape }: Scenario) =>
  Array.from({ length: rows }, (_, id) => ({
    id,
    title: `Ticket ${id}`,
    state: 'OPEN',
    assignee: personOf(allOwn ? CALLER_ID : id % 10, shape),
  }));

export type Person = ReturnType<typeof personOf>;
export type Row = ReturnType<typeof ticketsOf>[number];

/** The rule on `email`, written by hand. */
export const mayRead = (person: Person, { user }: AppContext) =>
  person.id === user.id || user.permissions.includes('see_email');

export const rowsFor: <Row extends Parameters<typeof asEntities>[0][number]>(
  scenario: Pick<Scenario, 'shape'>,
  rows: Row[],
) => Promise<Row[]> = async ({ shape }, rows) =>
  shape === 'TypeORM entities' ? asEntities(rows) : rows;

export const idTypeOf = (shape?: Shape) => (typeof idOf(0, shape) === 'number' ? Int : String);

interface Protection {
  onField?: (name: string) => PropertyDecorator;
  onList?: MethodDecorator;
  middleware?: FieldMiddleware[];
  /** Picks the tickets that the resolver returns. */
  pick?: (tickets: Row[], context: AppContext) => Row[];
}

/** New classes on each call, so that one contender's decorators do not reach another. */
export async function ticketClasses(scenario: Scenario, protection: Protection = {}) {
  const { onField, onList = () => undefined, middleware, pick } = protection;
  const tickets = await rowsFor(scenario, ticketsOf(scenario));

  @ObjectType()
  class User {
    @Field(() => idTypeOf(scenario.shape)) id!: number;
    @Field() name!: string;
  }
  for (const name of PROTECTED) {
    Field(() => String, { nullable: true, middleware })(User.prototype, name);
    onField?.(name)(User.prototype, name);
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
    @onList
    @Query(() => [Ticket])
    tickets(@Context() context: AppContext) {
      return pick ? pick(tickets, context) : tickets;
    }
  }
  if (!scenario.hasResolver) return { User, resolvers: [Tickets] };
  @Resolver(() => User)
  class Users {
    @ResolveField() email(@Parent() person: Person) {
      return person.email;
    }
  }
  return { User, resolvers: [Tickets, Users] };
}

const isVisible = (person: Person, { held, shape }: Scenario) =>
  held || person.id === idOf(CALLER_ID, shape);

/** The scenario's query on a schema, and the answer that it must give. */
export function querying(
  schema: GraphQLSchema,
  scenario: Scenario,
  { mayReportErrors = false } = {},
) {
  const selected = PROTECTED.slice(0, scenario.fields);
  const query = `{ tickets { id title state assignee { id name ${selected.join(' ')} } } }`;
  const permissions = scenario.held ? PROTECTED.map((name) => `see_${name}`) : [];
  const shown = (person: Person) => ({
    id: person.id,
    name: person.name,
    ...Object.fromEntries(
      selected.map((name) => [name, isVisible(person, scenario) ? person[name] : null]),
    ),
  });
  const tickets = ticketsOf(scenario)
    .filter(({ assignee }) => scenario.hides !== 'tickets' || isVisible(assignee, scenario))
    .map((ticket) => ({ ...ticket, assignee: shown(ticket.assignee) }));
  return {
    step: executing(schema, query, {
      permissions,
      mayReportErrors,
      callerId: idOf(CALLER_ID, scenario.shape),
    }),
    expected: { tickets },
  };
}

/** A schema that hides nothing must answer as it would for a caller who may see everything. */
export const queryingUnprotected = (schema: GraphQLSchema, scenario: Scenario) =>
  querying(schema, { ...scenario, held: true });

/** The app without the module and without rules. */
export const noRules =
  (scenario: Scenario): Contender =>
  async () =>
    queryingUnprotected(await schemaOf((await ticketClasses(scenario)).resolvers), scenario);

/** The app without the module, whose resolver drops other people's tickets. */
export const byHand =
  (scenario: Scenario): Contender =>
  async () => {
    const { resolvers } = await ticketClasses(scenario, {
      pick: (tickets, context) => tickets.filter(({ assignee }) => mayRead(assignee, context)),
    });
    return querying(await schemaOf(resolvers), scenario);
  };

const unlessOwn = (path: string, requiredPermission: string) =>
  PostOpPolicy({ [path]: { neq: currentUser('id') }, requiredPermission });

/** The app with the module, and a policy on the list or on each protected field. */
export const ours =
  (scenario: Scenario, options: AbsinthePermissionOptions = {}): Contender =>
  async () => {
    const { resolvers } = await ticketClasses(
      scenario,
      scenario.hides === 'tickets'
        ? { onList: unlessOwn('assignee.id', 'see_email') }
        : { onField: (name) => unlessOwn('id', `see_${name}`) },
    );
    return querying(
      await schemaOf(resolvers, [AbsinthePermissionModule.forRoot(options)]),
      scenario,
    );
  };

/** `ours` with a listener, which must hear of each hidden value. */
export const withListener =
  (scenario: Scenario): Contender =>
  async () => {
    let refusals = 0;
    const { step, expected } = await ours(scenario, {
      onDecision({ allowed }) {
        if (!allowed) refusals++;
      },
    })();
    const hidden = ticketsOf(scenario).filter(({ assignee }) => !isVisible(assignee, scenario));
    return {
      async step() {
        refusals = 0;
        const data = await step();
        return { data, refusals };
      },
      expected: { data: expected, refusals: hidden.length * scenario.fields },
    };
  };
