// An app with many sets of random actions, and every way to ask it for a verdict.
import { expect } from '@jest/globals';
import fc from 'fast-check';
import { start } from '../app.js';
import { ACTIONS, grantsOn, policiesOn, relationsOf, sample, type Shape } from './arbitraries.js';
import type { Json } from '../model.js';

/** The caller, and the data behind the resolvers and the fetchers. */
export interface Situation {
  user?: object;
  held: string[];
  context?: object;
  /** What the list's resolver returns. */
  rows: Json[];
  /** What the type's fetcher finds. By default, that one of `rows`. */
  load?: (id: unknown, relations: readonly string[]) => Json;
}

/** The shapes that have a type, by its name. */
const typesIn = (shape: Shape): Record<string, Shape> =>
  Object.assign(
    shape.type ? { [shape.type]: shape } : {},
    ...relationsOf(shape).map(([, related]) => typesIn(related)),
  );

/** The `rules` option for the types of a shape, whose own type is `Row`. `extra` gives more clauses. */
export function randomRules(
  row: Shape,
  user: Shape,
  count: number,
  extra?: fc.Arbitrary<Json>,
): Json[] {
  const contexts = { userContext: user };
  const entries = Object.entries(typesIn(row)).map(([type, shape]) => {
    // An action names only earlier ones, so that there is no circle.
    const [read, ...others] = ACTIONS.map((_, index) =>
      grantsOn(shape, { contexts, extra, actions: ACTIONS.slice(0, index) }),
    );
    // What cannot be read allows nothing, and would leave the other actions untested.
    const actions = fc
      .tuple(fc.oneof(read!, fc.constant([{}])), ...others)
      .map((grants) => Object.fromEntries(ACTIONS.map((name, index) => [name, grants[index]])));
    const plain = fc.record({ actions });
    const postOpPolicies = policiesOn(shape, { contexts, extra, actions: ACTIONS });
    return [
      type,
      shape === row ? fc.oneof(plain, plain, fc.record({ actions, postOpPolicies })) : plain,
    ];
  });
  return sample(fc.record(Object.fromEntries(entries)), count);
}

/** Rules in which each `$may` and `$can` names the types of the set `index`. */
export function numbered(rules: Json, index: number): Json {
  if (Array.isArray(rules)) return rules.map((each) => numbered(each, index));
  if (typeof rules !== 'object' || rules === null || rules instanceof Date) return rules;
  return Object.fromEntries(
    Object.entries<Json>(rules).map(([key, value]) => [
      key,
      key === '$may' || key === '$can' ? value.replace('#', `${index}#`) : numbered(value, index),
    ]),
  );
}

/** Relations need not be fields, so only the types of every other set of rules have them. */
export const hasRelationFields = (index: number) => index % 2 === 0;

function typeDefsOf(row: Shape, index: number) {
  const types = Object.entries(typesIn(row)).map(([type, shape]) => {
    const fields = relationsOf(shape)
      .filter(([, related]) => related.type && hasRelationFields(index))
      .map(([name, { type }]) =>
        shape.lists?.[name] ? `${name}: [${type}${index}]` : `${name}: ${type}${index}`,
      );
    return `type ${type}${index} { id: Int ${fields.join(' ')} }`;
  });
  return `${types.join(' ')}
    input Target${index} { id: Int, more: [Target${index}] }
    extend type Query { rows${index}: [Row${index}] }
    extend type Mutation {
      ${ACTIONS.map((action) => `${action}${index}(id: Int): Boolean`).join(' ')}
      editAll${index}(ids: [Int]): Boolean
      editTargets${index}(target: Target${index}): Boolean
    }`;
}

const mutationRulesOf = (index: number) => ({
  ...Object.fromEntries(
    ACTIONS.map((name) => [`Mutation.${name}${index}`, { requireAction: `Row${index}#${name}` }]),
  ),
  [`Mutation.editAll${index}`]: { requireAction: { action: `Row${index}#edit`, inputKey: 'ids' } },
  [`Target${index}.id`]: { requireAction: `Row${index}#edit` },
});

/** Starts one app for all the sets of rules. It gives a way to ask under one of them. */
export async function startWithActions(row: Shape, ruleSets: Json[], options: object = {}) {
  let current: Situation;
  const byIndex = (entriesOf: (index: number) => object) =>
    Object.assign({}, ...ruleSets.map((_, index) => entriesOf(index)));
  const find = (id: unknown, relations: readonly string[] = []) =>
    current.load ? current.load(id, relations) : current.rows.find((each) => each.id === id);
  class Many {
    fetchMany({ values, relations }: Json) {
      return values.map((id: unknown) => find(id, relations));
    }
  }
  const one = ({ value, relations }: Json) => find(value, relations);

  const app = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: `type Query { unused: Int } type Mutation { unused: Int }
        ${ruleSets.map((_, index) => typeDefsOf(row, index)).join('\n')}`,
      resolvers: {
        Query: byIndex((index) => ({ [`rows${index}`]: () => current.rows })),
        Mutation: byIndex((index) =>
          Object.fromEntries(
            [...ACTIONS, 'editAll', 'editTargets'].map((name) => [name + index, () => true]),
          ),
        ),
      },
      context: () => ({ ...current.context }),
    },
    options: {
      rules: byIndex((index) => ({
        ...Object.fromEntries(
          Object.entries(ruleSets[index]).map(([type, rules]) => [
            type + index,
            numbered(rules, index),
          ]),
        ),
        ...mutationRulesOf(index),
      })),
      fetchers: byIndex((index) => ({ [`Row${index}`]: index % 3 === 0 ? one : Many })),
      currentUser: () => current.user,
      permissions: () => current.held,
      ...options,
    },
  });

  return (index: number, situation: Situation) => {
    current = situation;
    const context = () => ({ ...situation.context });
    const coordinate = (action: string) => `Row${index}#${action}`;
    const idsWhere = async (verdicts: Json[]): Promise<number[]> => {
      const settled = await Promise.all(verdicts);
      return situation.rows.filter((_, at) => settled[at]).map(({ id }) => id);
    };
    /** Whether each of these mutations ran. */
    const run = async (name: string, argumentLists: string[]): Promise<boolean[]> => {
      const calls = argumentLists.map((args, at) => `call${at}: ${name}${index}(${args})`);
      const { data, codes } = await app.ask(`mutation { ${calls.join(' ')} }`);
      const ran = Object.values(data).map(Boolean);
      const refusal = situation.user ? 'FORBIDDEN' : 'UNAUTHENTICATED';
      expect(codes).toEqual(ran.filter((each) => !each).map(() => refusal));
      return ran;
    };
    const list = async (): Promise<number[]> => {
      const { data, errors } = await app.ask(`{ rows: rows${index} { id } }`);
      expect(errors).toEqual([]);
      return data.rows.map(({ id }: Json) => id);
    };
    return {
      run,
      list,
      filterFor: (action: string) => app.service.filterFor(context(), coordinate(action)),
      /** As `verdicts`, for the quickest ways that are given the rows themselves. */
      async verdictsByValue(action: string): Promise<Record<string, number[]>> {
        const ask = [context(), coordinate(action)] as const;
        const can = situation.rows.map((value) => app.service.can(...ask, { value }));
        return { can: await idsWhere(can), ...(action === 'read' && { list: await list() }) };
      },
      /** The ids of the rows that allow the action, for each way of asking. */
      async verdicts(action: string): Promise<Record<string, number[]>> {
        const { rows } = situation;
        const ask = [context(), coordinate(action)] as const;
        const keys = rows.map(({ id }) => `id: ${id}`);
        return {
          mutation: await idsWhere(await run(action, keys)),
          canValue: await idsWhere(rows.map((value) => app.service.can(...ask, { value }))),
          canKey: await idsWhere(rows.map(({ id }) => app.service.can(...ask, { key: id }))),
          explain: await idsWhere(
            rows.map(async (value) => (await app.service.explain(...ask, { value })).allowed),
          ),
          ...(action === 'read' && { list: await list() }),
        };
      },
    };
  };
}

/** Expects the same ids from every way of asking. */
export function expectAll(verdicts: Record<string, number[]>, ids: number[]) {
  expect(verdicts).toEqual(Object.fromEntries(Object.keys(verdicts).map((way) => [way, ids])));
}
