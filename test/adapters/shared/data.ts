export const UUID = '123e4567-e89b-42d3-a456-426614174000';
export const OTHER_UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
export const NOON = new Date('2026-01-02T12:00:00Z');

/** Who may own a row. */
export const PEOPLE = [
  { id: 1, rank: 5 },
  { id: 2, rank: null },
];

/**
 * `n` has 16 bits and `big` 64, `price` is a decimal and `ratio` a float, `level` is an enum, and
 * `ownerId` leads to `owner`. Only `id` is unique. All else in row 4 is null.
 */
export const ROWS = [
  {
    id: 1,
    n: 1,
    big: '5000000000',
    price: '1.5',
    ratio: 0.1,
    text: 'a',
    uuid: UUID,
    flag: true,
    level: 'HIGH',
    at: NOON,
    day: '2026-01-02',
    ownerId: 1,
  },
  {
    id: 2,
    n: -1,
    big: '-1',
    price: '-0.25',
    ratio: 2,
    text: 'A',
    uuid: OTHER_UUID,
    flag: false,
    level: 'LOW',
    at: new Date('2026-01-03T12:00:00Z'),
    day: '2026-01-03',
    ownerId: 2,
  },
  // A driver sends half a surrogate pair as this character.
  { id: 3, n: 2, text: '\ufffd' },
  { id: 4 },
];

/** A row's list `remarks`. Row 4 has none. */
export const REMARKS = [
  { id: 1, rowId: 1, score: 1, authorId: 1 },
  { id: 2, rowId: 1, score: 9, authorId: 2 },
  { id: 3, rowId: 2, score: 9, authorId: 1 },
  { id: 4, rowId: 3, score: null, authorId: null },
];
