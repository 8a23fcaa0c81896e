// Random actions that refer to themselves, on random graphs of folders and teams.
import fc from 'fast-check';
import { sample } from './arbitraries.js';
import type { Json } from '../model.js';

const me = { eq: { $user: 'id' } };
const maybe = (clauses: fc.Arbitrary<object>) => fc.oneof(fc.constant({}), clauses);
const merged = (...parts: fc.Arbitrary<object>[]) =>
  fc.tuple(...parts).map((all) => Object.assign({}, ...all));

const DIRECT = fc.constantFrom<object>(
  { ownerId: me },
  { ownerId: me },
  { ownerId: me, rank: { gte: 1 } },
  { $has: 'staff', rank: { eq: 2 } },
  { 'parent.ownerId': me },
  { ownerId: me, children: { $none: {} } },
);
const BESIDE = fc.constantFrom<object>(
  { rank: { gte: 1 } },
  { rank: { neq: 2 } },
  { $has: 'staff' },
  { children: { $some: {} } },
);
const THROUGH_TEAM = fc.constantFrom<object>(
  { team: { $may: 'Team#member' } },
  { team: { $can: 'Team#member' } },
  { 'team.children': { $can: 'Team#member' } },
  { team: { $every: { $can: 'Team#member' } }, rank: { eq: 1 } },
);

/** A grant in which an action refers to itself. */
function chain($may: string, beside: fc.Arbitrary<object>) {
  const paths = ['parent', 'parent', 'children', 'parent.parent', 'parent.children'];
  const hasLinks = $may.startsWith('Folder');
  const path = fc.constantFrom(...paths, ...(hasLinks ? ['links.to', 'links.to'] : []));
  const plain = path.map((each) => ({ [each]: { $may } }));
  const within = (clauses: fc.Arbitrary<object>) =>
    fc.tuple(path, clauses).map(([each, $some]) => ({ [each]: { $some } }));
  const onLink = fc.constant({ links: { $some: { rank: { gte: 1 }, to: { $may } } } });
  const reference = fc.oneof(
    plain,
    plain,
    within(beside.map((clauses) => ({ ...clauses, $may }))),
    within(DIRECT.map((clauses) => ({ $or: [clauses, { $may }] }))),
    fc.tuple(DIRECT, plain).map(($or) => ({ $or })),
    ...(hasLinks ? [onLink] : []),
  );
  // Under `$and`, paths that start alike need not take the same element.
  return fc
    .tuple(maybe(beside), reference)
    .map(([other, own]) =>
      Object.keys(other).length === 0
        ? own
        : 'children' in other
          ? { $and: [other, own] }
          : { ...other, ...own },
    );
}

function grants(name: string, direct: fc.Arbitrary<object>, beside: fc.Arbitrary<object>) {
  const some = (grant: fc.Arbitrary<object>) => fc.array(grant, { minLength: 1, maxLength: 2 });
  return fc
    .tuple(some(direct), some(chain(name, beside)), fc.boolean())
    .map(([starts, chains, isFirst]) =>
      isFirst ? [...chains, ...starts] : [...starts, ...chains],
    );
}

const POLICY = fc.constant({ postOpPolicies: [{ rank: { eq: 0 }, requiredPermission: 'audit' }] });
const THROUGH_EDIT = fc.constantFrom<object>(
  { $may: 'Folder#edit' },
  { 'links.to': { $may: 'Folder#edit' } },
  { rank: { eq: 1 }, children: { $every: { $may: 'Folder#edit' } } },
);
const besideInFolder = fc.oneof(BESIDE, BESIDE, THROUGH_TEAM);
const folderActions = (depth: 2 | 3) =>
  fc.record({
    edit: grants('Folder#edit', fc.oneof(DIRECT, THROUGH_TEAM), besideInFolder),
    read: fc.oneof(
      fc.constant([{}]),
      depth === 3
        ? grants('Folder#read', fc.oneof(DIRECT, THROUGH_EDIT), besideInFolder)
        : grants('Folder#read', DIRECT, BESIDE),
    ),
  });
const teamActions = merged(
  fc.record({ member: grants('Team#member', DIRECT, BESIDE) }),
  maybe(fc.constant({ read: [{ rank: { neq: 2 } }] })),
);

/** Sets of rules for `Folder` and `Team`, with at most `depth` trees within each other. */
export const randomTreeRules = (count: number, depth: 2 | 3): Json[] =>
  sample(
    fc.record({
      Folder: merged(fc.record({ actions: folderActions(depth) }), maybe(POLICY)),
      Team: merged(
        fc.record({ actions: teamActions }),
        maybe(POLICY),
        maybe(fc.constant({ requiredPermission: 'staff' })),
      ),
    }),
    count,
  );

const [FOLDERS, TEAMS] = [8, 4];
const idUpTo = (max: number) => fc.integer({ min: 1, max });
const rank = fc.constantFrom(null, 0, 1, 1, 2);
const columns = (count: number) => ({
  ownerId: fc.option(idUpTo(4)),
  rank,
  parentId: fc.option(idUpTo(count)),
});
const table = (row: Record<string, fc.Arbitrary<Json>>, count: number) =>
  fc
    .array(fc.record(row, { noNullPrototype: true }), { minLength: count, maxLength: count })
    .map((rows) => rows.map((each, index): Json => ({ id: index + 1, ...each })));

/** The rows of each table. Any may point at any other, so most graphs have cycles and diamonds. */
export const TABLES = fc.record({
  Team: table(columns(TEAMS), TEAMS),
  Folder: table({ ...columns(FOLDERS), teamId: fc.option(idUpTo(TEAMS)) }, FOLDERS),
  Link: table({ rank, fromId: idUpTo(FOLDERS), toId: idUpTo(FOLDERS) }, 10),
});

/** The same rows with every relation loaded. */
export function graphOf(tables: Json): Record<string, Json[]> {
  const [Folder, Team, Link] = ['Folder', 'Team', 'Link'].map((name) =>
    tables[name].map((row: Json) => ({ ...row })),
  );
  const one = (rows: Json[], id: Json) => rows.find((each) => each.id === id) ?? null;
  for (const rows of [Folder, Team]) {
    for (const row of rows) {
      row.parent = one(rows, row.parentId);
      row.children = rows.filter((each: Json) => each.parentId === row.id);
    }
  }
  for (const link of Link) link.to = one(Folder, link.toId);
  for (const folder of Folder) {
    folder.team = one(Team, folder.teamId);
    folder.links = Link.filter((each: Json) => each.fromId === folder.id);
  }
  return { Folder, Team };
}
