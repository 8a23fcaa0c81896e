import { describe, expect, test } from '@jest/globals';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { IS_FULL_RUN } from '../../support/cases.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { testSqlEquivalence } from '../../support/stores/sql-equivalence.js';
import { entities, fill, idsWritten } from '../../support/stores/typeorm-tables.js';

describe.each(DATABASES)('TypeORM on %s', (kind) => {
  const writes = { made: 0, refused: 0 };

  testSqlEquivalence(async () => {
    const database = await openDatabase(kind, entities);
    const filled = await fill(database);
    return {
      ...filled,
      // An update must change the rows that the query gives, which the tests compare with the check.
      async idsFor(filter) {
        const ids = await filled.idsFor(filter);
        const written = await idsWritten(database, filter).catch((error: Error) => {
          if (!error.message.includes('a write needs an exact filter')) throw error;
        });
        writes[written ? 'made' : 'refused']++;
        if (written) expect({ filter, written }).toEqual({ filter, written: ids });
        if (kind === 'PostgreSQL') {
          const query = database
            .createQueryBuilder('Row', 'row')
            .select('row.id', 'id')
            .orderBy('id');
          const listed = await applyFilter(query, filter, { relations: 'keys' }).getRawMany();
          expect({ filter, ids: listed.map(({ id }) => id) }).toEqual({ filter, ids });
        }
        return ids;
      },
    };
  });

  if (IS_FULL_RUN) {
    test('few of those filters were refused on an update', () => {
      expect(writes.refused).toBeLessThanOrEqual(writes.made / 10);
    });
  }
});
