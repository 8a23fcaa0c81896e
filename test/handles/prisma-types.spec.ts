import { expect, test } from '@jest/globals';
import { copyFileSync } from 'node:fs';
import { IS_FULL_RUN } from '../support/cases.js';
import { root, typeErrors } from '../support/compile.js';
import { generate } from '../support/prisma.js';

(IS_FULL_RUN ? test : test.skip)(
  "a guarded client has Prisma's types, for only the methods that it checks",
  () => {
    const file = `${generate('postgresql')}/guarded-types.ts`;
    copyFileSync(`${root}test/support/prisma/guarded-types.ts.txt`, file);
    expect(typeErrors(file)).toEqual([]);
  },
  180_000,
);
