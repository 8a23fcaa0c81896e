import { afterAll, beforeAll, describe } from '@jest/globals';
import { openWriteDriver } from '../support/handles/prisma-write-driver.js';
import { testWritesAgainstRowSecurity } from '../support/handles/write-cases.js';
import { PROVIDERS } from '../support/prisma.js';

describe.each(PROVIDERS)('a guarded Prisma client on %s', (provider) => {
  let opened: Awaited<ReturnType<typeof openWriteDriver>>;
  beforeAll(async () => {
    opened = await openWriteDriver(provider);
  });
  afterAll(() => opened.close());

  testWritesAgainstRowSecurity(() => opened.driver);
});
