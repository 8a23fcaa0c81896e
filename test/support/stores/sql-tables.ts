// The tables that every database adapter is tested on, and the rules that can be written on them.
import fc from 'fast-check';
import { matchOn, NOW, oneOf, sample, type Operands, type Shape } from '../random/arbitraries.js';
import type { Json } from '../model.js';

const uuid = '123e4567-e89b-42d3-a456-426614174000';
const [noon, midnight] = [new Date('2026-01-02T12:00:00Z'), new Date('2026-01-02T00:00:00Z')];
const numbers = [0, 1, 2, 0.1, 1.5, -1, 3e9, 1n, '1', '01', '1.50'];
const texts = ['a', 'A', '', "' OR 1=1 --", ':permission_0', uuid, uuid.toUpperCase()];
const dates = [noon, midnight, '2026-01-02', '2026-01-02T13:00:00+01:00'];

const maybe = (...values: Json[]) => oneOf(null, ...values);
const ids = [0, 1, 2, 3];
const link = fc.option(fc.record({ id: oneOf(...ids) }));
const links = fc.subarray(
  ids.map((id) => ({ id })),
  { maxLength: 3 },
);
const row = fc.record({
  n: maybe(0, 1, 2),
  big: maybe('1', '2', '3000000000'),
  price: maybe('1', '1.5', '0.1'),
  ratio: maybe(0.1, 1, 1.5),
  text: maybe('1', '01', '1.5', '-1', '7.', '1.5.0', ...texts),
  uuid: maybe(uuid, uuid.replace('1', '2')),
  flag: maybe(true, false),
  level: maybe(0, 1),
  at: maybe(noon, midnight, new Date('2201-01-01T00:00:00Z')),
  day: maybe('2026-01-01', '2026-01-02', '2026-01-03'),
  size: fc.record({ width: maybe(1, 2) }),
  owner: link,
  label: link,
  members: links,
  labels: links,
});
const remark = fc.record({ score: maybe(1, 2), author: link, row: fc.record({ id: fc.nat(39) }) });

/** What to store, in an order that foreign keys allow. A related record is given as `{ id }`. */
export const tables = {
  labels: ids.map((id) => ({ id, deletedAt: id === 1 ? noon : null })),
  people: [
    { id: 0, rank: 1, boss: null, skills: [] },
    { id: 1, rank: 2, boss: null, skills: [{ id: 0 }, { id: 2 }] },
    { id: 2, rank: null, boss: { id: 1 }, skills: [{ id: 1 }] },
    { id: 3, rank: 1, boss: { id: 2 }, skills: [{ id: 2 }] },
  ],
  rows: sample(row, 40).map((each, id) => ({ ...structuredClone(each), at: each.at, id })),
  remarks: sample(remark, 60).map((each, id) => ({ ...structuredClone(each), id })),
};

/** Callers, whose values go with the columns or clash with them. */
export const user = fc.option(
  fc.record({
    id: oneOf(1, 2, '1'),
    other: oneOf(null, {}, true, ...numbers, ...texts),
    teams: fc.array(oneOf(null, 1, 2, '1', 'a', {}), { maxLength: 3 }),
  }),
  { nil: undefined, freq: 10 },
);
export const context = fc.record({ tenant: oneOf(null, 1, 2, '1', 'a') });
/** For `id: ID` and `ids: [ID]`. */
export const args = fc.record({
  id: oneOf(null, '1', '01', '1.5', ...texts),
  ids: fc.array(oneOf('1', '02', 'A'), { maxLength: 2 }),
});

/** The shapes of a row and of the user. `without` names columns of a row that are left out. */
export function shapesOf({ readsArgs, without }: { readsArgs: boolean; without: string[] }) {
  const general: Operands = {
    literal: oneOf(null, null, 1, 2, true, false, ...numbers, ...texts),
    bound: oneOf(...numbers),
    reference: oneOf(
      { $user: 'id' },
      { $user: 'other' },
      { $context: 'tenant' },
      ...(readsArgs ? [{ $arg: 'id' }] : []),
    ),
    listReference: oneOf({ $user: 'teams' }, ...(readsArgs ? [{ $arg: 'ids' }] : [])),
  };
  const small = { ...general, literal: oneOf(null, 0, 1, 1, 2, 2, '1', 'a') };
  const times = { ...general, literal: oneOf(null, 1, 'a', ...dates) };
  const columns = (names: string[], operands: Operands) => {
    const kept = names.filter((name) => !without.includes(name));
    return kept.length > 0 ? [matchOn(kept, operands)] : [];
  };

  const label: Shape = { type: 'Label', match: matchOn(['id'], small) };
  const boss: Shape = { type: 'Boss', match: matchOn(['id', 'rank'], small) };
  const person: Shape = { ...boss, type: 'Person', objects: { boss }, lists: { skills: label } };
  const remark: Shape = {
    type: 'Remark',
    match: matchOn(['score'], small),
    objects: { author: boss },
  };
  const row: Shape = {
    type: 'Row',
    match: fc.oneof(
      ...columns(['n', 'big', 'price', 'ratio', 'level', 'size.width'], general),
      ...columns(['text', 'text', 'uuid', 'flag'], general),
      ...columns(['n', 'text', 'owner', 'members'], { ...general, literal: oneOf(null, 1, '1') }),
      ...columns(['at', 'day'], { ...times, bound: oneOf(...dates, ...NOW) }),
    ),
    objects: { owner: person, label },
    lists: { members: person, labels: label, remarks: remark },
  };
  return { row, user: { match: matchOn(['id'], general) } };
}
