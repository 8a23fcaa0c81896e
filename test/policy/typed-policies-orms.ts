// Compiled by typed-policies.spec.ts. A line that should fail and compiles is itself an error.
import type { Collection, Ref } from '@mikro-orm/core';
import type { Types } from 'mongoose';
import { currentUser, PostOpPolicy } from 'nestjs-absinthe-permission';

interface Decimal {
  toFixed(places?: number): string;
}
interface Tree extends Iterable<Tree> {
  name: string;
}
type Json = string | number | Json[];
interface User {
  id: number;
  name: string;
  orders: Collection<Order>;
}
interface Order {
  id: number;
  buyer: Ref<User>;
  watchers: Collection<User>;
  editors: Set<User>;
  tags: ReadonlySet<'new' | 'old'>;
  price: Decimal | null;
  tax: Types.Decimal128;
  bytes: Uint8Array;
  grid: { x: number }[][];
  tree: Tree;
  json: Json;
}
const me = currentUser('id');
const p = { requiredPermission: 'p' };

PostOpPolicy<Order>({ 'watchers.id': me, 'editors.orders.id': 1, tags: 'new', ...p });
PostOpPolicy<Order>({ watchers: { $some: { orders: { $none: { price: 0 } } } }, ...p });
PostOpPolicy<Order>({ 'buyer.name': 'Ann', buyer: { $some: { id: me } }, ...p });
PostOpPolicy<Order>({ price: { gt: 9.5, neq: null }, tax: { lte: '0.19' }, ...p });
PostOpPolicy<Order>({ 'grid.x': 1, 'tree.name': 'root', json: 'x', 'editors.size': 0, ...p });

// @ts-expect-error a misspelt path in a collection
PostOpPolicy<Order>({ 'watchers.idd': me, ...p });
// @ts-expect-error a misspelt path in an element of a set
PostOpPolicy<Order>({ editors: { $some: { idd: me } }, ...p });
// @ts-expect-error no element of the set's type
PostOpPolicy<Order>({ tags: 'neww', ...p });
// @ts-expect-error text that is no number
PostOpPolicy<Order>({ price: { gt: 'much' }, ...p });
// @ts-expect-error bytes are no list
PostOpPolicy<Order>({ bytes: 1, ...p });
