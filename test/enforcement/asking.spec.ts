import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  Args,
  Field,
  ID,
  InputType,
  Int,
  InterfaceType,
  Mutation,
  ObjectType,
  Query,
  registerEnumType,
  Resolver,
} from '@nestjs/graphql';
import {
  allOf,
  anyOf,
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
  RequireUser,
  type Decision,
  type Lookup,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { user } from '../support/client.js';
import { byId } from '../support/apps/policies.js';

enum State {
  OPEN,
  CLOSED,
}
registerEnumType(State, { name: 'State' });
@InputType()
class Extra {
  @RequirePermission('can_pin') @Field({ nullable: true }) pinned?: boolean;
}
@InterfaceType()
abstract class Titled {
  @Field(() => String, { nullable: true }) title?: string;
}

@RequirePermission('can_view')
@PostOpPolicy({ 'owner.id': { neq: currentUser('id') }, requiredPermission: 'can_view_all' })
@ObjectType({ implements: Titled })
class Ticket {
  @PreOpPolicy({ parentContext: { draft: true }, requiredPermission: anyOf('x', allOf('y', 'z')) })
  @Field(() => String, { nullable: true })
  title?: string;
}

let runs = 0;
let fetches = 0;
@RequireUser()
@Resolver()
class TicketResolver {
  @PreOpPolicy(
    { state: 'CLOSED', requiredPermission: 'can_close_ticket' },
    { remoteContext: byId('tickets', { locked: true }), requiredPermission: 'can_unlock' },
  )
  @Mutation(() => Int)
  updateTicket(
    @Args('id', { type: () => ID }) _id: string,
    @Args('state', { type: () => State, defaultValue: State.CLOSED }) _state: State,
    @Args('extra', { nullable: true }) _extra?: Extra,
  ) {
    return ++runs;
  }
  @Query(() => [Ticket]) tickets() {
    return (runs++, [{ owner: { id: 1 }, title: 'classified' }, { owner: { id: 2 } }]);
  }
}
@Resolver()
class Health {
  @Query(() => Int) health() {
    return 1;
  }
}

const records: Record<string, object> = {
  1: { locked: false },
  2: { locked: true },
  3: { classified: true },
};
const tickets = ({ value }: Lookup) => {
  fetches++;
  if (value === 'boom') throw new Error('classified');
  return records[value as string];
};
const boot = (options = {}) =>
  start({ providers: [TicketResolver, Health], options: { fetchers: { tickets }, ...options } });
const as = (...permissions: string[]) => ({ currentUser: { id: 1 }, permissions });
const update = 'Mutation.updateTicket';

let app: App;
beforeAll(async () => {
  app = await boot();
});
beforeEach(() => void (runs = fetches = 0));

describe('can', () => {
  test.each<[string, object, string[], boolean]>([
    [update, { args: { id: 1, state: 'OPEN' } }, [], true],
    [update, { args: { id: 1, state: State.CLOSED } }, [], false],
    [update, { args: { id: 1 } }, [], false],
    [update, { args: { id: 2 } }, ['can_close_ticket'], false],
    [update, { args: { id: 1, extra: { pinned: null } } }, ['can_close_ticket'], false],
    [update, { args: { id: 1, extra: { pinned: undefined } } }, ['can_close_ticket'], true],
    ['Query.tickets', {}, [], false],
    ['Query.tickets', {}, ['can_view'], true],
    ['Query.health', {}, [], true],
    ['Ticket', {}, [], false],
    ['Ticket.title', { parent: { draft: false } }, [], true],
    ['Titled.title', { parent: { draft: true } }, ['y'], false],
    ['Extra.pinned', {}, [], false],
  ])('%s %j with %j: %s', async (coordinate, question, held, expected) => {
    expect([await app.service.can(as(...held), coordinate, question), runs]).toEqual([expected, 0]);
  });

  test("covers the resolver class's rule", async () => {
    expect(await app.service.can({ permissions: ['can_view'] }, 'Query.tickets')).toBe(false);
  });

  test('remembers nothing from one question to the next', async () => {
    const context = as();
    expect(await app.service.can(context, 'Ticket')).toBe(false);
    context.permissions.push('can_view');
    expect(await app.service.can(context, 'Ticket')).toBe(true);
  });

  test.each<[string, object, string]>([
    ['Mutation.updateTiket', {}, 'Did you mean "Mutation.updateTicket"?'],
    ['constructor', {}, 'is no object type'],
    [update, { args: { stat: 'CLOSED' } }, 'Did you mean "state"?'],
    [update, { args: { state: 'CLOSD' } }, 'Did you mean "CLOSED"?'],
    [update, { id: 1 }, '"id" is no key of the question'],
    [update, { args: { id: 'boom', state: 'OPEN' } }, 'Internal server error'],
  ])('%s %j is an error, never a yes', async (coordinate, question, message) => {
    await expect(app.service.can(as(), coordinate, question)).rejects.toThrow(message);
    await expect(app.service.explain(as(), coordinate, question)).rejects.toThrow(message);
  });
});

describe('explain', () => {
  const lookup = 'the "tickets" record whose id is argument id';
  const locked = `needs can_unlock because it is unknown whether in ${lookup}, its locked is true`;
  test.each<[string, object, string]>([
    [update, { args: { id: 1, state: 'OPEN' } }, 'allowed'],
    [
      update,
      { args: { id: 1 } },
      'refused: needs can_close_ticket because state is "CLOSED" (TicketResolver.updateTicket, policy 1)',
    ],
    [
      update,
      { args: { id: 'classified', state: 'OPEN' } },
      `refused: needs can_unlock because ${lookup} was not found (TicketResolver.updateTicket, policy 2)`,
    ],
    [
      update,
      { args: { id: 3, state: 'OPEN' } },
      `refused: ${locked}: its locked is missing (TicketResolver.updateTicket, policy 2)`,
    ],
    [
      update,
      { args: { id: 1, state: 'OPEN', extra: { pinned: true } } },
      'refused: needs can_pin because Extra.pinned is sent (Extra.pinned)',
    ],
    [
      'Ticket.title',
      { parent: { draft: true } },
      "refused: needs x or (y and z) because the parent's draft is true (Ticket.title, policy 1)",
    ],
    ['Query.tickets', { value: { owner: { id: 1 } } }, 'allowed'],
    [
      'Query.tickets',
      { value: [{ owner: { id: 1 } }, { owner: { id: 77 } }] },
      "hidden: needs can_view_all because owner.id is not the caller's id (Ticket, policy 1)",
    ],
    [
      'Ticket',
      { value: {} },
      "hidden: needs can_view_all because it is unknown whether owner.id is not the caller's id: owner.id is missing (Ticket, policy 1)",
    ],
  ])('%s %j', async (coordinate, question, sentence) => {
    expect([String(await app.service.explain(as('can_view'), coordinate, question)), runs]).toEqual(
      [`${coordinate} ${sentence}`, 0],
    );
  });

  test('lists every rule and every missing permission', async () => {
    expect(await app.service.explain(as(), update, { args: { id: 2 } })).toMatchObject({
      coordinate: update,
      allowed: false,
      userId: 1,
      missingPermissions: ['can_close_ticket', 'can_unlock'],
      rules: [
        { declaredAt: 'TicketResolver', applied: true, satisfied: true },
        {
          declaredAt: 'TicketResolver.updateTicket, policy 1',
          applied: true,
          satisfied: false,
          reason: 'state is "CLOSED"',
        },
        { declaredAt: 'Extra.pinned', applied: false },
        { declaredAt: 'TicketResolver.updateTicket, policy 2', applied: true, satisfied: false },
      ],
    });
  });
});

describe('listeners', () => {
  test('the hook and the channel get each decision, without data and without a further fetch', async () => {
    const heard: Decision[] = [];
    const published: unknown[] = [];
    const onMessage = (message: unknown) => published.push(message);
    const listening = await boot({
      onDecision: (decision: Decision, context: { req: object }) =>
        context.req && heard.push(decision),
    });
    subscribe('absinthe-permission:decision', onMessage);
    await listening.ask('mutation { updateTicket(id: "classified") }', user(7));
    await listening.ask('{ health tickets { __typename } }', user(1, 'can_view'));
    unsubscribe('absinthe-permission:decision', onMessage);
    expect(
      heard.map(({ coordinate, allowed, missingPermissions, userId }) => [
        coordinate,
        allowed,
        missingPermissions,
        userId,
      ]),
    ).toEqual([
      [update, false, ['can_close_ticket'], 7],
      ['Query.tickets', true, [], 1],
      ['Query.tickets', true, [], 1],
      ['Query.tickets', false, ['can_view_all'], 1],
    ]);
    expect([published, fetches]).toEqual([heard, 0]);
    expect(JSON.stringify(heard) + heard.join()).not.toContain('classified');
  });

  test('the channel works alone, and a failed check is a refusal', async () => {
    const published: string[] = [];
    const onMessage = (message: unknown) => published.push(String(message));
    subscribe('absinthe-permission:decision', onMessage);
    await app.ask('mutation { updateTicket(id: "boom", state: OPEN) }', user(1));
    unsubscribe('absinthe-permission:decision', onMessage);
    expect(published).toEqual([`${update} refused: the check failed, and the log has the cause`]);
  });

  test.each([
    () => {
      throw new Error('listener');
    },
    () => Promise.reject(new Error('listener')),
    (decision: Decision) => {
      Object.assign(decision, { allowed: !decision.allowed });
      throw new Error('listener');
    },
  ])('one that misbehaves changes no verdict (%#)', async (onDecision) => {
    const listening = await boot({ onDecision });
    expect([
      (await listening.ask('mutation { updateTicket(id: 1) }', user(1))).codes,
      runs,
    ]).toEqual([['FORBIDDEN'], 0]);
    expect(
      (await listening.ask('mutation { updateTicket(id: 1, state: OPEN) }', user(1))).codes,
    ).toEqual([]);
    expect(listening.logs).toEqual(
      Array(2).fill(expect.stringContaining('onDecision failed: "listener"')),
    );
  });
});
