import { expect, test } from '@jest/globals';
import { start } from '../support/app.js';
import { policiesOn, sample, type Place } from '../support/random/arbitraries.js';
import { cases } from '../support/cases.js';
import { modelShows, type Json } from '../support/model.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import {
  operandsWith,
  shapesOf,
  situationOf,
  wholeRecord,
} from '../support/random/random-records.js';
import { idsPassing, idsPassingTests } from '../support/apps/row-filters.js';

const shapes = shapesOf(operandsWith());

/** Checks what an adapter that does not know `element` gives, against the rows that are visible. */
async function checkFilters(place: Place, expectOf: (ids: number[], visible: number[]) => void) {
  const contexts = { userContext: shapes.user };
  const policySets = sample(policiesOn(shapes.row, { ...place, contexts }), cases(600));
  // Only the schema can tell that `owner` is no list, and an exact `test` depends on knowing it.
  const typeOf = (index: number) => (place.released || index % 2 === 0 ? 'Row' : 'BareRow');
  let current: Json;
  const { service } = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: `type Person { id: Int }
        type Row { owner: Person, members: [Person] }
        type BareRow { id: Int }
        type Query { ${policySets.map((_, index) => `rows${index}: [${typeOf(index)}]`).join(' ')} }`,
    },
    options: {
      rules: Object.fromEntries(
        policySets.map((postOpPolicies, index) => [`Query.rows${index}`, { postOpPolicies }]),
      ),
      currentUser: () => current.user,
      permissions: () => current.held,
    },
  });
  await checkUnder(policySets, situationOf(wholeRecord), 2500, async (index, situation) => {
    current = situation;
    const { rows, context } = situation;
    const visible = rows
      .filter((row) => modelShows(policySets[index]!, row, situation))
      .map(({ id }) => id);
    const filter = await service.filterFor({ ...context }, `Query.rows${index}`);
    expect({ filter, ids: idsPassing(filter, rows) }).toEqual({ filter, ids: visible });
    expectOf(idsPassingTests(filter, rows), visible);
    return isPart(visible, rows);
  });
}

test('a filter gives the visible rows, and none too many if the adapter ignores `element`', () =>
  checkFilters({}, (ids, visible) => expect(visible).toEqual(expect.arrayContaining(ids))));

test('without quantifiers, grants or two paths through one list, `element` is not needed', () =>
  checkFilters({ released: true }, (ids, visible) => expect(ids).toEqual(visible)));
