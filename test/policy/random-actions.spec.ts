import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ACTIONS, oneOf } from '../support/random/arbitraries.js';
import { cases } from '../support/cases.js';
import { modelMay, type Json } from '../support/model.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import {
  expectAll,
  hasRelationFields,
  randomRules,
  startWithActions,
  type Situation,
} from '../support/random/random-actions.js';
import {
  operandsWith,
  partialRecord,
  RELATIONS,
  shapesOf,
  situationOf,
  wholeRecord,
} from '../support/random/random-records.js';
import { idsPassing, idsPassingTests } from '../support/apps/row-filters.js';

const shapes = shapesOf(operandsWith());
const ruleSets = randomRules(shapes.row, shapes.user, cases(120));
const withAction = (record: fc.Arbitrary<Json>) => fc.tuple(oneOf(...ACTIONS), situationOf(record));

const allowedByModel = (index: number, action: string, situation: Situation): number[] =>
  situation.rows
    .filter((row) => modelMay(`Row#${action}`, row, { ...situation, rules: ruleSets[index] }))
    .map(({ id }) => id);

/** A record as a database gives it: with its columns, and only the relations that were asked for. */
function loaded(record: Json, relations: readonly string[], prefix = ''): Json {
  if (Array.isArray(record)) return record.map((each) => loaded(each, relations, prefix));
  if (record === null) return null;
  return Object.fromEntries(
    Object.entries(record).flatMap(([key, value]) => {
      if (!RELATIONS.includes(key)) return [[key, value]];
      const path = prefix + key;
      return relations.includes(path) ? [[key, loaded(value, relations, `${path}.`)]] : [];
    }),
  );
}

let under: Awaited<ReturnType<typeof startWithActions>>;
beforeAll(async () => {
  under = await startWithActions(shapes.row, ruleSets);
});

test('the mutation, can, explain, the filter and the list agree with a naive model', () =>
  checkUnder(ruleSets, withAction(wholeRecord), 400, async (index, [action, situation]) => {
    const app = under(index, situation);
    const allowed = allowedByModel(index, action, situation);
    const filter = await app.filterFor(action);
    expectAll(
      { ...(await app.verdicts(action)), filter: idsPassing(filter, situation.rows) },
      allowed,
    );
    expect(allowed).toEqual(expect.arrayContaining(idsPassingTests(filter, situation.rows)));
    return isPart(allowed, situation.rows);
  }));

test('what even the fetched record lacks is unknown, however one asks', () =>
  checkUnder(ruleSets, withAction(partialRecord), 200, async (index, [action, situation]) => {
    const allowed = allowedByModel(index, action, situation);
    expectAll(await under(index, situation).verdicts(action), allowed);
    return isPart(allowed, situation.rows);
  }));

test('rows with only an id are judged as whole ones, by a fetcher that loads only `relations`', () =>
  checkUnder(ruleSets, withAction(wholeRecord), 250, async (drawn, [action, situation]) => {
    // Only the schema can tell that what is compared with null is a relation, and no column.
    const endsInRelation = /"(owner|members)":\{"n?eq"/.test(JSON.stringify(ruleSets[drawn]));
    const index = endsInRelation && !hasRelationFields(drawn) ? drawn - 1 : drawn;
    const { rows } = situation;
    const app = under(index, {
      ...situation,
      rows: rows.map(({ id }) => ({ id })),
      load: (id, relations) => loaded(rows[id as number], relations),
    });
    const allowed = allowedByModel(index, action, situation);
    expectAll(await app.verdicts(action), allowed);
    return isPart(allowed, rows);
  }));

test('every key must name a record that allows the action, in a list and at any depth of an input', () => {
  const keyLists = fc.array(fc.array(fc.nat(12), { maxLength: 2 }), {
    minLength: 1,
    size: 'max',
    maxLength: 6,
  });
  const calls = fc.tuple(keyLists, situationOf(wholeRecord));
  return checkUnder(ruleSets, calls, 150, async (index, [lists, situation]) => {
    const { run } = under(index, situation);
    const allowed = allowedByModel(index, 'edit', situation);
    const allAllowed = (keys: number[]) => keys.every((key) => allowed.includes(key));
    const asList = (keys: number[]) => `ids: [${keys}]`;
    const nested = (keys: number[]) =>
      `target: ${keys.reduce((inner, key) => `{ id: ${key}, more: [{}, ${inner}] }`, '{ id: null }')}`;
    expect(await run('editAll', lists.map(asList))).toEqual(
      lists.map((keys) => keys.length > 0 && allAllowed(keys)),
    );
    expect(await run('editTargets', lists.map(nested))).toEqual(lists.map(allAllowed));
    return isPart(allowed, situation.rows);
  });
});
