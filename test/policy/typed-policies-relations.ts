// Compiled by typed-policies.spec.ts: ten entities that all lead to each other.
import {
  PostOpPolicy,
  self,
  type Grant,
  type PostOpPolicyDefinition,
} from 'nestjs-absinthe-permission';

interface Related<Owner, Item, Source, Link> {
  id: number;
  createdAt: Date;
  owner: Owner | null;
  items: Item[];
  source: Source;
  links: Link[];
}
interface Account extends Related<Board, Card, Draft, Epic> {
  account: string;
}
interface Board extends Related<Card, Draft, Epic, Folder> {
  board: string;
}
interface Card extends Related<Draft, Epic, Folder, Group> {
  card: string;
}
interface Draft extends Related<Epic, Folder, Group, Hook> {
  draft: string;
}
interface Epic extends Related<Folder, Group, Hook, Invoice> {
  epic: string;
}
interface Folder extends Related<Group, Hook, Invoice, Job> {
  folder: string;
}
interface Group extends Related<Hook, Invoice, Job, Account> {
  group: string;
}
interface Hook extends Related<Invoice, Job, Account, Board> {
  hook: string;
}
interface Invoice extends Related<Job, Account, Board, Card> {
  invoice: string;
}
interface Job extends Related<Account, Board, Card, Draft> {
  job: string;
}

const grant: Grant<Account> = {
  'owner.owner.owner.draft': 'x',
  items: {
    $some: { links: { $none: { source: { $every: { job: 'x', 'owner.account': 'x' } } } } },
  },
};
const policy: PostOpPolicyDefinition<Account> = { $unless: [grant, { 'owner__source.epic': 'x' }] };
PostOpPolicy(policy, { $unless: grant });

const ofCard: Grant<Card> = { card: 'x' };
export const nested: Grant<Account> = {
  items: { $some: ofCard, $none: { links: { $some: { id: self('owner.id') } } } },
  $changesOnly: ['account', 'owner'],
};

// @ts-expect-error a path of another entity
PostOpPolicy<Account>({ $unless: { items: { $some: { links: { $none: { card: 'x' } } } } } });
// @ts-expect-error a number for text, four levels down
PostOpPolicy<Account>({ $unless: { 'owner__owner.owner__draft': 1 } });
// @ts-expect-error a number for text, beside a right clause on the element
PostOpPolicy<Account>({ $unless: { items: { $some: { card: 'x', 'owner.draft': 1 } } } });
