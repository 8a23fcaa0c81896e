import { execFile } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { promiseHooks } from 'node:v8';
import { expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';
import { root } from '../support/compile.js';
import type { Json } from '../support/model.js';
import { IS_FULL_RUN } from '../support/cases.js';

const serve = () =>
  start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: 'type Row { id: Int cost: Int links: [Row] } type Query { rows: [Row] }',
    },
    options: {
      currentUser: async () => ({ id: 1 }),
      rules: {
        Row: { actions: { read: [{ ownerId: currentUser('id') }] } },
        'Row.cost': { postOpPolicies: [{ requiredPermission: 'p' }] },
      },
    },
  });
const row = (id: unknown, links: unknown[] = []) => ({ id, ownerId: 1, cost: 5, links });

test('redact makes no promise for a row that waits for nothing', async () => {
  const { service } = await serve();
  const rows = Array.from({ length: 1000 }, (_, id) => row(id, [row(-id)]));
  let promises = 0;
  const stop = promiseHooks.onInit(() => promises++);
  const copies = await service.redact({}, 'Row', rows).finally(() => stop());
  expect(copies[7]).toEqual({ id: 7, cost: null, links: [{ id: -7, cost: null, links: [] }] });
  expect(promises).toBeLessThan(100);
});

test('redact follows a chain that is too long for the call stack', async () => {
  const { service } = await serve();
  let chain = row(0);
  for (let id = 1; id < 10_000; id++) chain = row(id, [chain]);
  let length = 0;
  for (let copy: Json = await service.redact({}, 'Row', chain); copy; copy = copy.links[0])
    length++;
  expect(length).toBe(10_000);
});

test('redact rejects for a bad value, whether or not it had to wait for it', async () => {
  const { service } = await serve();
  const late = () => Promise.resolve(row('late'));
  for (const rows of [[row(1, [late()])], [late(), row('early')]])
    await expect(service.redact({}, 'Row', rows)).rejects.toThrow('Int cannot represent');
});

if (IS_FULL_RUN) {
  test('the large results of the benchmark end in a heap of 256 MB', async () => {
    const hooks = pathToFileURL(`${root}test/support/from-source.js`);
    const register = `import { register } from 'node:module'; register(${JSON.stringify(hooks)});`;
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--max-old-space-size=256',
      `--import=data:text/javascript,${encodeURIComponent(register)}`,
      `${root}bench/large-results.ts`,
    ]);
    expect(JSON.parse(stdout)).toHaveLength(6);
  });
}
