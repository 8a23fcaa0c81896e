// Column types, and the values at which a database and JavaScript may disagree about them.
import { ON_SERVERS, type DatabaseKind } from '../databases.js';

export interface EdgeColumn {
  /** TypeORM's options for the column. */
  options: object;
  /** One row for each. A function gives SQL, for what the driver would not write. */
  stored: unknown[];
  /** What rules compare the column with. */
  asked: unknown[];
}

const uuid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const sql = (text: string) => () => text;
const at = (text: string) => new Date(text);

const words = ['a', 'A', 'a ', 'á', 'ss', 'ß', '😀', '😁', '', 'k', '\u212a', 'i', 'İ', '\ufffd'];
const numerals = ['7', '07', '7.0', '7\n', '0x7', `7.${'0'.repeat(40)}1`];
const text = (options: object, stored = [...words, ...numerals]): EdgeColumn => ({
  options,
  stored,
  asked: [...words, 'a\0', 'a\0b', '\ud800', '7', 7, true],
});
const numbers = [0, 1, -1, 0.1, 1.5, '1', '01', 'a', 3e9, 1e300, Infinity, -Infinity, true];
const longNumbers = ['0.10000000001', `1.${'0'.repeat(30)}1`, 2n ** 53n + 1n];
const number = (options: object, stored: unknown[], asked: unknown[] = []): EdgeColumn => ({
  options,
  stored,
  asked: [...numbers, ...longNumbers, ...asked],
});

// In Berlin, clocks skip 02:00 to 03:00 on 29 March 2026, and repeat that hour on 25 October.
const readings = ['03-29 01:30', '03-29 02:15', '03-29 02:45', '03-29 03:15', '03-29 03:45']
  .concat('10-25 01:30', '10-25 02:15', '10-25 02:45', '10-25 03:00')
  .map((reading) => sql(`'2026-${reading}:00.000'`));
const noon = at('2026-01-02T12:00:00.123Z');
const dates = [
  noon,
  ...['03-29T01:00', '03-29T01:15', '03-29T01:30', '10-25T00:15', '10-25T01:15', '10-25T02:00'].map(
    (time) => at(`2026-${time}:00Z`),
  ),
  at('2026-01-02'),
  '2026-01-02',
  // PGlite's driver cannot send a year of five digits.
  ON_SERVERS ? new Date(8.64e15) : at('9999-12-30'),
  new Date(-8.64e15),
  'a',
  1,
];
const instant = (options: object, more: unknown[]): EdgeColumn => ({
  options,
  stored: [noon, ...readings, ...more],
  asked: dates,
});
const microseconds = ['12', '13'].map((hour) => sql(`'2026-01-02 ${hour}:00:00.123789'`));
const day = (more: unknown[]): EdgeColumn => ({
  options: { type: 'date' },
  stored: ['2026-01-01', '2026-01-02', '2026-01-03', ...more],
  asked: dates,
});
const flag = (more: unknown[]): EdgeColumn => ({
  options: { type: 'boolean' },
  stored: [true, false, ...more],
  asked: [true, false, 1, 'true'],
});
const keys = (options: object, stored: string[]): EdgeColumn => ({
  options,
  stored: [uuid, uuid.replace('a', 'b'), ...stored],
  asked: [
    uuid,
    uuid.toUpperCase(),
    `${uuid} `,
    uuid.replaceAll('-', ''),
    'a',
    'a'.padEnd(36),
  ].concat('ffffffff-ffff-ffff-0fff-ffffffffffff'),
});

const everywhere = {
  varchar: text({ type: 'varchar' }),
  text: text({ type: 'text' }),
  integer: number({ type: 'integer' }, [0, 1, -1, 2 ** 31 - 1]),
  bigint: number({ type: 'bigint' }, ['1', '3000000000', '9007199254740992', '9007199254740993']),
  double: number({ type: 'double precision' }, [0.1, 1, 1.5, 0.10000000001, 1e300]),
  uuid: keys({ type: 'uuid' }, []),
  choice: {
    options: { type: 'simple-enum', enum: ['open', 'closed'] },
    stored: ['open', 'closed'],
    asked: ['open', 'OPEN', 'open ', 1],
  },
};
const decimal = (more: unknown[]) =>
  number({ type: 'decimal', precision: 9, scale: 2 }, ['1', '1.5', ...more], ['1.50', 'NaN']);
const floats = [0.1, 1, 1.5, 1.2345678];
const notFinite = ['NaN', 'Infinity', '-Infinity'].map((each) => sql(`'${each}'`));

/** The columns to test on a database. PostgreSQL needs the collation `loose`, and `citext`. */
const onMySql = {
  ...everywhere,
  latin1: text({ type: 'varchar', charset: 'latin1' }, ['a', 'A', 'a ', 'á', 'ß', '7']),
  binary: text({ type: 'varchar', charset: 'utf8mb4', collation: 'utf8mb4_bin' }),
  nul: text({ type: 'varchar', collation: 'utf8mb4_unicode_ci' }, ['a', 'a\0', 'a\0b', 'ß']),
  char: keys({ type: 'char', length: 36 }, ['a', uuid.toUpperCase()]),
  decimal: decimal([]),
  float: number({ type: 'float' }, floats, [1.2345678, 1.23457]),
  flag: flag([sql('2')]),
  datetime: instant({ type: 'datetime', precision: 6 }, microseconds),
  timestamp: instant({ type: 'timestamp', precision: 6 }, microseconds),
  day: day([]),
};

export const EDGE_COLUMNS: Record<DatabaseKind, Record<string, EdgeColumn>> = {
  SQLite: {
    ...everywhere,
    nocase: text({ type: 'text', collation: 'NOCASE' }),
    rtrim: text({ type: 'text', collation: 'RTRIM' }),
    char: keys({ type: 'character', length: 36 }, ['a']),
    decimal: decimal([]),
    float: number({ type: 'real' }, [...floats, sql('9e999')]),
    flag: flag([sql('2')]),
    datetime: instant({ type: 'datetime' }, []),
    day: day([]),
  },
  PostgreSQL: {
    ...everywhere,
    citext: text({ type: 'citext' }),
    listed_text: text({ type: 'text', enum: ['a'] }),
    loose: text({ type: 'text', collation: 'loose' }),
    char: keys({ type: 'char', length: 36 }, ['a']),
    decimal: decimal([sql("'NaN'")]),
    float: number({ type: 'real' }, [...floats, ...notFinite], [1.2345678]),
    flag: flag([]),
    timestamp: instant({ type: 'timestamp' }, microseconds),
    timestamptz: instant({ type: 'timestamptz' }, microseconds),
    day: day([]),
  },
  MariaDB: onMySql,
  MySQL: onMySql,
};
