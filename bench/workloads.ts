// What is measured. To add a workload, add an entry to one of these lists.
import { readableTickets } from './actions.js';
import type { Access, TicketStore } from './handles.js';
import type { Contender, Workload } from './measure.js';
import { byHand, noRules, ours, withListener, type Scenario } from './tickets.js';

// Loaded only by the process that needs them, since most workloads take less time than these imports.
const fetchers = () => import('./fetchers.js');
const http = () => import('./http.js');
const mongoose = () => import('./mongoose.js');
const page = () => import('./page.js');
const peers = () => import('./peers.js');
const sql = () => import('./sql.js');

const ONE: Scenario = { rows: 1000, fields: 1 };
const MANY_ROWS: Scenario = { ...ONE, rows: 10_000 };
const SEVEN: Scenario = { ...ONE, fields: 7 };

const againstNoRules = (
  title: string,
  scenario: Scenario,
  subject: (scenario: Scenario) => Contender,
): Workload => ({
  title,
  baseline: noRules(scenario),
  subject: subject(scenario),
  stretch: scenario.rows > ONE.rows ? 2 : 1,
});

const peer =
  (name: keyof Awaited<ReturnType<typeof peers>>) =>
  (scenario: Scenario): Contender =>
  async () =>
    (await peers())[name](scenario)();

const besideCasl = (title: string, scenario: Scenario): Workload => ({
  ...againstNoRules(title, scenario, ours),
  casl: peer('casl')(scenario),
});

const readAction = (title: string, shape?: Scenario['shape']): Workload => ({
  title,
  baseline: readableTickets('by hand', shape),
  subject: readableTickets('action', shape),
  casl: readableTickets('CASL', shape),
});

/** Protected fields against the same query with no rules. `--quick` runs only these. */
export const QUICK: Workload[] = [
  againstNoRules('A query that touches no rule, against no module', { ...ONE, fields: 0 }, ours),
  besideCasl('One protected field, 90% hidden', ONE),
  besideCasl('Seven protected fields', SEVEN),
  besideCasl('Seven, permissions held', { ...SEVEN, held: true }),
  againstNoRules('Seven, with a listener that reads `allowed`', SEVEN, withListener),
  readAction('A `read` action of three grants, against `filter` by hand'),
];

/** The same on rows that look otherwise, so that no figure rests on how the plain ones look. */
export const ROW_SHAPES: Workload[] = [
  ...(['TypeORM entities', 'string ids', 'UUIDs'] as const).flatMap((shape) => [
    besideCasl(`Seven fields, ${shape}`, { ...SEVEN, shape }),
    readAction(`\`read\` action, ${shape}`, shape),
  ]),
  againstNoRules('One field with a `@ResolveField`', { ...ONE, hasResolver: true }, ours),
];

/** Workloads whose title names their baseline. */
export const OTHERS: Workload[] = [
  besideCasl('One protected field, 10,000 rows', MANY_ROWS),
  againstNoRules('One protected field, async `permissions`', ONE, (scenario) =>
    ours(scenario, { permissions: async (user) => user.permissions }),
  ),
  ...[false, true].map((allOwn): Workload => {
    const scenario: Scenario = { ...MANY_ROWS, allOwn, hides: 'tickets' };
    return {
      title: `List of 10,000 rows, ${allOwn ? 'nothing' : '90%'} hidden, against \`filter\` by hand`,
      baseline: byHand(scenario),
      subject: ours(scenario),
    };
  }),
  {
    title: '100 mutations over HTTP, against an empty guard',
    baseline: async () => (await http()).mutations('empty guard'),
    subject: async () => (await http()).mutations('rules'),
    stretch: 6,
  },
  {
    title: '100 calls of a route with an action, against an empty guard',
    baseline: async () => (await http()).route('empty guard'),
    subject: async () => (await http()).route('rules'),
    stretch: 6,
  },
  ...(['SQLite', 'PostgreSQL'] as const).flatMap((database) =>
    [true, false].map((withCount): Workload => ({
      title: `SQL page ${withCount ? 'with' : 'without'} \`totalCount\`, ${database}, against \`WHERE\` by hand`,
      baseline: async () => (await sql()).firstPage('by hand', database, withCount),
      subject: async () => (await sql()).firstPage('rules', database, withCount),
      stretch: 4,
    })),
  ),
  ...(
    [
      ['One member of 20,000, `typeormFetchers`', 'typeormFetchers', 'mutation'],
      ['One member of 20,000, a fetcher that loads them', 'loads relations', 'mutation'],
      ['1,000 rows without relations, `typeormFetchers`', 'typeormFetchers', 'list'],
    ] as const
  ).map(([title, checker, task]): Workload => ({
    title: `${title}, against a query by hand`,
    baseline: async () => (await fetchers()).checkingMembers('by hand', task),
    subject: async () => (await fetchers()).checkingMembers(checker, task),
    stretch: 2,
  })),
];

/** A page under a `read` action, against the same query with no rules. */
export const PAGES = (
  [
    ['without its relations', { withRelations: false }],
    ['with its relations', { withRelations: true }],
    ['with its relations and `trustLoaded`', { withRelations: true, trustLoaded: true }],
  ] as const
).map(([how, loading]) => ({
  title: `Page of 20, ${how}`,
  baseline: async () => (await page()).pageOf(false, loading),
  subject: async () => (await page()).pageOf(true, loading),
  stretch: 3,
  loading,
}));

type Store = { openStore(access: Access): Promise<TicketStore> };

function throughHandle(orm: string, load: () => Promise<Store>, hasCasl: boolean): Workload[] {
  return (['page', 'update'] as const).map((task) => {
    const contender = (access: Access) => async () =>
      (await import('./handles.js')).throughGraphQL(
        await (await load()).openStore(access),
        access,
        task,
      );
    return {
      title: `Guarded ${orm}: ${task === 'page' ? 'a page with its count' : 'an update of one row'}`,
      baseline: contender('by hand'),
      subject: contender('handle'),
      casl: hasCasl ? contender('CASL') : undefined,
      stretch: 6,
    };
  });
}

/** Guarded handles on PGlite, against a filter by hand. */
export const HANDLES: Workload[] = [
  ...throughHandle('Prisma', () => import('./handles-prisma.js'), true),
  ...throughHandle('TypeORM', () => import('./handles-typeorm.js'), false),
];

const MONGOOSE_PAGES: Workload[] = (['a boolean', 'text', 'text, with `exactText`'] as const).map(
  (column) => ({
    title: `Mongoose: a page with its count, by an owner and ${column}`,
    baseline: async () => (await mongoose()).firstPage('by hand', column),
    subject: async () => (await mongoose()).firstPage('rules', column),
    casl: async () => (await mongoose()).firstPage('CASL', column),
    stretch: 6,
  }),
);

/** On MongoDB, against a filter by hand. */
export const ON_MONGODB: Workload[] = [
  ...MONGOOSE_PAGES,
  ...throughHandle('Mongoose', () => import('./handles-mongoose.js'), true),
];

/** Other ways to protect the one field. */
export const PEERS: Workload[] = [
  { name: 'Hand-written `if`', subject: peer('handWrittenIf') },
  { name: 'Nest field middleware', subject: peer('fieldMiddleware') },
  { name: 'Nest interceptor', subject: peer('interceptor') },
  { name: 'Pothos scope-auth', subject: peer('pothosScopeAuth'), baseline: peer('pothosAlone') },
  { name: 'graphql-shield', subject: peer('graphqlShield') },
].map(({ name, subject, baseline = noRules }) => ({
  ...againstNoRules(`Peers: ${name}`, ONE, subject),
  baseline: baseline(ONE),
}));

export const WORKLOADS: Workload[] = [
  ...QUICK,
  ...ROW_SHAPES,
  ...OTHERS,
  ...PAGES,
  ...HANDLES,
  ...ON_MONGODB,
  ...PEERS,
];
