// Compiled by typed-policies.spec.ts. A line that should fail and compiles is itself an error.
import {
  AbsinthePermissionModule,
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  type Lookup,
  type PolicyFetcher,
} from 'nestjs-absinthe-permission';

enum State {
  OPEN = 'OPEN',
  CLOSED = 'CLOSED',
}
interface User {
  id: number;
  tickets: Ticket[];
}
interface Ticket {
  state: State;
  title: string;
  draft: boolean;
  due?: Date | null;
  creator: User | null;
  tags: string[];
  save(): void;
}
interface Args {
  id: string;
  state?: State;
  items: { count: number }[];
}
const p = { requiredPermission: 'p' };
const config = { fetcherKey: 'tickets', remoteKey: 'id', inputKey: 'id' } as const;

PreOpPolicy({ 'any.path': { gt: 1 }, $when: ({ args, user }) => args.id === user?.id, ...p });
PreOpPolicy<Args>(
  { state: State.CLOSED, ...p },
  { state: 'CLOSED', 'items.count': { gt: 1, provided: true }, ...p },
);
PreOpPolicy<Args>({
  $or: [{ id: currentUser('id') }, { $not: { state: { in: [State.OPEN, null] } } }],
  ...p,
});
PreOpPolicy<Args>({ $when: async ({ args }) => args.items.length > 1, ...p });
PreOpPolicy<Args>({ remoteContext: { config, fields: { state: 'CLOSED' }, ...p } });
PostOpPolicy<Ticket>({
  'creator.id': { neq: currentUser('id') },
  creator__id: 1,
  creator: null,
  tags: 'x',
  ...p,
});
PostOpPolicy<Ticket>({
  due: { lt: '2026-01-01' },
  'creator.tickets.draft': true,
  onDeny: { replaceWith: null },
  ...p,
});
PostOpPolicy<Ticket>({ valueContext: { draft: true }, $when: ({ value }) => value.draft, ...p });

// @ts-expect-error a misspelt path
PreOpPolicy<Args>({ stat: State.CLOSED, requiredPermission: 'p' });
// @ts-expect-error no member of the enum
PreOpPolicy<Args>({ state: 'CLOSD', requiredPermission: 'p' });
// @ts-expect-error a string for a number
PreOpPolicy<Args>({ 'items.count': { gt: 'many' }, requiredPermission: 'p' });
// @ts-expect-error a misspelt operator
PreOpPolicy<Args>({ id: { equals: '1' }, requiredPermission: 'p' });
// @ts-expect-error a misspelt path in a combinator
PreOpPolicy<Args>({ $or: [{ $not: { idd: '1' } }], requiredPermission: 'p' });
// @ts-expect-error a misspelt inputKey
PreOpPolicy<Args>({ remoteContext: { config: { ...config, inputKey: 'idd' }, fields: {} }, ...p });
// @ts-expect-error onDeny before the operation
PreOpPolicy<Args>({ onDeny: 'null', requiredPermission: 'p' });
// @ts-expect-error no permission
PreOpPolicy({ state: 'CLOSED' });
// @ts-expect-error a misspelt nested path
PostOpPolicy<Ticket>({ 'creator.idd': 1, requiredPermission: 'p' });
// @ts-expect-error a number for a boolean
PostOpPolicy<Ticket>({ draft: 1, requiredPermission: 'p' });
// @ts-expect-error booleans have no order
PostOpPolicy<Ticket>({ draft: { gt: false }, requiredPermission: 'p' });
// @ts-expect-error an array where `in` was meant
PostOpPolicy<Ticket>({ title: ['a'], requiredPermission: 'p' });
// @ts-expect-error a method is no path
PostOpPolicy<Ticket>({ save: null, requiredPermission: 'p' });

export class Typed implements PolicyFetcher<User> {
  fetch(
    { value }: Lookup<number>,
    _policy: object,
    _args: Args,
    _context: { tenant: string },
    _extras: { model: string },
  ) {
    return { id: value, tickets: [] };
  }
}
export class Mistyped implements PolicyFetcher<User> {
  // @ts-expect-error not a User
  fetch() {
    return { name: 'x' };
  }
}

AbsinthePermissionModule.forRoot({
  currentUser: (context: { req: { user?: User } }) => context.req.user,
  permissions: async (user?: User) => new Set(user ? ['p'] : []),
  fetchers: {
    typed: Typed,
    inline: ({ value }, _policy, args) => ({ value, id: args.id }),
    annotated: (_lookup: Lookup<string>, _policy: object, args: Args) => args,
  },
});
// @ts-expect-error a bare string is no list of permissions
AbsinthePermissionModule.forRoot({ permissions: () => 'p' });

// An index signature beside a combinator, which compiles from TypeScript 5.4 on.
PostOpPolicy<Record<string, string>>({ $or: [{ name: 'x' }], requiredPermission: 'p' });
