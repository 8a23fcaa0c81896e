import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { root, typeErrors } from '../support/compile.js';

test('right policies compile and a wrong path or value does not, through grants and ORM values too', () => {
  const files = ['', '-grants', '-orms', '-relations'].map(
    (name) => `${root}test/policy/typed-policies${name}.ts`,
  );
  expect(typeErrors(...files)).toEqual([]);
});

test('the error for a misspelt path names it, and the path that was meant', () => {
  const folder = mkdtempSync(join(tmpdir(), 'typed-policies-'));
  const file = join(folder, 'misspelt.mts');
  writeFileSync(
    file,
    `import { PostOpPolicy } from 'nestjs-absinthe-permission';
    interface Project { ownerId: number; members: { userId: number }[] }
    PostOpPolicy<Project>({ ownerID: 1, requiredPermission: 'p' });
    PostOpPolicy<Project>({ $unless: [{ members: { $some: { userID: 1 } } }] });`,
  );
  try {
    const errors = typeErrors(file).join('');
    expect(errors).toMatch(/'ownerID' does not exist .{1,60} Did you mean to write 'ownerId'/);
    expect(errors).toMatch(/'userID' does not exist .{1,90} Did you mean to write 'userId'/);
  } finally {
    rmSync(folder, { recursive: true });
  }
});

test('a RowFilter narrows by its kind', () => {
  expect(typeErrors(`${root}test/policy/row-filter-types.ts`)).toEqual([]);
});
