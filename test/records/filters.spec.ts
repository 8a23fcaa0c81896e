import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Args, createUnionType, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  currentUser,
  parent,
  PostOpPolicy,
  RequirePermission,
  type RowFilter,
} from 'nestjs-absinthe-permission';
import { applyFilter, loadRelations } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  PrimaryColumn,
  ViewColumn,
  ViewEntity,
  type DataSource,
} from 'typeorm';
import { start, type App } from '../support/app.js';
import { DATABASES, openDatabase, speaksMySql } from '../support/databases.js';
import { byId } from '../support/apps/policies.js';

@Entity()
@ObjectType()
class Reader {
  @PrimaryColumn('integer') @Field(() => Int) id!: number;
}

@RequirePermission('read')
@PostOpPolicy({
  secret: true,
  $not: { 'readers.id': currentUser('id') },
  requiredPermission: 'all',
})
@Entity()
@ObjectType()
class Doc {
  @PrimaryColumn('integer') @Field(() => Int) id!: number;
  @Column('varchar', { default: '' }) title!: string;
  @Column('boolean', { select: false }) secret!: boolean;
  @Column('simple-json', { nullable: true }) data!: object;
  @Column('text', { nullable: true, transformer: { to: (text) => text, from: (text) => text } })
  coded!: string;
  @ManyToMany(() => Reader) @JoinTable() readers!: Reader[];
}
@ViewEntity({ expression: 'SELECT id, NULLIF(secret, false) AS secret FROM doc' })
class DocView {
  @ViewColumn() id!: number;
  @Column('boolean') secret!: boolean;
}
@ObjectType()
class DocEdge {
  @Field() cursor!: string;
  @Field(() => Doc) node!: Doc;
}
@ObjectType()
class DocConnection {
  @Field(() => [DocEdge]) edges!: DocEdge[];
}
@ObjectType()
class DocPage {
  @Field(() => [Doc]) items!: Doc[];
}
@ObjectType()
class Envelope {
  @Field(() => DocPage) page!: DocPage;
}
@RequirePermission('vault')
@ObjectType()
class Vault {
  @Field(() => Int) id!: number;
}
@ObjectType()
class VaultPage {
  @Field(() => [Vault]) items!: Vault[];
}
const Mixed = createUnionType({ name: 'Mixed', types: () => [Doc, Reader] });
const hide = (clauses: object) => PostOpPolicy({ ...clauses, requiredPermission: 'p' });

@Resolver()
class Docs {
  @Query(() => [Doc]) docs() {}
  @Query(() => [Reader]) readers() {}
  @Query(() => Int) count() {}
  @Query(() => DocConnection) connection() {}
  @hide({ size: 1 }) @Query(() => DocConnection, { nullable: true }) sized() {}
  @Query(() => DocPage) page() {}
  @Query(() => VaultPage) vaults() {}
  @Query(() => Envelope) envelope() {}
  @Query(() => [Mixed]) mixed() {}
  @hide({ inputContext: { strict: true }, id: { gt: parent('max') } }) @Query(() => [Doc]) bounded(
    @Args('strict', { defaultValue: true }) _strict: boolean,
  ) {}
  @hide({ userContext: { id: 1 }, $when: () => true }) @Query(() => [Doc]) custom() {}
  @hide({ remoteContext: byId('docs', { locked: true }) }) @Query(() => [Doc]) remote() {}
  @hide({ title: currentUser('name') }) @Query(() => [Doc]) titled() {}
  @hide({ secret: true }) @Query(() => [Doc]) open() {}
  @hide({ computed: 1 }) @Query(() => [Doc]) computed() {}
  @hide({ data: null }) @Query(() => [Doc]) json() {}
  @hide({ coded: 'x' }) @Query(() => [Doc]) coded() {}
}

let app: App;
beforeAll(async () => {
  app = await start({ providers: [Docs], options: { fetchers: { docs: () => null } } });
});
const as = (id: number, ...permissions: string[]) => ({ user: { id, permissions } });
const filterFor: App['service']['filterFor'] = (...all) => app.service.filterFor(...all);

describe('filterFor', () => {
  const declaredAt = 'Doc, policy 1';
  const unlessSecret: RowFilter = {
    kind: 'condition',
    relations: ['readers'],
    condition: {
      kind: 'or',
      conditions: [
        {
          kind: 'every',
          path: ['secret'],
          declaredAt,
          test: {
            kind: 'or',
            tests: [{ kind: 'isNull' }, { kind: 'notIn', values: [true], anySpelling: false }],
          },
        },
        { kind: 'some', path: ['readers', 'id'], declaredAt, test: { kind: 'in', values: [1] } },
      ],
    },
  };

  test.each([Doc, 'Doc', 'Query.docs', 'Query.connection', DocConnection])(
    "of %p is the type's rule, as plain data",
    async (target) => {
      expect(await filterFor(as(1, 'read'), target)).toStrictEqual(unlessSecret);
      expect(await filterFor(as(1, 'read', 'all'), target)).toEqual({
        kind: 'everything',
        relations: [],
      });
      expect(await filterFor(as(1, 'all'), target)).toEqual({ kind: 'nothing', relations: [] });
    },
  );

  test('settles arguments and the parent', async () => {
    const kindFor = async (question: object) =>
      (await filterFor(as(1, 'read', 'all'), 'Query.bounded', question)).kind;
    expect([
      await kindFor({ args: { strict: false } }),
      await kindFor({ parent: { max: 2 } }),
      await kindFor({}),
    ]).toEqual(['everything', 'condition', 'nothing']);
    expect((await filterFor(as(1), 'Query.readers')).kind).toBe('everything');
  });

  test.each<[string | typeof Docs, string]>([
    ['Query.custom', 'Docs.custom, policy 1 cannot become a filter'],
    ['Query.remote', 'Docs.remote, policy 1 cannot become a filter'],
    ['Query.sized', 'Docs.sized, policy 1 cannot become a filter'],
    ['Query.page', 'holds protected ones in DocPage.items'],
    ['Query.envelope', 'holds protected ones in DocPage.items'],
    ['Query.vaults', 'holds protected ones in VaultPage.items'],
    ['Query.mixed', 'several types with different rules'],
    ['Query.count', 'no rows to filter'],
    ['Query.dcos', 'Did you mean "Query.docs"?'],
    [Docs, 'is no object type'],
  ])('of %p is an error', async (target, message) => {
    await expect(filterFor(as(1, 'read'), target)).rejects.toThrow(message);
  });

  test('a rule that is satisfied, or already false, is no obstacle', async () => {
    expect((await filterFor(as(1, 'read', 'all', 'p'), 'Query.remote')).kind).toBe('everything');
    expect((await filterFor(as(2, 'read', 'all'), 'Query.custom')).kind).toBe('everything');
  });
});

describe.each(DATABASES)('applyFilter on %s', (kind) => {
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase(kind, [Doc, DocView, Reader]);
    const readers = await database.getRepository(Reader).save([{ id: 1 }, { id: 2 }]);
    await database
      .getRepository(Doc)
      .save(
        [1, 2, 3, 4, 5, 6].map((id) => ({ id, secret: id < 5, readers: id % 2 ? [] : readers })),
      );
  });
  afterAll(() => database.destroy());
  const query = () => database.getRepository(Doc).createQueryBuilder('doc').orderBy('doc.id');
  const ids = async (builder: ReturnType<typeof query>) =>
    (await builder.getMany()).map(({ id }) => id);

  test('narrows the whole WHERE, before and after', async () => {
    const filter = await filterFor(as(1, 'read'), Doc);
    const builder = query().where('doc.id = 1').orWhere('doc.id = :id', { id: 2 });
    expect(applyFilter(builder, filter)).toBe(builder);
    expect(await ids(builder.orWhere('doc.id = 3'))).toEqual([2]);
    expect(await ids(builder.where('doc.id < 5'))).toEqual([2, 4]);
    expect(
      await ids(applyFilter(query().where('1 = 1').orWhere('2 = 2'), await filterFor(as(1), Doc))),
    ).toEqual([]);
  });

  test('takes two filters', async () => {
    const [first, second] = [
      await filterFor(as(1, 'read'), Doc),
      await filterFor(as(1, 'read', 'all'), 'Query.bounded', { parent: { max: 4 } }),
    ];
    expect(await ids(applyFilter(applyFilter(query(), first), second))).toEqual([2, 4]);
    expect(
      await ids(applyFilter(applyFilter(query(), first), await filterFor(as(9, 'read'), Doc))),
    ).toEqual([5, 6]);
  });

  test('gives full pages and a right count, with what the policy reads loaded once', async () => {
    const filter = await filterFor(as(1, 'read'), Doc);
    expect(await applyFilter(query(), filter).getRawMany()).toHaveLength(4);
    for (const builder of [query(), query().leftJoinAndSelect('doc.readers', 'reader')]) {
      const [page, count] = await loadRelations(applyFilter(builder, filter), filter)
        .skip(1)
        .take(2)
        .getManyAndCount();
      expect([page, count, builder.expressionMap.joinAttributes.length]).toMatchObject([
        [
          { id: 4, secret: true, readers: [{}, {}] },
          { id: 5, readers: [] },
        ],
        4,
        1,
      ]);
    }
  });

  test('tests for NULL only where there can be one, as in any column of a view', async () => {
    const filter = await filterFor(as(1, 'read', 'all'), 'Query.open');
    expect(applyFilter(query(), filter).getQuery()).not.toContain('NULL');
    expect(await ids(applyFilter(query(), filter))).toEqual([5, 6]);
    const view = database.getRepository(DocView).createQueryBuilder('doc').orderBy('doc.id');
    expect(await applyFilter(view, filter).getMany()).toEqual([
      { id: 5, secret: null },
      { id: 6, secret: null },
    ]);
  });

  test('binds values as parameters', async () => {
    const name = "x' OR '1' = '1";
    const filter = await filterFor(
      { user: { name, permissions: ['read', 'all'] } },
      'Query.titled',
    );
    const [sql, parameters] = applyFilter(query(), filter).getQueryAndParameters();
    const sent = speaksMySql(kind) ? Buffer.from(name) : name;
    expect([sql.includes("'"), parameters]).toEqual([false, [sent]]);
  });

  test.each([
    ['computed', 'is no column of Doc'],
    ['json', 'is a column of lists or JSON'],
    ['coded', 'is a column with a transformer'],
  ])('names the rule on %s that SQL cannot express', async (field, reason) => {
    const filter = await filterFor(as(1, 'read'), `Query.${field}`);
    expect(() => applyFilter(query(), filter)).toThrow(
      new RegExp(`^Docs.${field}, policy 1 cannot become SQL: .*${reason}`),
    );
  });

  test('refuses a filter that was not awaited', () => {
    expect(() => applyFilter(query(), filterFor(as(1), Doc) as never)).toThrow('Await it first');
  });
});
