// Compiled by typed-policies.spec.ts. A line that should fail and compiles is itself an error.
import {
  AbsinthePermissionModule,
  Actions,
  anyOf,
  arg,
  currentUser,
  fromContext,
  now,
  parent,
  PostOpPolicy,
  PreOpPolicy,
  self,
  type ActionsDefinition,
  type Grant,
  type PostOpPolicyDefinition,
  type PreOpPolicyDefinition,
  type RequireActionOptions,
} from 'nestjs-absinthe-permission';

interface Member {
  userId: number;
  role: 'ADMIN' | 'VIEWER';
  teams: { name: string }[];
}
interface Project {
  public: boolean;
  members: (Member | null)[] | null;
}
interface Ticket {
  creatorId: number;
  due: Date | null;
  project?: Project;
}
interface Args {
  id: string;
  items: { count: number }[];
}
const me = currentUser('id');
const p = { requiredPermission: 'p' };
const config = { fetcherKey: 'projects', remoteKey: 'id', inputKey: 'creatorId' } as const;

// Grants
Actions<Project>({
  read: [{ public: true }, { members: { $some: { userId: me } } }, { $has: anyOf('a', 'b') }],
  manage: [{ members: { $some: { role: 'ADMIN', teams: { $every: { name: 'x' } } } } }],
  nobody: [],
  anyone: [{}],
});
Actions<Ticket>({
  read: [{ project: { $may: 'Project#read' } }, { $or: [{ $may: 'edit' }, { $has: 'p' }] }],
  edit: [
    { 'project.members': { $none: { $or: [{ userId: me }, { role: 'VIEWER' }] } } },
    { userContext: { tenant: fromContext('tenant') }, $when: ({ value }) => value.creatorId > 0 },
    { remoteContext: { config, fields: { members: { $some: { userId: me } } } } },
  ],
});
Actions({ read: [{ 'any.path': { $some: { x: 1 } }, $when: ({ value }) => value.x === 1 }] });
// @ts-expect-error a misspelt path
Actions<Ticket>({ read: [{ creatorID: me }] });
// @ts-expect-error a grant where a list of them belongs
Actions<Ticket>({ read: { creatorId: me } });
// @ts-expect-error an action has no arguments
Actions({ read: [{ inputContext: { id: 1 } }] });
// @ts-expect-error an action has no parent
Actions<Ticket>({ read: [{ parentContext: { id: 1 } }] });
// @ts-expect-error $has under $not
Actions({ read: [{ $not: { $or: [{ $has: 'p' }] } }] });
// @ts-expect-error $may under $none
Actions<Project>({ read: [{ members: { $none: { teams: { $may: 'Team#read' } } } }] });

// $unless
PostOpPolicy({ $unless: { $may: 'edit' } });
PostOpPolicy<Ticket>({ $unless: [{ creatorId: arg('id') }, { $has: 'p' }], onDeny: 'null' });
PostOpPolicy<Ticket>({ $unless: { parentContext: { id: me }, inputContext: { all: true } }, ...p });
PreOpPolicy<Args>({ $unless: { $when: ({ args }) => args.items.length === 0 } });
// @ts-expect-error a misspelt path
PostOpPolicy<Ticket>({ $unless: [{ creatorID: me }] });
// @ts-expect-error $has outside a grant
PostOpPolicy({ $has: 'p', requiredPermission: 'p' });
// @ts-expect-error $may outside a grant
PostOpPolicy<Ticket>({ project: { $may: 'Project#read' }, requiredPermission: 'p' });
// @ts-expect-error $not does not stand in for a permission
PostOpPolicy<Ticket>({ $not: { creatorId: me } });

// Quantifiers and combinators
PreOpPolicy<Args>({ $and: [{ $not: { id: '1' } }, { items: { $every: { count: 1 } } }], ...p });
PreOpPolicy<Args>({
  inputContext: { $or: [{ id: '1' }, { items: { $some: { count: { gt: 1 } } } }] },
  userContext: { active: true, $not: { roles: { $some: { workspace: arg('id') } } } },
  parentContext: { $and: [{ a: 1 }, { $or: [{ b: 2 }] }] },
  remoteContext: { config: { ...config, inputKey: 'id' }, fields: { $not: { a: 1 } } },
  ...p,
});
PostOpPolicy<Ticket>({ valueContext: { $not: { project: { $some: { public: true } } } }, ...p });
// @ts-expect-error a path of the record, not of the element
PostOpPolicy<Project>({ members: { $some: { public: true } }, ...p });
// @ts-expect-error a wrong value in an element
PostOpPolicy<Project>({ members: { $every: { role: 'OWNER' } }, ...p });
// @ts-expect-error a misspelt path two quantifiers down
PostOpPolicy<Project>({ members: { $some: { teams: { $none: { nme: 'x' } } } }, ...p });
// @ts-expect-error an operator beside a quantifier
PostOpPolicy<Project>({ members: { neq: null, $some: { userId: me } }, ...p });
// @ts-expect-error a misspelt path in a context's combinator
PreOpPolicy<Args>({ inputContext: { $and: [{ idd: '1' }] }, ...p });
// @ts-expect-error a misspelt operator in a context
PreOpPolicy({ userContext: { id: { equals: 1 } }, ...p });
// @ts-expect-error the same under a combinator
PreOpPolicy({ userContext: { $or: [{ id: { equals: 1 } }] }, ...p });

// References
PostOpPolicy<Ticket>({ due: { lt: now(), gt: now(-1000) }, creatorId: fromContext('id'), ...p });
PostOpPolicy<Ticket>({ due: { in: [now(), null] }, userContext: { until: { lt: now() } }, ...p });
export const options: RequireActionOptions = { inputKey: parent('id'), optional: true };
export const references = [arg('id')];
references.push(currentUser('id'), parent('id'));
export const own: ReturnType<typeof currentUser> = arg('id');
// @ts-expect-error the time is no number
PostOpPolicy<Ticket>({ creatorId: { gt: now() }, ...p });
// @ts-expect-error the time is no list
PostOpPolicy<Ticket>({ due: { in: now() }, ...p });
// @ts-expect-error the time is no key
PostOpPolicy({ remoteContext: { config: { ...config, inputKey: now() }, fields: {} }, ...p });
// @ts-expect-error nor the key of an action's record
options.inputKey = now();

// $changesOnly
const changeable = ['due', 'project'] as const;
Actions<Ticket>({ edit: [{ $changesOnly: changeable }, { $or: [{ $changesOnly: ['due'] }] }] });
Actions({ edit: [{ $changesOnly: ['any'] }, { $changesOnly: [] }] });
// @ts-expect-error a misspelt property
Actions<Ticket>({ edit: [{ $changesOnly: ['deu'] }] });
// @ts-expect-error a path is no property
Actions<Ticket>({ edit: [{ $changesOnly: ['project.public'] }] });
// @ts-expect-error a name where a list belongs
Actions({ edit: [{ $changesOnly: 'due' }] });
// @ts-expect-error under $not
Actions<Ticket>({ edit: [{ $not: { $changesOnly: ['due'] } }] });
// @ts-expect-error under a path
Actions<Project>({ edit: [{ members: { $some: { $changesOnly: ['role'] } } }] });
// @ts-expect-error in a policy's grant
PostOpPolicy<Ticket>({ $unless: { $changesOnly: ['due'] } });

// self()
Actions<Ticket>({
  edit: [
    { creatorId: self('creatorId'), due: { lte: self('due'), notIn: [self('due'), null] } },
    { creatorId: { in: self('project.members.userId'), neq: self('project__public') } },
    { 'project.members': { $some: { $or: [{ userId: self('creatorId') }] } } },
    { userContext: { id: self('creatorId') }, creatorId: { $self: 'creatorId' } },
  ],
});
Actions({ edit: [{ any: self('other'), valueContext: { any: { gt: self('other') } } }] });
PostOpPolicy<Ticket>({ valueContext: { due: { gt: self('due') } }, ...p });
// @ts-expect-error a misspelt path
Actions<Ticket>({ edit: [{ creatorId: self('creatorID') }] });
// @ts-expect-error a misspelt first key, under an operator
Actions<Ticket>({ edit: [{ creatorId: { in: self('projet.members.userId') } }] });
// @ts-expect-error a property of the element, not of the record
Actions<Project>({ edit: [{ members: { $some: { userId: self('userId') } } }] });
// @ts-expect-error the record gives no key to find it by
export const ownKey: RequireActionOptions = { inputKey: self('id') };

// $compare
const mfa = fromContext('session.mfa');
Actions<Project>({
  edit: [
    { public: true, $compare: [mfa, true] },
    { $not: { $compare: [now(), { gt: '2030-01-01' }] } },
    { members: { $some: { $compare: [me, { in: fromContext('ids') }] } } },
  ],
});
PreOpPolicy<Args>({ $compare: [mfa, false], inputContext: { $compare: [mfa, null] }, ...p });
PreOpPolicy({ userContext: { active: true, $compare: [mfa, true] }, ...p });
// @ts-expect-error a path where a reference belongs
Actions<Project>({ edit: [{ $compare: ['public', true] }] });
// @ts-expect-error the record is no part of the context
Actions<Project>({ edit: [{ $compare: [self('public'), true] }] });
// @ts-expect-error no matcher
Actions({ edit: [{ $compare: [mfa] }] });
// @ts-expect-error a misspelt operator
PreOpPolicy({ $compare: [mfa, { equals: true }], ...p });

// Constants
const before: PreOpPolicyDefinition<Args> = { $when: ({ args }) => args.id === '1', ...p };
const after: PostOpPolicyDefinition<Ticket> = { $when: ({ value }) => !value.due, ...p };
const grant: Grant<Ticket> = { creatorId: me, $when: ({ value }) => !value.due };
const actions: ActionsDefinition<Ticket> = { read: [grant, { due: null }] };
const admin: Grant<Member> = { role: 'ADMIN' };
PreOpPolicy(before, { any: 1, $when: ({ args }) => args.any === 1, ...p });
PostOpPolicy(after, { ...after, errorMessage: 'No' }, { $unless: grant }, { $unless: [grant] });
PostOpPolicy<Ticket>(after, { $unless: grant }, { $unless: [grant, { due: null }] });
declare const untyped: PostOpPolicyDefinition;
PostOpPolicy<Ticket>(untyped);
export const wrap = <T>(policy: PostOpPolicyDefinition<T>) => PostOpPolicy<T>(policy);
Actions(actions);
Actions({ read: [grant], edit: [{ $and: [grant, { any: 1 }] }] });
Actions<Ticket>(actions);
Actions<Ticket>({ ...actions, edit: [{ $and: [grant, { due: null }] }] });
Actions<Project>({ manage: [{ members: { $some: admin } }] });
AbsinthePermissionModule.forRoot({
  rules: {
    'Query.ticket': { preOpPolicies: [before], postOpPolicies: [after] },
    Ticket: { actions },
    Draft: { actions: { read: [grant] } },
  },
});
// @ts-expect-error a policy for another subject
PostOpPolicy<Project>(after);
// @ts-expect-error grants for another subject
Actions<Project>(actions);
// @ts-expect-error an empty policy
PostOpPolicy({});
// @ts-expect-error a grant is no policy
PostOpPolicy(grant);
// @ts-expect-error $when answers with a boolean
PostOpPolicy({ $when: () => 'yes', ...p });
