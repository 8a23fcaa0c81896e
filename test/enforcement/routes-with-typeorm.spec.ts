import { expect, test } from '@jest/globals';
import { Body, Controller, Get, Param, Patch, Post, Req, ValidationPipe } from '@nestjs/common';
import { Field, ID, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { InjectEntityManager, TypeOrmModule } from '@nestjs/typeorm';
import { IsInt, IsOptional, IsString } from 'class-validator';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
  Fetched,
  PostOpPolicy,
  RequireAction,
  StoredAs,
} from 'nestjs-absinthe-permission';
import { filteredRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DataSource,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  type EntityManager,
} from 'typeorm';
import { start } from '../support/app.js';
import type { Json } from '../support/model.js';

@Entity()
class PageRow {
  @PrimaryColumn('integer') uid!: number;
  @Column('text') author!: string;
  @Column('text', { default: 'notes' }) draft!: string;
  @Column('integer', { nullable: true }) above!: number | null;
  @ManyToOne(() => PageRow) @JoinColumn({ name: 'above' }) parent!: PageRow | null;
}
const mine = { author: currentUser('name') };
@StoredAs(PageRow)
@Actions({ read: [mine, { parent: { $may: 'Page#read' } }] })
@ObjectType()
class Page {
  @Field(() => ID) uid!: number;
  @PostOpPolicy({ $unless: mine }) @Field({ nullable: true }) draft?: string;
}
@Resolver()
class Pages {
  @Query(() => Page) page() {}
}
class Values {
  @IsOptional() @IsInt() uid?: number;
  @IsOptional() @IsInt() above?: number;
  @IsOptional() @IsString() author?: string;
}

@Controller('pages')
class PageRoutes {
  constructor(
    private readonly permissions: AbsinthePermissionService,
    @InjectEntityManager() private readonly db: EntityManager,
  ) {}

  @Get() async list(@Req() req: object) {
    const filter = await this.permissions.filterFor({ req }, Page);
    const pages = filteredRepository(this.db.getRepository(PageRow), filter);
    const [rows, total] = await pages.findAndCount({
      select: { uid: true },
      order: { uid: 'ASC' },
    });
    return { rows: await this.permissions.redact({ req }, Page, rows), total };
  }
  @RequireAction('Page#read') @Get(':uid') one(@Fetched('Page') page: PageRow, @Req() req: object) {
    return this.permissions.redact({ req }, Page, page);
  }
  @RequireAction('Page#read', { creates: 'body' }) @Post() create(@Body() values: Values) {
    return this.db.save(PageRow, values);
  }
  @RequireAction('Page#read', { changes: 'body' })
  @Patch(':uid')
  change(@Param('uid') uid: number, @Body() values: Values) {
    return this.db.save(PageRow, { ...values, uid });
  }
}

test('routes over a tree of entities with their own key, behind a ValidationPipe', async () => {
  const { app, url, logs } = await start({
    controllers: [PageRoutes],
    providers: [Pages],
    options: false,
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [PageRow], synchronize: true }),
      AbsinthePermissionModule.forRootAsync({
        inject: [DataSource],
        useFactory: (source: DataSource) => ({
          fetchers: typeormFetchers(source),
          currentUser: ({ req }: Json) => ({ name: req.params.site && req.headers.name }),
        }),
      }),
    ],
    before: (each) =>
      each
        .setGlobalPrefix('sites/:site')
        .useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true })),
  });
  await app.get(DataSource).manager.insert(PageRow, [
    { uid: 1, author: 'ann' },
    { uid: 2, author: 'bob', above: 1 },
    { uid: 3, author: 'bob', above: 2 },
    { uid: 4, author: 'cy' },
  ]);
  const call = (name: string, method: string, path: string, body?: object) =>
    fetch(`${url}/sites/a/pages${path}`, {
      method,
      headers: { name, 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  const status = async (...request: Parameters<typeof call>) => (await call(...request)).status;

  expect(await (await call('ann', 'GET', '')).json()).toEqual({
    rows: ['1', '2', '3'].map((uid) => ({ uid, draft: null })),
    total: 3,
  });
  expect(await (await call('ann', 'GET', '/1')).json()).toEqual({ uid: '1', draft: 'notes' });
  expect(await (await call('ann', 'GET', '/3')).json()).toEqual({ uid: '3', draft: null });
  for (const key of ['4', '9', 'x', '1%20OR%201'])
    expect([key, await status('ann', 'GET', `/${key}`)]).toEqual([key, 403]);

  for (const body of [
    { above: 3 },
    { above: 4 },
    { above: [1, 4] },
    { uid: 4 },
    { parent: { uid: 4 } },
  ])
    expect([body, await status('ann', 'PATCH', '/2', body)]).toEqual([body, 403]);
  expect(await status('ann', 'PATCH', '/3', { above: 1 })).toBe(200);
  expect(await status('ann', 'POST', '', { uid: 4, author: 'ann' })).toBe(403);
  expect(await status('ann', 'POST', '', { uid: 5, author: 'cy', above: 4 })).toBe(403);
  expect(await status('ann', 'POST', '', { uid: 5, author: 'cy', above: 3 })).toBe(201);
  expect(logs).toEqual([]);
});
