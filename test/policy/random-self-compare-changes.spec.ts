import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { start } from '../support/app.js';
import { idsPassing, idsPassingTests, idsPassingTrees } from '../support/apps/row-filters.js';
import { cases } from '../support/cases.js';
import { modelMay, modelMayChange, modelMayCreate, type Json } from '../support/model.js';
import { ACTIONS, matchOn, NOW, oneOf, sample } from '../support/random/arbitraries.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import {
  expectAll,
  numbered,
  randomRules,
  startWithActions,
} from '../support/random/random-actions.js';
import {
  nullable,
  operandsWith,
  partial,
  partialRecord,
  shapesOf,
  situationOf,
  small,
  wholeRecord,
} from '../support/random/random-records.js';

const selves = (...paths: string[]) => paths.map(($self) => ({ $self }));
const operator = oneOf('eq', 'neq', 'gt', 'gte', 'lt', 'lte');
const matcherOf = (operand: fc.Arbitrary<Json>) =>
  fc.tuple(operator, operand).map(([name, each]) => ({ [name]: each }));
const merged = (...parts: fc.Arbitrary<Json>[]) =>
  fc.tuple(...parts).map((all): Json => Object.assign({}, ...all));

/** A comparison of two columns, now and then with a second operator. */
const twoColumns = fc
  .tuple(
    oneOf('x', 'y'),
    fc.oneof(fc.constant({}), matcherOf(oneOf(1, { $user: 'id' }, { $self: 'y' }))),
    matcherOf(oneOf(...selves('x', 'y'))),
  )
  .map(([path, other, own]) => ({ [path]: { ...other, ...own } }));

describe('self() and $compare', () => {
  const DATES = [new Date('2001-01-01'), new Date('2201-01-01')];
  const onContext = matchOn(['tenant', 'tenant', 'tenants', 'session.level'], operandsWith())
    .map((clause) => Object.entries(clause)[0]!)
    .map(([$context, matcher]) => [{ $context }, matcher]);
  const onClock = fc.oneof(
    fc.tuple(oneOf(...NOW), matcherOf(oneOf(...DATES, { $context: 'until' }))),
    fc.tuple(oneOf({ $context: 'until' }), matcherOf(oneOf(...NOW))),
  );
  const compared = fc.oneof(onContext, onClock).map(($compare) => ({ $compare }));
  const moreContext = partial({
    until: oneOf(null, ...DATES),
    session: nullable(partial({ level: nullable(small) })),
  });
  const casesOf = (record: fc.Arbitrary<Json>) =>
    fc.tuple(
      oneOf(...ACTIONS),
      fc
        .tuple(situationOf(record), moreContext)
        .map(([situation, more]) => ({ ...situation, context: { ...situation.context, ...more } })),
    );

  const plain = shapesOf(operandsWith());
  const anywhere = shapesOf({
    ...operandsWith(),
    reference: oneOf(...selves('x', 'x', 'y', 'y', 'owner.y'), { $user: 'id' }),
    listReference: oneOf(...selves('tags'), selves('x', 'y'), [1, ...selves('y')]),
  });
  const PLACES = [
    { name: 'between the columns of one record', shapes: plain, record: wholeRecord },
    { name: 'at any depth', shapes: anywhere, record: wholeRecord },
    { name: 'on records that lack properties', shapes: anywhere, record: partialRecord },
  ];

  test.each(PLACES)(
    '$name, every way of asking agrees with the model',
    async ({ shapes, record }) => {
      const extra = fc.oneof(twoColumns, twoColumns, compared);
      const ruleSets = randomRules(shapes.row, shapes.user, cases(60), extra);
      const under = await startWithActions(shapes.row, ruleSets);
      await checkUnder(ruleSets, casesOf(record), 120, async (index, [action, situation]) => {
        const { rows } = situation;
        const app = under(index, situation);
        const world = { ...situation, rules: ruleSets[index] };
        const allowed = rows
          .filter((row) => modelMay(`Row#${action}`, row, world))
          .map(({ id }) => id);
        expectAll(await app.verdicts(action), allowed);

        const filtered = await app
          .filterFor(action)
          .then((filter) => [idsPassing(filter, rows), idsPassingTests(filter, rows)])
          .catch((error: Error) => {
            if (shapes === plain) throw error;
            expect(error.message).toContain('cannot become a filter');
          });
        if (filtered && record === wholeRecord) {
          const [exact, byOlderAdapter] = filtered;
          expect(exact).toEqual(allowed);
          expect(allowed).toEqual(expect.arrayContaining(byOlderAdapter!));
        }
        return isPart(allowed, rows);
      });
    },
    60_000,
  );

  test.each([{ tags: { gt: { $self: 'x' } } }, { x: { eq: { $self: 'tags' } } }])(
    'a comparison with a column that is a list cannot be a filter: %j',
    async (grant) => {
      const { service } = await start({
        graphql: {
          autoSchemaFile: undefined,
          typeDefs: 'type Row { x: Int, tags: [Int] } type Query { rows: [Row] }',
        },
        options: { rules: { Row: { actions: { read: [grant] } } } },
      });
      await expect(service.filterFor({}, 'Row#read')).rejects.toThrow('cannot become a filter');
    },
  );
});

describe('$changesOnly', () => {
  const maybe = (clauses: fc.Arbitrary<Json>) => fc.oneof(fc.constant({}), clauses);
  const limit = fc
    .tuple(fc.subarray(['x', 'y', 'title']), oneOf([], ['parent'], ['parentId']))
    .map((names) => ({ $changesOnly: names.flat() }));
  const onColumns = fc.oneof(
    oneOf({ x: { eq: { $user: 'id' } } }, { y: { neq: 0 } }, { 'parent.x': { gte: 1 } }),
    twoColumns,
    twoColumns.map(($not) => ({ $not })),
  );
  const direct = fc.oneof(
    merged(onColumns, limit),
    merged(maybe(onColumns), maybe(limit)),
    fc.tuple(limit, onColumns).map(($or) => ({ $or })),
  );
  const through = (...references: Json[]) =>
    merged(oneOf(...references), maybe(fc.oneof(limit, twoColumns)));
  const grants = (...kinds: fc.Arbitrary<Json>[]) =>
    fc
      .tuple(direct, fc.array(fc.oneof(direct, ...kinds), { maxLength: 2 }))
      .map((all) => all.flat());
  const upTheTree = ($may: string) =>
    through({ parent: { $may } }, { parent: { $some: { $may, x: { gte: { $self: 'x' } } } } });

  // `edit` leads to `manage`, and `read` to either, so that there is no circle.
  const manage = { $may: 'Row#manage' };
  const ruleSets = sample(
    fc.record({
      manage: grants(upTheTree('Row#manage')),
      edit: grants(
        upTheTree('Row#edit'),
        through(manage),
        through({ source: manage }, { parent: manage }),
      ),
      share: grants(
        through({ $may: 'Row#read' }, { $can: 'Row#edit' }, { source: { $can: 'Row#edit' } }),
      ),
      read: oneOf([{}], [{}], [manage, { y: { eq: 1 } }], [{ $may: 'Row#edit' }]),
    }),
    cases(100),
  ).map((actions) => ({ Row: { actions } }));

  const COUNT = 6;
  const columns = { x: nullable(small), y: nullable(small), title: oneOf('a', 'b') };
  const link = nullable(fc.nat(COUNT));
  const times = <T>(each: fc.Arbitrary<T>) =>
    fc.array(each, { minLength: COUNT, maxLength: COUNT });
  const CASE = fc.record({
    action: oneOf('manage', 'edit', 'edit', 'share'),
    user: fc.record({ id: small }),
    table: times(fc.record({ ...columns, parentId: link, sourceId: link })),
    writes: times(
      fc.record({
        values: partial({ ...columns, parentId: link }),
        isWhole: fc.boolean(),
      }),
    ),
  });

  /** Relations lead only to earlier rows, so that no write moves a row below itself. */
  const earlier = (drawn: number | null, id: number) =>
    drawn === null || id === 0 ? null : drawn % id;

  function linked(table: Json[]): Json[] {
    const rows: Json[] = [];
    for (const [id, row] of table.entries()) {
      const [parentId, sourceId] = [earlier(row.parentId, id), earlier(row.sourceId, id)];
      const [parent = null, source = null] = [rows[parentId ?? -1], rows[sourceId ?? -1]];
      rows.push({ ...row, id, parentId, sourceId, parent, source });
    }
    return rows;
  }

  test('can and explain agree with the model on writes, and it is true without one', async () => {
    let current: Json;
    const types = ruleSets.map((_, index) => `Row${index}`);
    const byType = (valueOf: (index: number) => Json) =>
      Object.fromEntries(types.map((type, index) => [type, valueOf(index)]));
    const { service } = await start({
      graphql: {
        autoSchemaFile: undefined,
        typeDefs: `type Query { ${types.map((type) => `one${type}: ${type}`)} }
          ${types.map((type) => `type ${type} { id: Int x: Int y: Int title: String parent: ${type} source: ${type} }`).join('\n')}`,
      },
      options: {
        rules: byType((index) => numbered(ruleSets[index]!.Row, index)),
        fetchers: byType((index) => ({ value, relations = [] }: Json) => {
          const { parent, source, ...own } = current.rows[value];
          // Every other fetcher loads relations only when it is asked for some.
          return index % 2 === 0 && relations.length === 0 ? own : { ...own, parent, source };
        }),
        currentUser: () => current.user,
        permissions: () => [],
      },
    });

    await checkUnder(ruleSets, CASE, 200, async (index, { action, user, table, writes }) => {
      const rows = linked(table);
      current = { rows, user };
      const world = { user, held: [], records: rows, rules: ruleSets[index] };
      const [name, inModel] = [`Row${index}#${action}`, `Row#${action}`];
      // One context for all questions, so that no answer may leak into the next.
      const context = {};
      const agree = async (question: Json, allowed: boolean) => {
        const can = await service.can(context, name, question);
        const explained = (await service.explain(context, name, question)).allowed;
        expect({ question, can, explained }).toEqual({
          question,
          can: allowed,
          explained: allowed,
        });
        return allowed;
      };

      const [open, changeable]: number[][] = [[], []];
      for (const row of rows) {
        const { id: key, x, y, title, parentId } = row;
        const { values, isWhole } = writes[key]!;
        const sent = { ...values };
        if ('parentId' in sent) sent.parentId = earlier(sent.parentId, key);
        const changes = { ...(isWhole && { id: key, x, y, title, parentId }), ...sent };
        if (await agree({ key, changes }, modelMayChange(inModel, row, changes, world)))
          changeable!.push(key);
        await agree({ creates: sent }, modelMayCreate(inModel, sent, world));
        if (await agree({ key }, modelMay(inModel, row, world))) open!.push(key);
      }

      // A step up the tree that compares two records cannot be a filter.
      const filter = await service.filterFor(context, name).catch((error: Error) => {
        expect(JSON.stringify(ruleSets[index])).toContain('$some');
        expect(error.message).toContain('cannot become a filter');
      });
      if (filter) expect(idsPassingTrees(filter, rows, () => rows)).toEqual(open);
      return isPart(changeable!, open!);
    });
  }, 60_000);
});
