import { afterAll, beforeAll, describe, test } from '@jest/globals';
import { skip } from '@prisma/client/runtime/client';
import {
  anyPrismaCondition,
  anyPrismaQuery,
  translateWith,
} from '../support/handles/prisma-queries.js';
import { openReadDriver, translate } from '../support/handles/prisma-read-driver.js';
import { anyQuery, readChecker } from '../support/handles/read-cases.js';
import { PROVIDERS } from '../support/prisma.js';

describe.each(PROVIDERS)(
  'on %s, a guarded Prisma client reads as if hidden rows were not there',
  (provider) => {
    let driver: Awaited<ReturnType<typeof openReadDriver>>;
    beforeAll(async () => void (driver = await openReadDriver(provider)));
    afterAll(() => driver.close());
    const check = readChecker(() => driver);

    test('for the queries that every ORM has', () => check(anyQuery, translate, 20));

    test("for Prisma's own conditions", () => check(anyPrismaCondition, translateWith(skip), 40));

    test("for Prisma's own selections, cursors and aggregates", () =>
      check(anyPrismaQuery, translateWith(skip), 15));
  },
);
