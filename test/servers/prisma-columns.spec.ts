// Each type of column, at the values where a server and JavaScript may disagree.
import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { hiding, type Hiding } from '../support/apps/hiding.js';
import type { Json } from '../support/model.js';
import {
  exactCollation,
  isPrisma6,
  openPrisma,
  PROVIDERS,
  usesMySqlProvider,
  type Provider,
} from '../support/prisma.js';

interface Column {
  /** In Prisma's schema, and in SQL. */
  types: [string, string];
  /** SQL, one row for each. */
  stored: string[];
  asked: unknown[];
  isExactText?: boolean;
  /** The reason that must be given for a value that cannot be compared exactly. */
  refusal?(value: unknown, rule: string): string | undefined;
}

const quoted = (...texts: string[]) => texts.map((text) => `'${text}'`);
const isOrdering = (rule: string) => /^[gl]t/.test(rule);

const words = ['a', 'A', 'a ', 'a\t', 'á', 'ss', 'ß', '😀', '😁', '', ' ', '%'];
const text = (sql: string, more: Partial<Column> = {}): Column => ({
  types: ['String?', sql],
  stored: quoted(...words),
  asked: words,
  ...more,
});
const exactText = (collation: string) =>
  text(`varchar(191) COLLATE ${collation}`, {
    isExactText: true,
    refusal: (value, rule) =>
      String(value).endsWith(' ') && !isOrdering(rule) ? 'ends in a space' : undefined,
  });

const number = (types: Column['types'], stored: string[], asked: unknown[] = []): Column => ({
  types,
  stored,
  asked: [...stored, -1, 1.5, 1e30, -1e30, ...asked],
});
const nearlyOne = [`1.${'0'.repeat(20)}1`, `1.${'0'.repeat(45)}1`, `0.${'9'.repeat(90)}`];
const decimals = [...nearlyOne, 1.004, 0.996, 1e300, -1e300, 1e-300, -1e-300];

const noon = '2026-01-02 12:00:00';
const last = '9999-12-31 23:59:59.999';
const instant = (types: Column['types'], ...stored: string[]): Column => ({
  types,
  // In Berlin, clocks skip the first of these times and repeat the second.
  stored: quoted('2026-03-29 02:30:00', '2026-10-25 02:30:00', ...stored),
  asked: [
    '2026-03-29T02:30Z',
    '2026-10-25T02:30Z',
    '2026-01-02',
    `${noon}Z`,
    `${noon}.123Z`,
    `${last}Z`,
    0,
    8e15,
    -8e15,
  ].map((each) => new Date(each)),
});

const everywhere = {
  int: number(['Int?', 'integer'], ['0', '-2147483648', '2147483647']),
  big: number(
    ['BigInt?', 'bigint'],
    ['9007199254740992', '9007199254740993', '9223372036854775807', '-9223372036854775808'],
  ),
  double: number(['Float?', 'double precision'], ['0.1', '1', '0.10000000001'], [1e300]),
  price: number(
    ['Decimal? @db.Decimal(6, 2)', 'decimal(6, 2)'],
    ['0', '1', '9999.99', '-9999.99'],
    decimals,
  ),
  decimal: number(
    ['Decimal?', 'decimal(65, 30)'],
    ['0', '1', nearlyOne[0]!, '9007199254740992', '9007199254740993'],
    decimals,
  ),
  day: instant(['DateTime? @db.Date', 'date'], '2026-01-02', '9999-12-31'),
};

const mysqlColumns = (provider: Provider): Record<string, Column> => ({
  ...everywhere,
  loose: text('varchar(191) COLLATE utf8mb4_unicode_ci', {
    refusal: (_, rule) => (isOrdering(rule) ? undefined : 'may compare loosely'),
  }),
  padded: exactText('utf8mb4_bin'),
  unpadded: exactText(exactCollation(provider)),
  flag: { types: ['Boolean?', 'boolean'], stored: ['0', '1'], asked: [true, false, 1] },
  bit: { types: ['Boolean? @db.Bit(1)', 'bit(1)'], stored: ['0', '1'], asked: [true, false] },
  tiny: number(['Int? @db.UnsignedTinyInt', 'tinyint unsigned'], ['0', '255'], [256]),
  unsigned: number(['Int? @db.UnsignedInt', 'int unsigned'], ['0', '2147483648', '4294967295']),
  huge: {
    types: ['BigInt? @db.UnsignedBigInt', 'bigint unsigned'],
    stored: [0n, 2n ** 63n - 1n, 2n ** 63n, 2n ** 64n - 1n].map(String),
    // Prisma 6 itself throws for the greater ones.
    asked: [0, -1, 1.5, 2n ** 63n - 1n, ...(isPrisma6 ? [] : [2n ** 63n, 2n ** 64n - 1n, 1e30])],
  },
  year: {
    ...number(['Int? @db.Year', 'year'], ['2026'], [26]),
    refusal: () => 'a type that filters cannot compare',
  },
  whole: number(
    ['Decimal? @db.Decimal(20, 0)', 'decimal(20, 0)'],
    ['0', '1', '9007199254740992', '9007199254740993'],
    decimals,
  ),
  millis: instant(['DateTime?', 'datetime(3)'], noon, `${noon}.123`, last),
  bare: instant(['DateTime? @db.DateTime', 'datetime'], noon),
  seconds: instant(['DateTime? @db.DateTime(0)', 'datetime'], noon),
  micros: instant(
    ['DateTime? @db.DateTime(6)', 'datetime(6)'],
    noon,
    `${noon}.123789`,
    `${last}999`,
  ),
  stamp: instant(['DateTime? @db.Timestamp(0)', 'timestamp NULL'], noon),
});

const COLUMNS: Record<string, Record<string, Column>> = {
  postgresql: {
    ...everywhere,
    text: text('text'),
    flag: { types: ['Boolean?', 'boolean'], stored: ['true', 'false'], asked: [true, false, 1] },
    millis: instant(['DateTime?', 'timestamp(3)'], noon, `${noon}.123`, last),
    micros: instant(['DateTime? @db.Timestamptz(6)', 'timestamptz(6)'], noon, `${noon}.123789`),
  },
  mariadb: mysqlColumns('mariadb'),
  mysql: mysqlColumns('mysql'),
};

// Each rule shows the rows of which its comparison is true.
const rules = Object.fromEntries(
  ['eq', 'neq', 'gt', 'gte', 'lt', 'lte', 'in', 'notIn'].map((name) => [
    name,
    { $not: { value: { [name]: currentUser(/in/i.test(name) ? 'many' : 'one') } } },
  ]),
);
let app: Hiding;
beforeAll(async () => {
  app = await hiding(rules);
});

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  const columns = Object.entries(COLUMNS[provider]!);
  let prisma: Json;
  let close: () => Promise<void>;
  beforeAll(async () => {
    const models = columns.map(
      ([name, { types }]) => `model of_${name} {\nid Int @id\nvalue ${types[0]}\nstamp Int\n}`,
    );
    const tables = columns.flatMap(([name, { types, stored }]) => [
      `CREATE TABLE of_${name} (id integer PRIMARY KEY, value ${types[1]}, stamp integer)`,
      `CREATE INDEX by_${name} ON of_${name} (value)`,
      `INSERT INTO of_${name} VALUES ${['NULL', ...stored].map((value, id) => `(${id}, ${value}, 0)`)}`,
    ]);
    ({ prisma, close } = await openPrisma(provider, {}, { models: models.join('\n'), tables }));
  });
  afterAll(() => close());

  test.each(columns)(
    '%s: a read and a write agree with the check, or throw',
    async (name, column) => {
      const model = prisma[`of_${name}`];
      const options = { exactText: column.isExactText ? [`of_${name}.value`] : [] };
      const find = (where: object) => model.findMany({ where, orderBy: { id: 'asc' } });
      const idsOf = async (where: object) => (await find(where)).map(({ id }: Json) => id);
      const rows = await find({});
      const names = Object.keys(rules);

      const wrong: string[] = [];
      let stamp = 0;
      for (const value of column.asked) {
        // MariaDB compares with a list by other rules than with one value.
        const user = { one: value, many: [value, column.asked[0]] };
        const shown = await app.shown(names, rows, user);
        for (const [index, rule] of names.entries()) {
          const filter = await app.filterFor(rule, user);
          const where = () => prismaWhere(model, filter, options);
          const refusal = column.refusal?.(value, rule);
          if (refusal) {
            expect(where).toThrow(refusal);
            continue;
          }
          const read = async () => idsOf(where());
          const write = async () => {
            await model.updateMany({ where: where(), data: { stamp: ++stamp } });
            return idsOf({ stamp });
          };
          for (const run of [read, write]) {
            const got = await run().then(String, ({ message }) => message.split('\n').at(-1));
            if (got !== String(shown[index]))
              wrong.push(`${run.name} ${rule} ${inspect(value)}: [${got}], not [${shown[index]}]`);
          }
        }
      }
      expect(wrong).toEqual([]);
    },
  );

  if (usesMySqlProvider(provider)) {
    test('a boolean that is stored as 2 is neither true nor false', async () => {
      await prisma.$executeRaw`INSERT INTO of_flag VALUES (9, 2, 0)`;
      for (const one of [true, false]) {
        for (const rule of ['eq', 'neq']) {
          const where = prismaWhere(prisma.of_flag, await app.filterFor(rule, { one }));
          expect(await prisma.of_flag.count({ where: { ...where, id: 9 } })).toBe(0);
        }
      }
    });
  }
});
